"""Simulated motor imagery, so that nothing needs a download."""

import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from spdnet_lightning.core.config import Names
from spdnet_lightning.core.errors import InputError, listing
from spdnet_lightning.core.files import OutputKind, atomic_path, check_output
from spdnet_lightning.data.channels import position
from spdnet_lightning.data.epoching import Epoching
from spdnet_lightning.data.recording import Event, Recording
from spdnet_lightning.data.sources.base import Source

CORTEX = {"left_hand": "C4", "right_hand": "C3", "feet": "Cz"}
SIGNATURE = "Simulated by spdnet_lightning"
_SIMULATION = OutputKind("simulation", lambda path: SIGNATURE.encode() in path.read_bytes())
REST_SECONDS = 2.0
REACTION_SECONDS = 0.4
RAMP_SECONDS = 0.3
SPREAD_METRES = 0.045


class Simulator(Source):
    """Simulated motor imagery: mu and beta rhythms over a 1/f background, mixed by the head.

    Imagining a movement weakens the rhythms of its motor cortex, which for a hand is the opposite
    one (event-related desynchronisation; Pfurtscheller and Lopes da Silva, 1999). Peak
    frequencies, source positions and electrode gains vary by subject and session.

    Attributes:
        subjects: The number of subjects.
        sessions: The number of sessions of each.
        trials: The number of trials in each session.
        classes: The imagined movements.
        channels: Electrodes of the 10-05 system.
        sfreq: The sampling rate in Hz.
        duration: The length of a trial in seconds. Two seconds of rest follow it.
        weakening: The share of their amplitude that the rhythms lose during imagery.
        mu_shift: By how many Hz imagery speeds up the mu rhythm. This changes no power, so it
            shows only in a delay embedding.
        seed: Decides every sample. A subject's signal does not depend on the number of subjects.

    Examples:
        >>> trials = Simulator(trials=10).load()
        >>> trials.signals.shape
        (10, 3, 385)
    """

    subjects: PositiveInt = 1
    sessions: PositiveInt = 1
    trials: PositiveInt = 120
    classes: tuple[Literal["left_hand", "right_hand", "feet"], ...] = ("left_hand", "right_hand")
    channels: Names = ("C3", "Cz", "C4")
    sfreq: Annotated[float, Field(ge=80)] = 128.0
    duration: PositiveFloat = 3.0
    weakening: Annotated[float, Field(ge=0, le=1)] = 0.2
    mu_shift: float = 0.7
    seed: NonNegativeInt = 0

    def subject_names(self) -> list[str]:
        return [str(number + 1) for number in range(self.subjects)]

    def epoching(self) -> Epoching:
        return Epoching(events={name: name for name in self.classes}, window=(0, self.duration))

    def recordings(self, subject: str, channels: Sequence[str] | None) -> Iterator[Recording]:
        for session in range(1, self.sessions + 1):
            yield self._session(int(subject), session)

    def save(self, folder: str | Path) -> list[Path]:
        """Write each session into ``folder`` as an annotated FIF recording; returns the paths.

        An earlier simulation is written over, and any other file is left alone.
        """
        import mne

        paths = []
        for subject in self.subject_names():
            for recording in self.recordings(subject, None):
                info = mne.create_info(list(self.channels), self.sfreq, "eeg")
                info["description"] = SIGNATURE
                raw = mne.io.RawArray(recording.signals * 1e-6, info, verbose="error")
                names, onsets, durations = zip(*recording.events, strict=True)
                raw.set_annotations(mne.Annotations(onsets, durations, names))
                paths.append(Path(folder) / f"sub-{subject}_ses-{recording.session}_raw.fif")
                check_output(paths[-1], _SIMULATION)
                with atomic_path(paths[-1]) as scratch:
                    raw.save(scratch, verbose="error")
        return paths

    def _session(self, subject: int, session: int) -> Recording:
        person = np.random.default_rng([self.seed, subject])
        day = np.random.default_rng([self.seed, subject, session])
        period = self.duration + REST_SECONDS
        labels = day.permutation(np.resize(self.classes, self.trials))
        onsets = REST_SECONDS + period * np.arange(self.trials)
        times = np.arange(round((onsets[-1] + period) * self.sfreq)) / self.sfreq
        trial, since_cue = np.divmod(times - REST_SECONDS, period)
        trial = trial.astype(int).clip(0, self.trials - 1)
        imagining = _engagement(since_cue, self.duration)
        imagining[times < REST_SECONDS] = 0

        mu, beta = person.uniform(9.5, 11.5), person.uniform(19, 24)
        sources = []
        for movement in CORTEX:
            active = imagining * (labels[trial] == movement)
            gain = (1 - self.weakening * active) * day.lognormal(0, 0.12, self.trials)[trial]
            sources.append(gain * _rhythms(day, mu + self.mu_shift * active, beta, self.sfreq))
        electrodes = _positions(self.channels)
        cortex = _positions(list(CORTEX.values())) + person.normal(0, 0.005, (3, 3))
        signals = _spread(electrodes, cortex) @ np.array(sources)
        signals += _background(day, electrodes, len(times), self.sfreq)
        for generator, size in ((person, 0.25), (day, 0.15)):
            signals *= generator.lognormal(0, size, (len(electrodes), 1))
        events = (
            Event(str(label), float(onset), self.duration)
            for label, onset in zip(labels, onsets, strict=True)
        )
        return Recording(
            signals,
            self.channels,
            self.sfreq,
            tuple(events),
            f"simulated subject {subject}, session {session}",
            subject=str(subject),
            session=str(session),
        )


