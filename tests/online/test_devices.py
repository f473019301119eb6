"""The timing, units and markers of real devices: on a simulated clock, and then on loopback."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from spdnet_lightning import DataWarning, OnlineDecoder
from spdnet_lightning.data.epoching import Epoching
from spdnet_lightning.online.clock import SampleClock
from spdnet_lightning.online.lsl import LslSource
from spdnet_lightning.online.practice.config import PracticeConfig
from spdnet_lightning.online.practice.session import PracticeSession
from spdnet_lightning.online.practice.starting import StartingPoint
from spdnet_lightning.online.source import Device
from spdnet_lightning.online.streaming import decisions, decoder_for, stream
from tests.online.sender import CHANNELS, DEVICES, SFREQ, Habits, Sender

pytestmark = pytest.mark.filterwarnings("ignore:.*which no EEG does")
PATIENCE_SECONDS = 60


class Imitation(Device):
    """Delivers as the sender does, on a clock that only moves when it is read."""

    name, sfreq, START = "The imitation", SFREQ, 1000.0

    def __init__(self, habits, signals):
        self.time, self.habits, self.plan = self.START, habits, list(habits.deliveries(signals))
        self.numbers, self.times = [], []
        super().__init__(habits.channels, None, 1.0 if habits.unit else None)

    def now(self):
        return self.time

    def read(self, timeout):
        if not self.plan:
            return None
        if self.START + self.plan[0][0] > self.time + timeout:
            self.time += timeout
            return self._silence(())
        due, numbers, rows = self.plan.pop(0)
        self.time = max(self.time, self.START + due)
        stamps = self.habits.stamp(numbers, self.START, self.time, -1.7e9)
        chunk = self._deliver(rows, stamps, rows[-1] if self.habits.has_counter else None, ())
        self.numbers.extend(numbers)
        self.times.extend(chunk.timestamps)
        return chunk


def play(habits, decoder, signals):
    """The decisions, and how far each sample's time is from when it was really taken."""
    source = Imitation(habits, signals)
    made = list(decisions(source, decoder_for(source, decoder, interval=0.5, artefacts=0)))
    return made, np.array(source.times) - source.START - np.array(source.numbers) / SFREQ


@pytest.mark.parametrize(
    "habits",
    [
        *(habits for habits in DEVICES.values() if not habits.has_counter),
        Habits(stall=(3, 0.9), stamps="all alike"),
        Habits(chunk=2 * SFREQ),
    ],
)
def test_late_is_not_lost(habits, decoder, signals):
    made, errors = play(habits, decoder, signals)
    assert {one.reason for one in made if one.time > Imitation.START + 3} == {None}
    assert np.abs(errors[6 * SFREQ :]).max() < 0.01
    expected = OnlineDecoder(decoder, interval=0.5).push(signals[:, : len(errors)])
    np.testing.assert_allclose(made[-1].probabilities, expected[-1].probabilities, atol=1e-6)


@pytest.mark.parametrize("stamps", ["when sent", "when sampled", "unix milliseconds"])
@pytest.mark.parametrize(("has_counter", "seen_after"), [(True, 0), (False, 1.2)])
def test_lost_samples_are_a_gap_and_shift_no_later_sample(
    stamps, has_counter, seen_after, decoder, signals
):
    habits = Habits(loses=(4, 4.25), has_counter=has_counter, stamps=stamps)
    made, errors = play(habits, decoder, signals)
    assert "gap in the signal" in {one.reason for one in made} and made[-1].label
    assert np.abs(errors[round((4 + seen_after) * SFREQ) :]).max() < 0.01


def test_a_long_silence_is_a_lost_stream(decoder, signals):
    made, errors = play(Habits(loses=(4, 8)), decoder, signals)
    lost = [one.time - Imitation.START for one in made if one.reason == "stream lost"]
    assert 5 <= lost[0] <= 5.5 and made[-1].label and np.abs(errors).max() < 0.01


