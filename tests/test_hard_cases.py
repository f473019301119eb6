"""Faults that trip people who decode EEG, each taken through the command line.

Stale results and a study's memory are in benchmark/test_storage.py, MOABB without a network in
data/test_moabb.py, and explanations in explain/test_faithfulness.py.
"""

import functools
import io
import json
import pickle
import shutil
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
import pandas as pd
import pytest
import torch

from spdnet_lightning import Decoder
from spdnet_lightning.layers import BiMap, LogEig, ReEig

SFREQ = 128
CHANNELS = ["F3", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4"]
LABELS = np.array(["left", "right"] * 20)
CUED = ("--data.source.window", "[0, 1.99]", "--data.source.events")


def noise(*shape, seed=0):
    return 10 * np.random.default_rng(seed).normal(size=shape)


def signals(labels=LABELS, seed=0):
    """Noise, twice as strong at C3 in trials of the class ``right``."""
    trials = noise(len(labels), len(CHANNELS), 256, seed=seed)
    trials[np.asarray(labels) == "right", 2] *= 2
    return trials


def epoched(trials, labels=LABELS, name="trials.npz", channels=CHANNELS, sfreq=SFREQ):
    np.savez(name, X=trials, y=labels, sfreq=sfreq, channels=channels)
    return name


def continuous(name, trials, labels, channels=CHANNELS):
    """The trials end to end, each with an annotation that lasts as long as it does."""
    info = mne.create_info(channels, SFREQ, "eeg")
    raw = mne.io.RawArray(1e-6 * np.hstack(trials), info, verbose="error")
    seconds = trials.shape[-1] / SFREQ
    raw.set_annotations(mne.Annotations(seconds * np.arange(len(labels)), seconds, labels))
    (raw.save if name.endswith(".fif") else raw.export)(name, verbose="error")
    return name


class Run(NamedTuple):
    model: Path
    metrics: dict
    printed: str
    notes: list[str]


@pytest.fixture
def try_fit(cli):
    start = ("fit", "--config", "files", "--report", "false", "--data.source.path")
    return lambda *arguments: cli(*start, *arguments)


@pytest.fixture
def fit(try_fit):
    def run(*arguments):
        result = try_fit(*arguments)
        assert result.returncode == 0, result.stderr
        folder = max(Path("runs").iterdir())
        metrics = json.loads((folder / "metrics.json").read_text())
        notes = [line for line in result.stderr.splitlines() if line.startswith("note:")]
        return Run(folder / "model.safetensors", metrics, result.stdout, notes)

    return run


@pytest.fixture
def predict(cli):
    def run(model, path):
        result = cli("predict", model, path)
        assert result.returncode == 0, result.stderr
        return pd.read_csv(io.StringIO(result.stdout))["p_right"].to_numpy()

    return run


def refusal(result):
    assert result.returncode != 0 and "Traceback" not in result.stderr
    return result.stderr.partition("error: ")[2]


@pytest.mark.parametrize("cause", ["average reference", "flat: Pz", "P3 = Pz"])
def test_dependent_channels_train_with_one_note(fit, cause):
    trials = signals()
    if cause == "average reference":
        trials -= trials.mean(1, keepdims=True)
    else:
        trials[:, 6] = 0 if "flat" in cause else trials[:, 5]
    run = fit(epoched(trials))
    (note,) = run.notes
    assert "rank 7" in note and cause in note and run.metrics["test_auc"] > 0.8


def test_more_rows_than_samples_stay_definite(fit):
    path = epoched(noise(40, 22, 100), channels=[f"E{number}" for number in range(22)])
    one_matrix = "{order: 8, lag: 1, skip: 0, shrinkage: 0, max_channels: null}"
    run = fit(path, "--pipeline.representation", one_matrix)
    assert any("176 × 176" in note and "92 samples" in note for note in run.notes)
    decoder = Decoder.load(run.model)
    (matrices,) = decoder.representation(torch.as_tensor(decoder.read(path).signals))
    assert torch.linalg.eigvalsh(matrices).min() > 1e-6


def test_an_embedding_longer_than_the_trial_is_refused(try_fit):
    flags = ("--pipeline.representation", "{order: 8, lag: 40, skip: 0}")
    message = refusal(try_fit(epoched(signals()), *flags))
    assert all(number in message for number in ("8", "40", "256"))
    assert not Path("runs").exists()


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("diagonal", [(1, 1, 1, 1), (1, 1, 2, 2), (1e-9, 1e-8, 1, 2)])
def test_gradients_at_repeated_and_tiny_eigenvalues(diagonal, dtype):
    weights = torch.as_tensor(noise(10))

    def loss(matrix):
        return LogEig()(ReEig()((matrix + matrix.mT) / 2)) @ weights.to(matrix.dtype)

    point = torch.diag(torch.tensor(diagonal, dtype=torch.float64))
    nudges = 1e-6 * torch.eye(16, dtype=torch.float64).reshape(16, 4, 4)
    expected = (loss(point + nudges) - loss(point - nudges)).reshape(4, 4) / 2e-6
    found = torch.autograd.functional.jacobian(loss, point.to(dtype))
    torch.testing.assert_close(found.double(), expected, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("factor", [np.nan, 0, 1e6])
def test_a_damaged_trial_is_named_and_dropped_or_refused(fit, try_fit, factor):
    trials = signals()
    trials[(7, 0, 9) if np.isnan(factor) else 7] *= factor
    run = fit(epoched(trials))
    assert (run.metrics["n_trials"], run.metrics["n_dropped"]) == (39, 1)
    for message in (*run.notes, refusal(try_fit("trials.npz", "--data.bad_trials", "refuse"))):
        assert "trials.npz" in message and "at 14 s" in message
    assert len(run.notes) == 1


def test_a_wild_learning_rate_keeps_weights_orthonormal_or_fails_the_run(fit, try_fit):
    run = fit(epoched(signals()), "--pipeline.training.learning_rate", 10)
    (weight,) = (m.weight for m in Decoder.load(run.model).modules() if isinstance(m, BiMap))
    assert (weight.mT @ weight - torch.eye(weight.shape[-1])).abs().max() < 1e-9
    assert "loss" in refusal(try_fit("trials.npz", "--pipeline.training.learning_rate", 1e308))
    assert list(Path("runs").rglob("model.safetensors")) == [run.model]


def test_the_unit_changes_no_score(fit, predict, cli):
    run = fit(epoched(signals()))
    expected = predict(run.model, "trials.npz")
    for factor in (1e-6, 1e3):
        path = epoched(factor * signals(), name="scaled.npz")
        np.testing.assert_allclose(predict(run.model, path), expected, atol=1e-6)
        uncorrected = fit(path, "--data.source.scale", 1)
        assert uncorrected.metrics["test_brier"] == pytest.approx(run.metrics["test_brier"], 1e-3)
    result = cli("predict", run.model, epoched(24 * signals()))
    assert "24 times the size of the training signal" in result.stderr


def test_an_apple_gpu_is_passed_over_aloud(fit, monkeypatch):
    # Cached as torch's own is, since parts of torch look inside it on import.
    monkeypatch.setattr(torch.backends.mps, "is_available", functools.cache(lambda: True))
    (note,) = fit(epoched(signals()), "--trainer.accelerator", "auto").notes
    assert "CPU" in note and "float64" in note


def test_overlapping_windows_of_randomly_labelled_blocks_score_at_chance(fit):
    # Each block has channel gains of its own, by which a leaky split would recognise it.
    blocks = noise(40, 8, 768) * np.exp(noise(40, 8, 1, seed=1) / 20)
    flags = ("--data.source.step", 0.5, "--data.test_share", 0.5, "--cross_validate", "false")
    scores = []
    for seed in range(4):
        labels = np.random.default_rng(seed).permutation(LABELS)
        run = fit(continuous(f"{seed}_raw.fif", blocks, labels), *CUED, "left,right", *flags)
        scores.append(run.metrics["test_auc"])
    # Twenty test blocks give one AUC a standard deviation of 0.13, and the mean of four half that.
    assert np.mean(scores) == pytest.approx(0.5, abs=0.13)
    tested = pd.read_csv(run.model.with_name("predictions.csv"))
    assert set((tested["onset"] // 6).value_counts()) == {9}

    path = continuous("b_raw.fif", noise(2, 8, 5120), ["left", "right"])
    run = fit(path, *CUED, "left,right", "--data.source.step", 1)
    assert any("'left' is one block" in note for note in run.notes)


def test_test_labels_have_no_say_in_the_model(fit):
    for subject in "12":
        epoched(signals(seed=int(subject)), name=f"sub-{subject}.npz")
    first = fit("sub-*.npz")
    held = first.metrics["split"].removeprefix("held out subject ")
    permuted = np.random.default_rng(0).permutation(LABELS)
    epoched(signals(seed=int(held)), permuted, f"sub-{held}.npz")
    second = fit("sub-*.npz")
    assert second.metrics["test_auc"] < first.metrics["test_auc"]
    # A model file also carries its run's verdict, which is a statement about the test score.
    models = [Decoder.load(run.model).with_info(verdict=None) for run in (first, second)]
    assert models[0].to_bytes() == models[1].to_bytes()


def test_labels_match_by_name_across_files(fit, try_fit):
    continuous("a_raw.fif", signals()[:30], ["1", "2", "10"] * 10)
    continuous("b_raw.fif", signals(seed=1)[:10], ["10", "2", "2", "2", "2"] * 2)
    run = fit(".", *CUED, "{1: feet, 2: left, 10: right}")
    assert run.metrics["classes"] == {"feet": 10, "left": 18, "right": 12}
    assert "from: 1, 2, 10" in refusal(try_fit(".", *CUED, "[2, tongue]"))


def test_names_are_text_as_typed(fit):
    channels = ["1", "010", "8", "13", "yes", "no", "10", "2"]
    path = continuous("a_raw.fif", signals(), ["010", "10", "8", "yes"] * 10, channels)
    run = fit(path, *CUED, "{010: yes, yes: 010}", "--data.channels", "[13, 010, yes, 1]")
    decoder = Decoder.load(run.model)
    assert (decoder.channels, decoder.classes) == (("13", "010", "yes", "1"), ("010", "yes"))
    assert run.metrics["classes"] == {"010": 10, "yes": 10}


def test_prediction_on_another_amplifier(fit, predict, cli):
    model = fit(epoched(signals())).model
    expected = predict(model, "trials.npz")
    names = [f"EEG {name.upper()}-REF" for name in reversed(CHANNELS)]
    reordered = epoched(signals()[:, ::-1], channels=names)
    np.testing.assert_allclose(predict(model, reordered), expected, atol=1e-12)
    lacking = epoched(signals()[:, 1:], channels=CHANNELS[1:])
    assert "no channel F3" in refusal(cli("predict", model, lacking))
    faster = epoched(mne.filter.resample(signals(), up=2), sfreq=2 * SFREQ)
    np.testing.assert_allclose(predict(model, faster), expected, atol=0.1)


def test_a_trial_past_the_end_is_counted(fit):
    path = continuous("a_raw.fif", signals(), LABELS)
    run = fit(path, "--data.source.events", "left,right", "--data.source.window", "[1, 3]")
    assert "39 trials (left: 20, right: 19), 1 more dropped" in run.printed
    assert run.metrics["n_train"] + run.metrics["n_test"] == 39
    assert any("at 78 s" in note for note in run.notes)


@pytest.fixture
def benchmark(cli):
    start = ("benchmark", "--config", "benchmark_files", "--jobs", 1, "--pipelines", "[spdnet]")
    return lambda *arguments: cli(*start, "--report", "false", "--data.source.path", *arguments)


def test_protocols_that_the_data_cannot_serve_are_refused(benchmark):
    path = epoched(signals())
    assert "within_session" in refusal(benchmark(path, "--protocol", "cross_session", "--out", "a"))
    path = epoched(signals(), ["rare"] * 2 + ["usual"] * 38)
    assert "2 folds" in refusal(benchmark(path, "--out", "b"))


def test_rare_labels_on_noise_score_at_chance(fit, predict):
    path = epoched(noise(200, 8, 256), ["left"] * 180 + ["right"] * 20)
    plain, weighted = fit(path), fit(path, "--pipeline.training.balance_classes", "true")
    assert plain.metrics["test_balanced_accuracy"] == pytest.approx(0.5, abs=0.15)
    assert "chance 0.90" in plain.printed and "chance 0.50" in plain.printed
    assert predict(weighted.model, path).mean() > predict(plain.model, path).mean()


def test_a_saved_config_repeats_its_run(fit, cli):
    run = fit(epoched(signals()), "--seed_everything", 3, "--data.band", "[4, 40]")
    assert cli("fit", "--config", run.model.with_name("config.yaml")).returncode == 0
    assert Path("runs/run_1/model.safetensors").read_bytes() == run.model.read_bytes()


def test_a_subject_scores_the_same_alone_and_after_another(benchmark):
    for subject in "12":
        epoched(noise(40, 3, 256, seed=int(subject)), LABELS, f"sub-{subject}.npz", CHANNELS[:3])
    scores = []
    for out, subjects in (("both", "[1, 2]"), ("alone", "[2]")):
        result = benchmark("sub-*.npz", "--data.source.subjects", subjects, "--out", out)
        assert result.returncode == 0, result.stderr
        scores.append(pd.read_csv(f"{out}/results.csv").query("subject == 2")["score"].item())
    assert scores[0] == scores[1]


def test_latin1_annotations_in_an_edf_with_an_odd_path(fit):
    edf = Path(continuous("a.edf", signals(), ["pi_", "main"] * 20))
    odd = Path("day [2] (new).EDF")
    odd.write_bytes(edf.read_bytes().replace(b"\x14pi_\x14", b"\x14pi\xe9\x14"))
    assert fit(odd, *CUED, "pié,main").metrics["classes"] == {"main": 20, "pié": 20}


def test_a_model_file_needs_nothing_else_and_no_pickle(fit, predict, monkeypatch):
    model = fit(epoched(signals())).model
    expected = predict(model, "trials.npz")
    moved = model.rename("moved.safetensors")
    shutil.rmtree("runs")
    for module, name in ((pickle, "load"), (pickle, "loads"), (torch, "load")):
        monkeypatch.setattr(module, name, lambda *_, **__: pytest.fail("Something was unpickled."))
    np.testing.assert_array_equal(predict(moved, "trials.npz"), expected)


def test_a_prediction_does_not_depend_on_the_other_trials(fit):
    decoder = Decoder.load(fit(epoched(signals())).model)
    trials, order = signals(seed=1)[:20], np.random.default_rng(0).permutation(20)
    together = decoder.predict_proba(trials)
    singly = np.vstack([decoder.predict_proba(trial[None]) for trial in trials])
    np.testing.assert_allclose(singly, together, atol=1e-10)
    np.testing.assert_allclose(decoder.predict_proba(trials[order]), together[order], atol=1e-10)
