import mne
import numpy as np
import pandas as pd
import pytest

from spdnet_lightning import Arrays, DataWarning, Files, InputError, Simulator
from spdnet_lightning.evaluation.splits import split_in_time
from spdnet_lightning.results.study import StudyFolder
from tests.helpers import SFREQ, loud_class

EVENTS = {"events": ["left_hand", "right_hand"], "window": [0, 2]}
PROTOCOL = {"protocol": "pseudo_online", "online": {"interval": 0.5}}


def two_runs(folder):
    paths = Simulator(sessions=2, trials=20, duration=2, weakening=0.8).save(folder)
    return [path.rename(folder / f"sub-1_run-{run}_raw.fif") for run, path in enumerate(paths)]


def test_a_decision_depends_on_no_later_signal_and_on_no_tested_label(study, tmp_path):
    tested = two_runs(tmp_path / "data")[1]
    source = {"path": str(tmp_path / "data"), **EVENTS}
    first = study(source, report=True, **PROTOCOL)
    expected = StudyFolder(first.folder).predictions()
    row = first.results.iloc[0]
    assert row["metric"] == "nmcc" and row["score"] == row["nmcc"] > 0.6
    assert set(expected["run"]) == {"1"} and expected["onset"].is_monotonic_increasing
    assert set(expected["label"]) == {"left_hand", "right_hand", "rest"}
    assert "False activations a minute" in (first.folder / "report.html").read_text("utf-8")

    raw = mne.io.read_raw(tested, preload=True, verbose="error")
    middle = raw.n_times // 2
    raw[0, middle:] = 2 * raw[0, middle:][0]
    raw.annotations.rename({"left_hand": "right_hand", "right_hand": "left_hand"})
    raw.save(tested, overwrite=True, verbose="error")
    with pytest.warns(DataWarning, match="earlier study"):
        found = StudyFolder(study(source, **PROTOCOL).folder).predictions()
    decided = [name for name in found if name.startswith("p")]
    early = found["onset"] + 2 < raw.times[middle]
    assert early.sum() > 40 and (found["label"] != expected["label"])[early].any()
    pd.testing.assert_frame_equal(found[decided][early], expected[decided][early])
    assert not found[decided].equals(expected[decided])


def test_a_single_run_is_cut_between_trials_and_shares_no_sample(tmp_path):
    source = Files(path=Simulator(trials=20, duration=2).save(tmp_path), **EVENTS)
    (whole,) = source.recordings("1", None)
    with pytest.warns(DataWarning, match="last 1/4"):
        (before,), (after,) = split_in_time([whole], source.epoching(), 4)
    assert np.array_equal(np.hstack([before.signals, after.signals]), whole.signals)
    early, late, every = (
        [event.onset for event in part.events if event.name in EVENTS["events"]]
        for part in (before, after, whole)
    )
    assert len(late) == 5 and early[-1] + 2 < before.seconds
    assert [*early, *np.add(late, before.seconds)] == pytest.approx(every)


def test_trials_that_are_already_cut_cannot_be_replayed(study):
    source = Arrays(signals=loud_class()[0], labels=loud_class()[1], sfreq=SFREQ)
    assert "needs continuous recordings" in study(source, **PROTOCOL).failures["error"].item()


@pytest.mark.parametrize(
    ("settings", "message"), [({"metric": "auc"}, "nMCC"), ({"online": {"dwel": 1}}, "'dwell'")]
)
def test_settings_that_cannot_apply_are_refused(study, settings, message):
    with pytest.raises(InputError, match=message):
        study(**PROTOCOL | settings)
