import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from spdnet_lightning import DataWarning, Decoder, Files, OnlineDecoder, Simulator
from spdnet_lightning.data.recording import Event
from spdnet_lightning.models.pipeline import load_pipeline
from spdnet_lightning.online import replay, scores
from spdnet_lightning.online.decision import Decision
from spdnet_lightning.online.streaming import decisions, decoder_for, stream
from spdnet_lightning.pipelines.fitting import fit_decoders


@pytest.mark.filterwarnings("ignore::spdnet_lightning.DataWarning")
@pytest.mark.parametrize("causal", [True, False])
@pytest.mark.parametrize("name", ["phase_spdnet", "phase_spdnet_sliding"])
def test_a_real_persons_third_run_is_decoded_from_the_first_two(name, causal, public_data):
    folder = public_data / "eegmmidb" / "S007"
    preprocessing = {"channels": ["C3", "Cz", "C4"], "causal": causal}
    pipeline = load_pipeline(name).changed({"preprocessing": preprocessing})
    events = {"T1": "left", "T2": "right"}
    source = Files(path=folder / "S007R{run}.edf", runs=["4", "8"], events=events, window=4)
    decoder = fit_decoders(pipeline, [(source.load(pipeline.preprocessing), 0)])[0].decoder
    played = replay.open_replay(str(folder / "S007R12.edf"), np.inf, {}, decoder.info)
    score = stream(played, decoder_for(played, decoder)).score
    assert score.n_trials == 15
    assert score.n_correct >= 12


def test_a_replay_says_that_the_pretrained_model_has_seen_this_person(public_data):
    decoder, events = Decoder.load("left_right_hand"), {"T1": "left", "T2": "right"}
    path = str(public_data / "eegmmidb" / "S007" / "S007R12.edf")
    played = replay.open_replay(path, np.inf, {"events": events}, decoder.info)
    with pytest.warns(DataWarning, match="pretrained on"):
        stream(played, decoder_for(played, decoder, interval=1), duration=20)


def test_the_score_of_known_decisions(decoder, recording):
    cues = [("left_hand", 4), ("right_hand", 12), ("left_hand", 20), ("left_hand", 29)]
    recording = replace(
        recording,
        signals=recording.signals[:, : 30 * 128],
        events=tuple(Event(name, onset, 2) for name, onset in cues),
    )
    # Right at 6, held over at 7, wrong at 14, none at 22; and three bouts at rest.
    named = {6: "left", 7: "left", 9: "left", 10: "left", 11: "right", 14: "left", 25: "right"}
    made = [
        Decision(time, np.zeros(2), f"{named[time]}_hand" if time in named else None, None)
        for time in range(30)
    ]
    score = scores.score_replay(made, recording, decoder.info.epoching, decoder.info, 1, 2)
    assert score == scores.ReplayScore(
        n_trials=3,
        n_correct=1,
        n_abstained=1,
        rest_seconds=len([2, 3, 8, 9, 10, 11, 16, 17, 18, 19, 24, 25, 26, 27, 28]),
        active_seconds=4,
        n_false_activations=3,
    )


def test_a_slow_consumer_builds_up_no_delay(decoder, recording, monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    monkeypatch.setattr(replay, "time", clock)
    online, ages = OnlineDecoder(decoder), []
    for decision in decisions(replay.ReplaySource(recording), online):
        ages.append(clock.now - decision.time)
        clock.sleep(3)
    assert len(ages) > 50
    assert max(ages[:-1]) < online.interval + 0.01


def test_the_command_prints_json_lines_and_a_score(cli, model_file, recording_file):
    done = cli("stream", model_file, "--replay", recording_file, "--interval", 1)
    assert done.returncode == 0
    lines = {line["time"]: line for line in map(json.loads, done.stdout.splitlines())}
    assert lines[0]["reason"] == "filling the first window"
    decoder = Decoder.load(model_file)
    trials = decoder.read(recording_file)
    at_ends = [list(lines[onset + 2]["probabilities"].values()) for onset in trials.table["onset"]]
    np.testing.assert_allclose(at_ends, decoder.predict_proba(trials), rtol=0, atol=1e-6)
    assert f"{(decoder.predict(trials) == trials.labels).sum()} of 40 right" in done.stderr


def test_the_command_writes_a_file_and_stops_in_time(cli, model_file, recording_file, tmp_path):
    flags = ["--interval", 0.5, "--duration", 20, "--threshold", 0.9, "--out", "log/made.jsonl"]
    done = cli("stream", model_file, "--replay", recording_file, *flags)
    assert len((tmp_path / "log" / "made.jsonl").read_text().splitlines()) == 41
    assert "below the threshold" in done.stdout
    assert "false activations a minute" in done.stdout


def test_the_command_refuses_in_one_line(cli, model_file, recording_file):
    for flags, message in [
        (["--replay", recording_file.parent], "one at a time"),
        (["--replay", recording_file, "--out", recording_file], "overwrite"),
        (["--replay", recording_file, "--out", model_file], "overwrite"),
        (["--replay", recording_file, "--interval", "soon"], "interval"),
        (["--replay", recording_file, "--speed", "0"], "--speed"),
        (["--replay", recording_file, "--data.band", "[1, 9]"], "only the dotted flags"),
    ]:
        done = cli("stream", model_file, *flags)
        assert done.returncode == 2
        assert message in done.stderr and done.stderr.count("\n") == 1


@pytest.mark.filterwarnings("ignore:.*rest detector leaves out")
def test_the_pretrained_model_takes_a_cyton_with_a_dead_electrode():
    cyton = ("Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2")
    person = Simulator(trials=12, duration=4, weakening=0.7, channels=cyton)
    recording = next(person.recordings("1", None))
    recording.signals[0] = 0
    source = replay.ReplaySource(recording, np.inf, person.epoching())
    with pytest.warns(DataWarning, match="Fp1"):
        online = decoder_for(source, Decoder.load("left_right_hand"), interval=0.5)
    summary = stream(source, online)
    assert online.info.layout.channels == cyton[1:]
    assert summary.score.n_correct >= 10 and summary.commands
