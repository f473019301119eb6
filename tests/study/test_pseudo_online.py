import numpy as np
import pytest

from spdnet_lightning import Simulator
from spdnet_lightning.data.recording import Recording
from spdnet_lightning.models.pipeline import load_pipeline
from spdnet_lightning.online.cues import Span
from spdnet_lightning.online.scores import CommandScore, score_commands
from spdnet_lightning.study import pseudo_online


@pytest.mark.parametrize("length", [1, 2, 3])
def test_windows_are_labelled_as_moabb_labels_them(length):
    # It has no public function for this, and drops the windows of rest afterwards.
    moabb = pytest.importorskip("moabb.datasets.preprocessing")
    if not hasattr(moabb, "_generate_sliding_window_events"):
        pytest.skip("this MOABB has no sliding windows")
    rng = np.random.default_rng(0)
    cues, codes = rng.integers(700, 1000, 20).cumsum(), rng.integers(1, 3, 20)
    events = np.column_stack([cues, 0 * cues, codes])
    theirs = moabb._generate_sliding_window_events(events, length, 90, 100, (0, 4))
    spans = [Span(str(c), at / 100, at / 100 + 4) for at, c in zip(cues, codes, strict=True)]
    ours = pseudo_online.majority_labels(theirs[:, 0] / 100, length, spans)
    assert ours.tolist() == [str(code) if code > 0 else "rest" for code in theirs[:, 2]]


def test_the_scores_of_known_commands():
    recording = Recording(np.zeros((1, 3100)), ("C3",), 100, (), "a test")
    spans = [Span("a", 4, 6), Span("b", 12, 14), Span("a", 20, 22), Span("b", 29, 33)]
    # A hit and a repeat; one at rest; wrong first and then right; none; an unfinished trial.
    fired = {5: "a", 7: "a", 10: "b", 13: "a", 14: "b", 30: "b"}
    times = np.arange(31.0)
    score = score_commands(times, [fired.get(time) for time in times], recording, spans, 2)
    assert score == CommandScore(3, (1.0,), 6, 4, 1, rest_seconds=15, seconds=30)
    bits = 1 + 2 / 3 * np.log2(2 / 3) + 1 / 3 * np.log2(1 / 3)
    assert pseudo_online.command_rates([score, score], 2) == pytest.approx(
        {"itr": 12 * bits, "false_activations": 4, "latency": 1, "hit_rate": 1 / 3}
    )


def test_a_clear_signal_scores_well_and_none_scores_chance():
    nmcc = {}
    for weakening in (0, 0.7):
        source = Simulator(sessions=2, trials=24, duration=2, weakening=weakening, mu_shift=0)
        first, second = source.recordings("1", None)
        pipeline, epoching = load_pipeline("phase_spdnet_sliding"), source.epoching()
        fitted = pseudo_online.fit_online(pipeline, [first], pipeline.preprocessing, epoching, 0)
        config = pseudo_online.OnlineConfig(interval=0.25, false_activations=10, recentre=True)
        scores, table = pseudo_online.replay(fitted.decoder, [second], epoching, config)
        nmcc[weakening] = scores["nmcc"]
    assert fitted.decoder.info.preprocessing.causal and table["onset"].is_monotonic_increasing
    assert nmcc[0] == pytest.approx(0.5, abs=0.07) and nmcc[0.7] > 0.62
