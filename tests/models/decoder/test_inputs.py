"""Every way to apply a model checks a signal alike."""

import mne
import numpy as np
import pytest
import scipy.signal

from spdnet_lightning import (
    Arrays,
    DataWarning,
    Decoder,
    InputError,
    Preprocessing,
    Simulator,
    calibrate,
)
from spdnet_lightning.data import cutting
from spdnet_lightning.data.loading import Batches
from spdnet_lightning.models.decoder import decoder as decoder_module
from tests.data.helpers import notes
from tests.helpers import assert_close, assert_refused, train

SOURCE = Simulator(sessions=2, trials=24, weakening=0.6)
WHITENING = {"base": "mdm", "whiten": True}
EVENTS = ("left_hand", "right_hand")


@pytest.fixture(scope="module")
def decoder():
    return train(WHITENING, SOURCE.load()[:24]).decoder


@pytest.fixture(scope="module")
def array():
    return SOURCE.load(Preprocessing(band=None))[24:].signals


@pytest.fixture(scope="module")
def new_day(tmp_path_factory):
    return SOURCE.save(tmp_path_factory.mktemp("recordings"))[1]


@pytest.fixture
def raw(new_day):
    return mne.io.read_raw_fif(new_day, preload=True, verbose="error")


def changed(decoder, **info):
    other = Decoder.from_bytes(decoder.to_bytes(), "a copy")
    other.info = other.info.model_copy(update=info)
    return other


def silence(raw, channel, seconds=np.inf):
    return raw.apply_function(lambda x: np.where(raw.times < seconds, 0, x), picks=[channel])


@pytest.mark.parametrize("command", ["predict", "explain", "calibrate"])
def test_each_command_names_a_dead_electrode(cli, decoder, raw, command):
    decoder.save("model.safetensors")
    silence(raw, "C4").save("dead_raw.fif", verbose="error")
    result = cli(command, "model.safetensors", "dead_raw.fif", "--out", "out")
    assert "note: C4 is flat in 24 of 24 trials (dead_raw.fif)" in result.stderr
    if command == "calibrate":
        assert_refused(result, "--allow_flat")
    else:
        assert result.returncode == 0, result.stderr


@pytest.mark.filterwarnings("ignore::spdnet_lightning.DataWarning")
def test_a_channel_may_be_flat_by_design_if_it_was_in_training(cli, decoder, raw):
    silence(raw, "C4").save("dead_raw.fif", verbose="error")
    trained_so = train(
        {**WHITENING, "representation": {"shrinkage": 0.01}}, decoder.read(raw)
    ).decoder
    trained_so.save("model.safetensors")
    assert cli("calibrate", ".", "dead_raw.fif", "--out=a", "--allow_flat=c4").returncode == 0
    assert_close(Decoder.load("a").predict_proba(raw), trained_so.predict_proba(raw), 1e-3)
    with pytest.raises(InputError, match=r"C4 is flat.*unlike in training"):
        calibrate(decoder, raw, allow_flat=["C4"])
    with pytest.raises(InputError, match=r"C4 is flat.*unlike in training"):
        changed(decoder, recentre=True).predict(raw)


@pytest.mark.parametrize("factor", [0, 1e-5])
@pytest.mark.parametrize("reference", [None, "average"])
def test_a_reference_does_not_hide_a_dead_electrode(array, reference, factor):
    model = train("mdm", SOURCE.load(Preprocessing(reference=reference))).decoder
    with pytest.warns(DataWarning, match="Cz is flat in 24 of 24"):
        model.predict(array * [[1], [factor], [1]] + 7)


def test_training_names_a_channel_that_dies_on_the_way(array):
    signals = array.copy()
    signals[20:, 0] = 3
    with pytest.warns(DataWarning, match="1 is flat in 4 of 24 trials"):
        Arrays(signals=signals, sfreq=128).load()


def test_calibration_leaves_out_the_few_trials_with_a_flat_channel(decoder, raw):
    rest = decoder.read(raw)[4:]
    with notes() as told:
        adapted = calibrate(decoder, silence(raw, "C3", rest.table["onset"][0] - 1.9))
    assert "Left out the 4 trials with a flat channel." in told
    assert_close(adapted.predict_proba(rest), calibrate(decoder, rest).predict_proba(rest), 1e-3)


def test_an_array_of_another_length_needs_its_rate(decoder, array):
    faster = scipy.signal.resample_poly(array, 125, 64, axis=-1)
    with pytest.raises(InputError, match=r"752 samples.*385 at 128 Hz.*`sfreq`"):
        decoder.predict(faster)
    assert (decoder.predict(faster, sfreq=250) == decoder.predict(array)).all()
    earlier = np.pad(array, ((0, 0), (0, 0), (64, 0)), mode="reflect")
    assert (decoder.predict(earlier, epoch_start=-0.5) == decoder.predict(array)).all()


def test_another_unit_is_corrected_wherever_the_signal_comes_from(decoder, array, raw):
    in_microvolts = mne.EpochsArray(array, raw.info, verbose="error")
    loud = raw.copy().apply_function(lambda x: 1e6 * x)
    for usual, other in ((array, 1e-6 * array), (array, in_microvolts), (raw, loud)):
        with pytest.warns(DataWarning, match="multiplied by"):
            assert_close(decoder.predict_proba(other), decoder.predict_proba(usual))
    assert_close(decoder.predict_proba(array / 24, scale=24), decoder.predict_proba(array))


