"""Tables give the same recording however they were saved."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spdnet_lightning.core.errors import DataWarning, InputError
from tests.data.helpers import CHANNELS, cues, noise, notes, read

SIGNALS = noise(3, 512).round(4)


def frame(**columns):
    return pd.DataFrame(dict(zip(CHANNELS, SIGNALS, strict=True)) | columns)


@pytest.fixture
def save(tmp_path):
    def write(table, title="", **options):
        text = table if isinstance(table, str) else table.to_csv(**{"index": False} | options)
        (tmp_path / "a.csv").write_text(title + text, "utf-8")
        return tmp_path / "a.csv"

    return write


@settings(max_examples=120)
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "latin-1"]),
    separator=st.sampled_from([",", ";", "\t", "|"]),
    decimal=st.sampled_from(".,"),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    case=st.sampled_from([str, str.upper, str.lower]),
    padding=st.sampled_from(["", " "]),
    title=st.sampled_from([[], ["Séance 2"], ["# by me, today; 3 channels", ""], ["Age: 31"]]),
    empty_rows=st.lists(st.integers(0, 60), max_size=3),
    is_spreadsheet=st.booleans(),
    marker=st.sampled_from(["010", "yes", "pié", "a, b; c", "7"]),
)
def test_the_way_of_saving_changes_nothing(
    tmp_path_factory,
    encoding,
    separator,
    decimal,
    line_end,
    case,
    padding,
    title,
    empty_rows,
    is_spreadsheet,
    marker,
):
    rows = [[case(name) for name in ("Time", *CHANNELS, "Marker")]]
    for row in range(60):
        numbers = [f"{x:.4f}".replace(".", decimal) for x in (row / 250, *SIGNALS[:, row])]
        rows.append([*numbers, marker if row == 25 else ""])
    for row in empty_rows:
        rows.insert(row, [""] * 5 * is_spreadsheet)
    rows = [[line] + [""] * 4 * is_spreadsheet for line in title] + rows
    lines = (
        separator.join(padding + (f'"{c}"' if separator in c else c + padding) for c in row)
        for row in rows
    )
    path = tmp_path_factory.getbasetemp() / "variant.csv"
    path.write_bytes(line_end.join(lines).encode(encoding))
    found = read(path)
    np.testing.assert_allclose(found.signals, SIGNALS[:, :60], atol=1e-12)
    assert found.channels == tuple(map(case, CHANNELS))
    assert (found.sfreq, cues(found)) == (250, [(marker, 0.1)])


@given(st.text(alphabet='01.,;\t\n "a-#', max_size=60))
@settings(max_examples=150)
@pytest.mark.filterwarnings("ignore::spdnet_lightning.core.errors.DataWarning")
def test_any_text_is_read_or_refused_by_name(tmp_path_factory, text):
    (path := tmp_path_factory.getbasetemp() / "any.csv").write_text(text)
    try:
        found = read(path, sfreq=100)
    except InputError as error:
        assert str(path) in str(error) and "\n" not in str(error)
    else:
        assert len(found.signals) == len(found.channels)


@pytest.mark.parametrize(
    "times",
    [
        np.arange(512) / 256,
        1.7e12 + (np.arange(512) / 0.256).round(),
        1.7e15 + np.arange(512) / 256e-6,
        pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(512) / 256, "s"),
    ],
)
def test_the_rate_comes_from_any_clock(save, times):
    assert read(save(frame(timestamp=times))).sfreq == 256


@pytest.mark.parametrize(("name", "step"), [("millis", 1), ("micros", 1000)])
def test_an_arduinos_clock(save, name, step):
    assert read(save(frame(**{name: 70 + step * np.arange(512)}))).sfreq == 1000


@pytest.mark.parametrize("columns", [{}, {"time": np.arange(512)}])
def test_an_unknown_rate_is_asked_for(save, columns):
    with pytest.raises(InputError, match=r"`sfreq`"):
        read(save(frame(**columns)))
    assert read(save(frame(**columns), title="Sampling rate (Hz): 200\n")).sfreq == 200


def test_a_rate_that_the_clock_contradicts_is_told(save):
    with pytest.warns(DataWarning, match="time stamps give 128 Hz"):
        assert read(save(frame(time=np.arange(512) / 128)), sfreq=250).sfreq == 250


def test_a_pause_becomes_missing_samples(save):
    rows = np.arange(512)
    table = frame(time=(rows + 256 * (rows >= 300)) / 128, marker=2 * (rows == 384))
    with pytest.warns(DataWarning, match=r"lacks 2 s"):
        found = read(save(table))
    assert np.isnan(found.signals[:, 300:556]).all()
    assert (found.sfreq, cues(found)) == (128, [("2", 5.0)])


def test_row_labels_become_lasting_events_with_zero_as_a_class(save):
    table = frame(label=np.repeat([0.0, 1, 1, 0], 128), trial=np.repeat([1, 2, 3, 4], 128))
    found = read(save(table), sfreq=128)
    assert found.events == (("0", 0, 1), ("1", 1, 1), ("1", 2, 1), ("0", 3, 1))
    assert found.has_row_labels and found.channels == CHANNELS


@pytest.mark.parametrize("header", [False, ["0", "1", "2", "3"]])
def test_unnamed_counters_and_labels_never_pass_for_eeg(save, header):
    path = save(frame(y=np.repeat([1, 2], 256)), header=header, index=True)
    found = read(path, sfreq=128)
    np.testing.assert_allclose(found.signals, SIGNALS)
    labelled = read(path, sfreq=128, marker=list(found.left_out)[-1])
    assert cues(labelled) == [("1", 0), ("2", 2)]


def test_columns_or_channels_can_be_named(save):
    path = save(frame(y=np.repeat([1, 2], 256)), header=False)
    found = read(path, sfreq=128, channel_names="Fz,Pz,Oz,label")
    assert (found.channels, len(found.events)) == (("Fz", "Pz", "Oz"), 2)
    assert read(path, ["Oz"], sfreq=128, channel_names="Fz,Pz,Oz").channels == ("Oz",)
    with pytest.raises(InputError, match="3 channels, but"):
        read(path, sfreq=128, channel_names="Fz,Pz")


@pytest.mark.parametrize(
    "header", ["C3 (mV),Cz [mV],C4 (mV)\n", "C3,Cz,C4\nmV,mV,mV\n", "C3_mV,Cz_mV,C4_mV\n"]
)
def test_units_in_the_header_are_applied(save, header):
    with notes() as told:
        found = read(save(frame() / 1000, title=header, header=False), sfreq=128)
    np.testing.assert_allclose(found.signals, SIGNALS)
    assert (found.channels, told) == (CHANNELS, [])


def test_numpy_savetxt(tmp_path):
    np.savetxt(tmp_path / "a.txt", np.c_[SIGNALS.T, np.arange(512) == 64], header="C3 Cz C4 marker")
    found = read(tmp_path / "a.txt", sfreq=128)
    assert (found.channels, cues(found)) == (CHANNELS, [("1", 0.5)])


def test_emotiv(save):
    table = frame().add_prefix("EEG.") + 4200
    table.insert(0, "EEG.Counter", np.arange(512) % 128)
    cue = np.where(np.arange(512) == 64, 1, np.nan)
    table = table.assign(
        MarkerIndex=cue, MarkerValueInt=22 * cue, **{"CQ.C3": 4, "POW.C3.Theta": 1.5}
    )
    found = read(save(table, "title:a, start timestamp:1.5, sampling rate:eeg_128;mot_32\n"))
    np.testing.assert_allclose(found.signals, SIGNALS + 4200)
    assert (found.sfreq, cues(found)) == (128, [("22", 0.5)])


@pytest.mark.parametrize("has_header", [True, False])
def test_unicorn(save, has_header):
    names = [f"EEG {n}" for n in range(1, 9)]
    names += [f"{sensor} {axis}" for sensor in ("Accelerometer", "Gyroscope") for axis in "XYZ"]
    table = pd.DataFrame(noise(100, 14), columns=names)
    table = table.assign(
        **{"Battery Level": 93.3, "Counter": range(100), "Validation Indicator": 1}
    )
    found = read(save(table, header=has_header))
    assert (found.channels, found.sfreq) == (tuple(names[:8]), 250)


def test_mind_monitor_keeps_markers_on_rows_of_their_own(save):
    rows = [f"{i / 256},0.5,{a},{b}," for i, (a, b) in enumerate(SIGNALS[:2].T + 800)]
    rows[128:128] = ["0.5,,,,/Marker/1", "0.5,,,,/muse/elements/blink"]
    found = read(save("\n".join(["TimeStamp,Delta_TP9,RAW_TP9,RAW_AF7,Elements", *rows])))
    np.testing.assert_allclose(found.signals, SIGNALS[:2] + 800)
    assert cues(found) == [("/Marker/1", 0.5), ("/muse/elements/blink", 0.5)]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1,oops,3", "line 12: 'oops' in column 'Cz' is no number"),
        ("1,2,3,4,5", "line 12 has more"),
    ],
)
def test_a_damaged_line_is_named(save, line, cause):
    lines = frame().to_csv(index=False).split("\n")
    with pytest.raises(InputError, match=cause):
        read(save("\n".join([*lines[:10], "", line, *lines[10:]])), sfreq=128)


def test_a_damaged_first_row_is_no_header(save):
    with pytest.raises(InputError, match="line 2: '#DIV/0!' in column 'C3'"):
        read(save("C3,Cz,C4\n#DIV/0!,2,3\n" + frame().to_csv(index=False, header=False)), sfreq=128)


def test_a_doubtful_code_page_is_told(tmp_path):
    frame(marker="рука").to_csv(tmp_path / "a.csv", index=False, encoding="cp1251")
    with pytest.warns(DataWarning, match="save it as UTF-8"):
        read(tmp_path / "a.csv", sfreq=128)


def test_a_closing_remark_is_left_out(save):
    with pytest.warns(DataWarning, match="line 514 is no row"):
        found = read(save(frame().to_csv(index=False) + "End of recording\n"), sfreq=128)
    np.testing.assert_allclose(found.signals, SIGNALS)


@pytest.mark.parametrize("index", [False, True])
def test_a_brainflow_array_saved_by_pandas(save, index):
    rows = np.arange(512)
    board = np.c_[
        rows % 256, noise(512, 8), noise(512, 13, seed=1), 1.7e9 + rows / 250, rows == 125
    ]
    found = read(save(pd.DataFrame(board), index=index))
    np.testing.assert_allclose(found.signals, noise(512, 8).T)
    assert (found.sfreq, cues(found)) == (250, [("1", 0.5)])


@pytest.mark.parametrize(
    ("columns", "names"),
    [
        ({"Event Id": "769:786", "Event Date": "0.5:0.5"}, ["769", "786"]),  # OpenViBE
        ({"Marker0": "[2]"}, ["2"]),  # muse-lsl
        ({"Marker Column": "2"}, ["2"]),  # Neurosity
        ({"Marker0": "1:2"}, ["1:2"]),
    ],
)
def test_markers_as_their_programs_spell_them(save, columns, names):
    table = frame(**{k: np.where(np.arange(512) == 64, v, "") for k, v in columns.items()})
    for channels in (None, ["C3"]):
        assert cues(read(save(table), channels, sfreq=128)) == [(name, 0.5) for name in names]


def test_a_row_of_dashes_for_units_is_no_sample(save):
    found = read(save(frame(), title="C3,Cz,C4\n-,-,-\n", header=False), sfreq=128)
    np.testing.assert_allclose(found.signals, SIGNALS)


def test_an_electrode_with_unreadable_numbers_is_not_left_out(save):
    table = frame(C3=[f"({-value})" if value < 5 else value for value in SIGNALS[0]])
    with pytest.raises(InputError, match="in column 'C3' is no number"):
        read(save(table), sfreq=128)


def test_a_value_for_each_trial_never_passes_for_eeg(save):
    table = frame(rt=np.repeat([0.31, 0.52], 256)).set_axis(["a", "b", "c", "rt"], axis=1)
    assert read(save(table), sfreq=128).channels == ("a", "b", "c")


def test_a_table_of_epochs_keeps_the_time_of_their_cue(save):
    time, labels = np.tile(np.arange(128) / 128 - 0.25, 4), np.repeat(list("aaba"), 128)
    found = read(save(frame(time=time, condition=labels)))
    np.testing.assert_allclose(np.hstack(found.signals), SIGNALS)
    assert (found.epoch_start, [event.name for event in found.events]) == (-0.25, list("aaba"))


def test_several_subjects_in_one_table_are_told(save):
    with pytest.warns(DataWarning, match="several subjects"):
        read(save(frame(subject=np.repeat([1, 2], 256))), sfreq=128)


def test_half_a_last_line_is_left_out(save):
    with pytest.warns(DataWarning, match="line 514 is cut short"):
        assert read(save(frame().to_csv(index=False) + "1.5,2"), sfreq=128).signals.shape[1] == 512


def test_thousands_are_read_only_where_they_are_certain(save):
    assert read(save('C3,C4\n"1,200.5",2\n3,4\n'), sfreq=1, scale=1).signals[0, 0] == 1200.5
    path = save('C3,C4\n"1,200",2\n999,4\n')
    with pytest.raises(InputError, match=r"`decimal`"):
        read(path, sfreq=1)
    assert read(path, sfreq=1, scale=1, decimal="point").signals[0, 0] == 1200


def test_a_transposed_table_is_refused(save):
    with pytest.raises(InputError, match="a row for each sample"):
        read(save(frame().T, header=False), sfreq=128)


@pytest.mark.parametrize(
    ("style", "names"),
    [
        ({"header": False, "sep": ";", "decimal": ","}, ("1", "2", "3")),
        ({"header": False, "sep": " ", "title": "Trial 1\n"}, ("1", "2", "3")),
        ({"header": False, "index": True}, CHANNELS),
        ({"index": True}, CHANNELS),
    ],
)
def test_a_row_for_each_channel(save, style, names):
    found = read(save(frame().T, **style), sfreq=128, axes="channels,samples")
    np.testing.assert_allclose(found.signals, SIGNALS)
    assert found.channels == names


def test_a_short_trial_with_a_row_for_each_channel_is_not_read_as_many_channels(save):
    with pytest.raises(InputError, match="`axes="):
        read(save(frame()[:128].T, header=False), sfreq=128)


@pytest.mark.parametrize("n_live", [1, 12])
@pytest.mark.parametrize("value", [0, -187500.02])
@pytest.mark.parametrize("header", [True, False])
def test_an_electrode_that_is_off_or_railed_is_no_column_of_labels(save, n_live, value, header):
    table = frame(Cz=np.where(np.arange(512) < n_live, SIGNALS[1], value))
    assert len(read(save(table, header=header), sfreq=128).channels) == 3


def test_a_table_of_events_is_no_recording(save):
    with pytest.raises(InputError, match="lists events"):
        read(save("onset,duration,value\n1.5,1,2\n3.5,1,1\n"), sfreq=128)