class SimulatedPerson:
    """The physiology of :class:`Simulator` in a person who is told what to imagine as time passes.

    The person is good at it. As in real people, imagery also weakens the other motor areas, by
    less; that is what tells it from rest. The noise repeats after five minutes.

    Args:
        classes: What the person may be asked for. A class that is not a hand, the feet or ``rest``
            takes a part of the motor cortex that is still free, if there is one.
        channels: Electrodes of the 10-05 system.
        sfreq: The sampling rate in Hz.
        seed: Decides the noise.
    """

    WEAKENING = 0.7
    WEAKENING_ELSEWHERE = 0.3
    LOOP_SECONDS = 300

    def __init__(
        self, classes: Sequence[str], channels: Sequence[str], sfreq: float, seed: int = 0
    ) -> None:
        rng, length = np.random.default_rng(seed), round(self.LOOP_SECONDS * sfreq)
        electrodes, self._sfreq = _positions(channels), sfreq
        self._rhythms = np.array([_rhythms(rng, np.full(length, 11.0), 22, sfreq) for _ in CORTEX])
        self._mixing = _spread(electrodes, _positions(list(CORTEX.values())))
        self._background = _background(rng, electrodes, length, sfreq)
        self._areas = _cortical_areas(classes)
        self._tasks: list[Event] = []

    def imagine(self, label: str | None, onset: float, duration: float = math.inf) -> None:
        """Drop any task at ``onset`` seconds, and take up that of ``label``, unless it is None."""
        self._tasks = [
            task._replace(duration=min(task.duration, onset - task.onset))
            for task in self._tasks[-1:]
        ]
        if label in self._areas:
            self._tasks.append(Event(label, onset, duration))

    def signals(self, first: int, stop: int) -> np.ndarray:
        """The samples from ``first`` up to ``stop``, as ``(channels, samples)`` in µV."""
        samples = np.arange(first, stop)
        gains = np.ones((len(CORTEX), len(samples)))
        for label, onset, duration in self._tasks:
            depths = np.full((len(CORTEX), 1), self.WEAKENING_ELSEWHERE)
            depths[self._areas[label]] = self.WEAKENING
            gains *= 1 - depths * _engagement(samples / self._sfreq - onset, duration)
        looped = samples % self._rhythms.shape[1]
        return self._mixing @ (gains * self._rhythms[:, looped]) + self._background[:, looped]


def _cortical_areas(classes: Sequence[str]) -> dict[str, int]:
    """For each class that has one, the position in ``CORTEX`` of the area that it engages."""
    known = {
        name: area
        for area, movement in enumerate(CORTEX)
        for name in (movement, movement.removesuffix("_hand"))
    }
    areas = {name: known[name] for name in classes if name in known}
    free = [area for area in range(len(CORTEX)) if area not in areas.values()]
    others = [name for name in classes if name not in areas and name != "rest"]
    return areas | dict(zip(others, free, strict=False))


def _engagement(since_cue: np.ndarray, duration: float) -> np.ndarray:
    """From 0 to 1: imagery sets in after a reaction time, and fades when the trial is over."""
    nearest_end = np.minimum(since_cue - REACTION_SECONDS, duration + RAMP_SECONDS - since_cue)
    return np.clip(nearest_end / RAMP_SECONDS, 0, 1)


def _rhythms(rng: np.random.Generator, mu: np.ndarray, beta: float, sfreq: float) -> np.ndarray:
    """One area's activity in µV; ``mu`` gives that rhythm's frequency at each sample."""
    slow = 6 * _narrow_band(rng, mu, 1.0, sfreq)
    return slow + 3 * _narrow_band(rng, np.full_like(mu, beta), 2.0, sfreq)


def _background(
    rng: np.random.Generator, electrodes: np.ndarray, length: int, sfreq: float
) -> np.ndarray:
    """1/f activity under each electrode, spread by the head, plus the amplifier's white noise."""
    activity = 10 * _noise(rng, (len(electrodes), length), lambda f: f**-0.5, sfreq).real
    return _spread(electrodes, electrodes) @ activity + rng.normal(size=activity.shape)


def _narrow_band(
    rng: np.random.Generator, hertz: np.ndarray, width: float, sfreq: float
) -> np.ndarray:
    """Narrow-band noise of unit variance round a centre frequency that may move."""
    envelope = _noise(rng, hertz.shape, lambda f: np.exp(-0.5 * (f / width) ** 2), sfreq)
    return (envelope * np.exp(2j * np.pi * np.cumsum(hertz) / sfreq)).real


def _noise(
    rng: np.random.Generator,
    shape: tuple[int, ...],
    amplitude: Callable[[np.ndarray], np.ndarray],
    sfreq: float,
) -> np.ndarray:
    """Complex noise with the given amplitude spectrum; each part has unit variance."""
    frequencies = np.abs(np.fft.fftfreq(shape[-1], 1 / sfreq)).clip(min=0.5)
    white = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    noise = np.fft.ifft(white * amplitude(frequencies))
    return noise / noise.real.std(-1, keepdims=True)


def _positions(names: Sequence[str]) -> np.ndarray:
    if unknown := [name for name in names if position(name) is None]:
        raise InputError(f"Cannot simulate {listing(unknown)}. Use 10-05 names, such as C3.")
    return np.array([position(name) for name in names])


def _spread(electrodes: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Volume conduction: how much of each source reaches each electrode."""
    distances = np.linalg.norm(electrodes[:, None] - sources, axis=-1)
    return np.exp(-0.5 * (distances / SPREAD_METRES) ** 2)