def test_a_model_that_was_trained_on_volts_still_takes_them(array):
    volts, labels = 1e-6 * array, SOURCE.load().labels[24:]
    trials = Arrays(signals=volts, labels=labels, sfreq=128, scale=1).load()
    assert_close(train("mdm", trials).decoder.read(volts).signals / trials.signals, 1 + 0 * volts)


def test_one_file_of_the_wrong_size_is_named(decoder, raw, new_day, tmp_path):
    raw.apply_function(lambda x: 24 * x[::-1]).save(tmp_path / "loud_raw.fif", verbose="error")
    with notes() as told:
        decoder.predict([new_day, tmp_path / "loud_raw.fif"])
    (note,) = (note for note in told if "times the size" in note)
    assert "loud_raw.fif" in note and new_day.name not in note


@pytest.mark.parametrize("fault", ["rate", "missing"])
def test_no_advice_names_a_setting_that_the_model_fixes(cli, decoder, raw, fault):
    raw.resample(50) if fault == "rate" else raw.apply_function(lambda x: x * np.nan, picks=[0])
    with pytest.raises(InputError, match="settings are fixed") as refusal:
        decoder.predict(raw)
    assert "`" not in str(refusal.value)
    decoder.save("model.safetensors")
    raw.save("a_raw.fif", verbose="error")
    result = cli("predict", "model.safetensors", "a_raw.fif")
    assert_refused(result, "Nyquist" if fault == "rate" else "only missing samples in C3")
    assert "--data." not in result.stderr


@pytest.fixture
def short_stretches(monkeypatch):
    monkeypatch.setattr(cutting, "STRETCH_VALUES", 9000)
    monkeypatch.setattr(cutting, "SHORTEST_STRETCH_SECONDS", 20)


@pytest.mark.usefixtures("short_stretches")
@pytest.mark.filterwarnings("ignore::spdnet_lightning.DataWarning")
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"causal": True, "resample": 100},
        {"filter": "fir", "band": (1, 30), "reference": "Cz"},
        {"notch": 50, "resample": 125},
        {"band": None},
    ],
    ids=str,
)
def test_decoding_in_stretches_gives_the_windows_of_the_whole(raw, tmp_path, settings):
    model = train("mdm", SOURCE.load(Preprocessing(channels="C3,C4", **settings))).decoder
    raw.apply_function(lambda x: np.where(np.abs(raw.times - 41) < 0.1, np.nan, x))
    raw.annotations.append(70, 1, "BAD_move")
    raw.save(path := tmp_path / "a_raw.fif", verbose="error")
    options, steps = {"events": None, "step": 0.3}, []
    whole = model.read(path, **options)
    decoded = Batches(model.decode(path, options, lambda *step: steps.append(step[1:])))
    batches, trials = [batch for batch, _ in decoded], decoded.trials
    assert max(map(len, batches)) < 20 and trials.signals.size == 0
    signals = np.concatenate([batch.signals for batch in batches])
    assert_close(signals[1:-1], whole.signals[1:-1])
    # The resampler pads a recording's two ends along the line that joins those of its input.
    assert_close(signals, whole.signals, 1e-4)
    assert trials.table.equals(whole.table) and trials.n_dropped == whole.n_dropped > 10
    assert steps == sorted(steps) and steps[-1] == (len(whole) + whole.n_dropped,) * 2


@pytest.mark.usefixtures("short_stretches")
def test_a_recentring_model_takes_one_mean_for_a_whole_session(decoder, new_day, monkeypatch):
    model, options = changed(decoder, recentre=True), {"events": None, "step": 0.25}
    path = new_day.with_name("sub-1_ses-{session}_raw.fif")
    expected = model.predict_proba(model.read(path, **options))
    assert_close(model.predict_proba(path, **options), expected)
    monkeypatch.setattr(decoder_module, "REFERENCE_VALUES", 0)
    thinned = model.predict_proba(path, **options)
    assert 0 < np.abs(thinned - expected).max() < 0.01


def test_other_names_of_a_class_are_understood(decoder, raw):
    model = changed(decoder, aliases={"L": "left_hand", "R": "right_hand"})
    trials = model.read(raw, events=dict(zip(EVENTS, "LR", strict=True)))
    assert trials.labels.tolist() == decoder.read(raw).labels.tolist()


def test_a_model_for_any_length_follows_the_window_or_the_epochs(decoder, raw, array):
    model = changed(decoder, any_length=True)

    def span(data, **options):
        layout = model.read(data, **options).layout
        return layout.start, layout.n_samples

    assert span(raw) == span(np.tile(array, 2), sfreq=128) == (0, 385)
    assert span(raw, window=(0.5, 2.5)) == (0.5, 257)
    assert span(array, sfreq=128, epoch_start=-1) == (0, 257)
    assert span(array[..., :257], sfreq=128, epoch_start=0.5) == (0.5, 257)
    with pytest.raises(InputError, match="at least 1 s"):
        span(raw, window=0.5)
    with pytest.raises(InputError, match="`sfreq`"):
        span(array)


@pytest.mark.filterwarnings("ignore")
def test_a_file_that_breaks_off_in_its_samples_is_named(decoder, new_day, tmp_path):
    content = new_day.read_bytes()
    (tmp_path / "half_raw.fif").write_bytes(content[: len(content) // 2 + 13])
    with pytest.raises(InputError, match=r"half_raw\.fif.*damaged or cut short"):
        decoder.predict(tmp_path / "half_raw.fif")
