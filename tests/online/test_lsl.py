"""Real outlets and inlets, which tests/offline/lsl_api.cfg keeps to this computer."""

import json
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest

from spdnet_lightning import InputError, OnlineDecoder
from spdnet_lightning.online.lsl import LslSource
from spdnet_lightning.online.streaming import decisions, decoder_for, publishers

SFREQ = 128
CHANNELS = ["C3", "Cz", "C4"]
PATIENCE_SECONDS = 60


@pytest.fixture
def amplifier(lsl, name):
    def start(channels=CHANNELS, unit="microvolts", sfreq=SFREQ):
        info = lsl.StreamInfo(name, "EEG", len(channels or CHANNELS), sfreq, "float64", name)
        if channels:
            info.set_channel_names(channels)
            info.set_channel_units(unit)
        return lsl.StreamOutlet(info)

    return start


def send(lsl, outlet, signals, first=0.0):
    times = (first or lsl.local_clock()) + np.arange(signals.shape[1]) / SFREQ
    outlet.push_chunk(np.ascontiguousarray(signals.T), times)
    return times


@contextmanager
def sending(lsl, outlet, signals):
    """Send a quarter of a second at a time, five times as fast as it was recorded."""
    stop, start = threading.Event(), lsl.local_clock()

    def run():
        for first in range(0, signals.shape[1], 32):
            if stop.wait(0.05):
                return
            send(lsl, outlet, signals[:, first : first + 32], start + first / SFREQ)

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def until(session, condition):
    """The decisions up to the first that meets the condition."""
    deadline, made = time.monotonic() + PATIENCE_SECONDS, []
    for decision in session:
        made.append(decision)
        if condition(decision):
            break
        assert time.monotonic() < deadline, made[-3:]
    return made


def test_a_backlog_in_volts_gives_the_newest_decision_and_it_is_published(
    lsl, amplifier, name, decoder, signals
):
    outlet = amplifier(["C4", "ECG", "Cz", "C3"], "volts")
    source = LslSource(name, PATIENCE_SECONDS)
    online = decoder_for(source, decoder)
    session = decisions(source, online)
    (publish,) = publishers(source, online, f"{name}-out", None)
    listener = lsl.StreamInlet(*lsl.resolve_streams(PATIENCE_SECONDS, name=f"{name}-out"))
    listener.open_stream(PATIENCE_SECONDS)

    times = send(lsl, outlet, 1e-6 * np.insert(signals[::-1], 1, 0, axis=0))
    time.sleep(1)
    expected = OnlineDecoder(decoder).push(signals, times)
    made = until(session, lambda decision: abs(decision.time - expected[-1].time) < 0.05)
    assert len(made) < len(expected) / 10
    np.testing.assert_allclose(made[-1].probabilities, expected[-1].probabilities, atol=1e-6)

    publish(made[-1])
    sample, stamp = listener.pull_sample(PATIENCE_SECONDS)
    assert sample.tolist() == [*made[-1].probabilities, made[-1].probabilities.argmax()]
    assert stamp == made[-1].time
    commands = lsl.StreamInlet(*lsl.resolve_streams(PATIENCE_SECONDS, name=f"{name}-out-commands"))
    commands.open_stream(PATIENCE_SECONDS)
    made[-1].command = "left_hand"
    publish(made[-1])
    assert commands.pull_sample(PATIENCE_SECONDS) == (["left_hand"], made[-1].time)
    listener.pull_sample(PATIENCE_SECONDS)
    publish(until(session, lambda decision: decision.reason)[-1])
    assert listener.pull_sample(PATIENCE_SECONDS)[0].tolist() == [0.5, 0.5, -1]
    assert listener.get_sinfo().get_channel_names() == ["p_left_hand", "p_right_hand", "decision"]


def test_it_abstains_while_a_stream_is_lost_and_finds_it_again(
    lsl, amplifier, name, decoder, recording
):
    outlet = amplifier()
    source = LslSource(name, PATIENCE_SECONDS)
    session = decisions(source, decoder_for(source, decoder))
    with sending(lsl, outlet, recording.signals):
        until(session, lambda decision: decision.label)
    del outlet
    until(session, lambda decision: decision.reason == "stream lost")
    assert [next(session)[2:] for _ in range(2)] == [(None, "stream lost")] * 2

    # muselsl's other streams have the name and the source ID of its EEG.
    others = [lsl.StreamInfo(name, kind, 3, 52, "float32", name) for kind in ("ACC", "PPG")]
    others = [lsl.StreamOutlet(info) for info in others]
    with sending(lsl, amplifier(), recording.signals):
        *waiting, _ = until(session, lambda decision: decision.label)
    assert {decision.reason for decision in waiting} <= {"stream lost"}

    changed = amplifier(CHANNELS[::-1])
    with pytest.raises(InputError, match="came back with other channels"):
        until(session, lambda _: False)
    assert changed.name == name


def test_the_command_decodes_a_stream_without_channel_names(
    lsl, amplifier, name, cli, model_file, recording
):
    command = ["stream", model_file, "--name", name, "--duration", 8, "--outlet", f"{name}-out"]
    with sending(lsl, amplifier(None), recording.signals):
        assert "--data.source.channel_names" in cli(*command).stderr
        done = cli(*command, "--data.source.channel_names", "[C3, Cz, C4]")
    assert done.returncode == 0
    assert any(json.loads(line)["label"] for line in done.stdout.splitlines())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"channels": ["C3", "Pz", "C4"]}, "no channel Cz"),
        ({"sfreq": 0}, "no regular rate"),
    ],
)
def test_unsuitable_streams_are_refused(settings, message, amplifier, name, decoder):
    outlet = amplifier(**settings)
    with pytest.raises(InputError, match=message):
        decoder_for(LslSource(outlet.name, PATIENCE_SECONDS), decoder)


def test_each_channel_is_converted_from_its_own_unit(lsl, amplifier, name):
    outlet = amplifier(unit=["volts", "microvolts", "millivolts"])
    with LslSource(name, PATIENCE_SECONDS) as source:
        send(lsl, outlet, np.ones((3, 2)))
        chunks = (source.read(0.5) for _ in range(PATIENCE_SECONDS))
        chunk = next(chunk for chunk in chunks if chunk.signals.size)
    assert chunk.signals[:, 0].tolist() == [1e6, 1, 1e3]


def test_markers_cue_trials_that_are_learned(lsl, amplifier, name, decoder, recording):
    outlet = amplifier()
    cues = lsl.StreamOutlet(lsl.StreamInfo(f"{name}-cues", "Markers", 1, 0, "string", name))
    with LslSource(name, PATIENCE_SECONDS, markers=f"{name}-cues") as source:
        online, start = decoder_for(source, decoder, learn=True), lsl.local_clock()
        first = recording.events[0]
        cues.push_sample(["block starts"], start)
        cues.push_sample([first.name], start + first.onset)
        time.sleep(0.5)
        send(lsl, outlet, recording.signals[:, : 6 * SFREQ], start)
        trial = until(decisions(source, online), lambda decision: decision.trial)[-1].trial
    assert trial.onset == pytest.approx(start + first.onset, abs=0.01)
    assert trial.label == first.name and trial.predicted
    assert online.adapted().to_bytes() != decoder.to_bytes() and online.n_learned == 1


def test_an_absent_stream_points_to_replay(lsl, name, cli, model_file):
    done = cli("stream", model_file, "--name", name, "--wait", 0.1)
    assert done.returncode == 2 and "--replay" in done.stderr
