"""Simulated motor imagery, so that nothing needs a download."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from spdnet_lightning.core.config import Names
from spdnet_lightning.core.errors import InputError, listing
from spdnet_lightning.core.files import atomic_path
from spdnet_lightning.data.channels import position
from spdnet_lightning.data.epoching import Epoching
from spdnet_lightning.data.recording import Event, Recording
from spdnet_lightning.data.sources.base import Source

CORTEX = {"left_hand": "C4", "right_hand": "C3", "feet": "Cz"}
SIGNATURE = "Simulated by spdnet_lightning"
REST_SECONDS = 2.0
REACTION_SECONDS = 0.4
SPREAD_METRES = 0.045


class Simulator(Source):
    """Mu and beta rhythms over a 1/f background, mixed by the head, varying by subject and day.

    Imagining a movement weakens the rhythms of the opposite motor cortex by the share
    ``weakening``. It also speeds that mu rhythm up by ``mu_shift`` Hz, which changes no power
    and so shows only through delays. ``trials`` is the number in each session.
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
        """Write each session as an annotated FIF recording, and return the paths."""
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
                _check_is_simulated(paths[-1])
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
        imagining = np.clip(
            np.minimum(since_cue - REACTION_SECONDS, self.duration + 0.3 - since_cue) / 0.3, 0, 1
        )
        imagining[times < REST_SECONDS] = 0

        mu, beta = person.uniform(9.5, 11.5), person.uniform(19, 24)
        sources = []
        for movement in CORTEX:
            active = imagining * (labels[trial] == movement)
            gain = (1 - self.weakening * active) * day.lognormal(0, 0.12, self.trials)[trial]
            rhythms = 6 * self._rhythm(day, mu + self.mu_shift * active, width=1.0)
            rhythms += 3 * self._rhythm(day, np.full_like(times, beta), width=2.0)
            sources.append(gain * rhythms)
        electrodes = self._positions(self.channels)
        cortex = self._positions(list(CORTEX.values())) + person.normal(0, 0.005, (3, 3))
        background = 10 * self._noise(day, (len(electrodes), len(times)), lambda f: f**-0.5).real
        signals = _spread(electrodes, cortex) @ np.array(sources)
        signals += _spread(electrodes, electrodes) @ background + day.normal(size=signals.shape)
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

    def _rhythm(self, rng: np.random.Generator, hertz: np.ndarray, width: float) -> np.ndarray:
        """Narrow-band noise of unit variance round a centre frequency that may move."""
        envelope = self._noise(rng, hertz.shape, lambda f: np.exp(-0.5 * (f / width) ** 2))
        return (envelope * np.exp(2j * np.pi * np.cumsum(hertz) / self.sfreq)).real

    def _noise(
        self,
        rng: np.random.Generator,
        shape: tuple[int, ...],
        amplitude: Callable[[np.ndarray], np.ndarray],
    ) -> np.ndarray:
        """Complex noise with the given amplitude spectrum; each part has unit variance."""
        frequencies = np.abs(np.fft.fftfreq(shape[-1], 1 / self.sfreq)).clip(min=0.5)
        white = rng.normal(size=shape) + 1j * rng.normal(size=shape)
        noise = np.fft.ifft(white * amplitude(frequencies))
        return noise / noise.real.std(-1, keepdims=True)

    @staticmethod
    def _positions(names: Sequence[str]) -> np.ndarray:
        if unknown := [name for name in names if position(name) is None]:
            raise InputError(f"Cannot simulate {listing(unknown)}. Use 10-05 names, such as C3.")
        return np.array([position(name) for name in names])


def _check_is_simulated(path: Path) -> None:
    """Only an earlier simulation may be written over."""
    if path.exists() and SIGNATURE.encode() not in path.read_bytes():
        raise InputError(f"{path} exists, and is no simulation. Choose another folder.")


def _spread(electrodes: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Volume conduction: how much of each source reaches each electrode."""
    distances = np.linalg.norm(electrodes[:, None] - sources, axis=-1)
    return np.exp(-0.5 * (distances / SPREAD_METRES) ** 2)