@pytest.mark.parametrize("true_rate", [245, 250, 255])
def test_bursts_are_spread_out_under_drift_and_a_long_loss_stays_a_gap(true_rate):
    taken = np.arange(120 * 250) / true_rate
    taken[20_000:] += 3
    clock = SampleClock(250)
    bursts = np.split(taken, 240)
    stamps = np.hstack([clock.stamps(np.full(len(burst), burst[-1])) for burst in bursts])
    assert np.flatnonzero(np.abs(np.diff(stamps) - 1 / 250) > 0.001).tolist() == [19_999]
    np.testing.assert_allclose(stamps, taken, atol=0.011)


def test_a_device_that_does_not_keep_its_stated_rate_is_named():
    clock = SampleClock(250, "Board cyton")
    with pytest.warns(DataWarning, match="cyton states 250 Hz, but delivers about 125"):
        for chunk in np.split(np.arange(1250) / 125, 50):
            clock.stamps(chunk)


def by_stream(source, habits, decoder):
    online = decoder_for(source, decoder, learn=True, interval=0.25, artefacts=0)
    online.epoching, trials = Epoching(events=habits.events, window=2), []
    yield
    stream(source, online, [lambda one: trials.append(one.trial)], duration=10.5)
    yield [trial for trial in trials if trial], online.n_learned


def by_practice(source, model_file, folder):
    config = PracticeConfig(out=str(folder), trials=2)
    starting = StartingPoint(str(model_file), config)
    session = PracticeSession(source, starting, config)
    stop, states = threading.Event(), []
    yield

    def page():
        time.sleep(3)
        deadline = time.monotonic() + 10
        while time.monotonic() < deadline and not any(
            kind == "state" and content["can_start"] for kind, content in states[:]
        ):
            time.sleep(0.1)
        session.submit({"kind": "start"})
        for label in starting.classes:
            time.sleep(2.2)
            session.submit({"kind": "cue", "label": label, "time": source.now()})
        deadline = time.monotonic() + 10
        while len(session.results.trials) < 2 and time.monotonic() < deadline:
            time.sleep(0.1)
        stop.set()

    threading.Thread(target=page).start()
    session.run(lambda *news: states.append(news), stop)
    yield session.results.trials


@pytest.fixture(scope="module")
def on_loopback(lsl, decoder, model_file, recording, tmp_path_factory):
    """Every device is sent at once, in real time, and read by both stream and practice."""
    names = {device: f"{time.time_ns()}-{number}" for number, device in enumerate(DEVICES)}
    senders = {device: Sender(lsl, names[device], habits) for device, habits in DEVICES.items()}
    folders = {device: tmp_path_factory.mktemp("practice") for device in DEVICES}

    def connect(command, device):
        name, habits = names[device], DEVICES[device]
        cues = f"{name}-cues" if command == "stream" else None
        source = LslSource(name, PATIENCE_SECONDS, cues, None if habits.has_labels else CHANNELS)
        if command == "stream":
            return source, by_stream(source, habits, decoder)
        return source, by_practice(source, model_file, folders[device])

    keys = [(command, device) for command in ("stream", "practice") for device in DEVICES]
    with ThreadPoolExecutor(len(keys)) as pool:
        sources, readers = zip(*pool.map(lambda key: connect(*key), keys), strict=True)
        for reader in readers:
            next(reader)
        for sender in senders.values():
            sender.start(recording.signals[:, : 30 * SFREQ], {3 * SFREQ: 1, 6 * SFREQ: 2})
        try:
            results = dict(zip(keys, pool.map(next, readers), strict=True))
        finally:
            for closing in (*(one.stop for one in senders.values()), *(s.close for s in sources)):
                closing()
    return results, senders


@pytest.mark.parametrize("device", DEVICES)
def test_stream_learns_every_cued_trial(device, on_loopback):
    results, senders = on_loopback
    trials, n_learned = results["stream", device]
    assert [(trial.label, trial.reason) for trial in trials] == [
        ("left_hand", None),
        ("right_hand", None),
    ]
    onsets = [trial.onset - senders[device].began for trial in trials]
    assert onsets == pytest.approx([3, 6], abs=0.5) and n_learned == 2


@pytest.mark.parametrize("device", DEVICES)
def test_practice_predicts_every_cued_trial(device, on_loopback):
    trials = on_loopback[0]["practice", device]
    assert [(bool(trial.predicted), trial.reason) for trial in trials] == [(True, None)] * 2
