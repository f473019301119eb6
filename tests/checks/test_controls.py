"""Each control fires on the fault that it is for, and on no other."""

import mne
import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

from spdnet_lightning import Arrays, Files, Preprocessing, Simulator
from spdnet_lightning.checks.controls import run_controls
from spdnet_lightning.evaluation.splits import grouped_folds

pytestmark = pytest.mark.filterwarnings("ignore::spdnet_lightning.DataWarning")
SFREQ, MOTOR = 200, ["C3", "Cz", "C4"]


def controls_of(source, **preprocessing):
    trials = source.load(Preprocessing(**preprocessing))
    return run_controls(source, trials, grouped_folds(trials, 0), 0)


def fired(controls):
    return {name for name, control in controls.items() if control.get("fired")}


def band_passed(signals, band):
    return sosfiltfilt(butter(8, band, "bandpass", fs=SFREQ, output="sos"), signals)


def recording(folder, fault):
    """Forty cues 5 s apart in noise, with an EOG channel, and ``fault`` in one class."""
    rng = np.random.default_rng(0)
    labels = np.resize(["a", "b"], 40)
    labels = np.roll(np.sort(labels), 5) if fault == "time" else rng.permutation(labels)
    signals, cues = rng.normal(size=(4, 205 * SFREQ)), 3 + 5 * np.arange(40)
    for cue in SFREQ * cues[labels == "b"]:
        if fault == "before_cue":
            signals[0, cue - SFREQ : cue] += np.sin(2 * np.pi * 11 * np.arange(SFREQ) / SFREQ)
        elif fault == "eyes":
            signals[3, cue + 60 : cue + 2 * SFREQ] += 1
        elif fault == "muscle":
            signals[2, cue : cue + 2 * SFREQ] += band_passed(rng.normal(size=2 * SFREQ), [45, 90])
    info = mne.create_info([*MOTOR, "HEOG"], SFREQ, ["eeg"] * 3 + ["eog"])
    raw = mne.io.RawArray(1e-5 * signals, info, verbose="error")
    raw.set_annotations(mne.Annotations(cues, 0, labels)).save(folder / "a_raw.fif")
    return Files(path=folder / "a_raw.fif", events=["a", "b"], window=(0, 2))


@pytest.mark.parametrize("fault", ["before_cue", "eyes", "muscle", "time"])
def test_a_planted_fault_fires_its_own_control(fault, tmp_path):
    controls = controls_of(recording(tmp_path, fault))
    assert fired(controls) == {fault}
    assert [one["n_trials"] for one in controls.values()] == [40] * 4


@pytest.mark.parametrize("seed", range(3))
def test_none_fires_on_clean_imagery(seed):
    source = Simulator(trials=60, weakening=0.6, channels=(*MOTOR, "F7", "F8"), seed=seed)
    controls = controls_of(source)
    assert not fired(controls) and all("auc" in one for one in controls.values())


@pytest.mark.parametrize(
    ("preprocessing", "access"),
    [
        ({"channels": MOTOR}, "unlikely to have used"),
        ({"channels": MOTOR, "band": (1, 30)}, "could have used it: its band starts at 1 Hz"),
        ({"channels": ["C3", "F7"]}, "could have used it: it sees F7"),
    ],
)
def test_the_eyes_follow_the_cue_in_physionets_recordings(preprocessing, access, public_data):
    path = public_data / "eegmmidb/S007/S007R{run}.edf"
    source = Files(path=path, runs=["04", "08"], events=["T1", "T2"], window=(0, 4))
    controls = controls_of(source, **preprocessing)
    assert fired(controls) == {"eyes"} and access in controls["eyes"]["access"]


def test_filtered_epochs_allow_only_the_control_for_time():
    rng = np.random.default_rng(0)
    signals = band_passed(rng.normal(size=(20, 3, 800)), [8, 25])[..., 200:600]
    controls = controls_of(Arrays(signals=signals, labels=np.arange(20) % 2, sfreq=SFREQ))
    assert [name for name, one in controls.items() if "skipped" not in one] == ["time"]


def test_one_recording_for_each_class_is_a_caution_in_the_terminal(public_data, cli):
    source = ["--data.source.path", public_data / "eegmat/Subject00_{label}.edf"]
    source += ["--data.source.window", "[0, 4]", "--data.channels", "[Fz, Pz]"]
    result = cli("fit", "--config", "files", *source, "--pipeline", "mdm", "--report", "false")
    assert "Caution   Each class is one stretch of time" in result.stdout
    assert "These trials do not show" in result.stdout
