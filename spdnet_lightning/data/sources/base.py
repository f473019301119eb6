"""The interface of a source."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence

from spdnet_lightning.core.config import Config
from spdnet_lightning.core.errors import InputError, listing
from spdnet_lightning.data.epoching import Epoching
from spdnet_lightning.data.loading import load_trials
from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.data.recording import Recording
from spdnet_lightning.data.trials import TrialInfo, Trials


class Source(Config):
    """Recordings by subject. A subclass gives ``subject_names`` and ``recordings``.

    Attributes:
        name: The data set's label in results.
    """

    name: str | None = None

    @abstractmethod
    def subject_names(self) -> list[str]:
        """The subjects, in order."""

    @abstractmethod
    def recordings(self, subject: str, channels: Sequence[str] | None) -> Iterator[Recording]:
        """A subject's recordings in recorded order, holding at least ``channels`` (None: all)."""

    def epoching(self) -> Epoching:
        """How the recordings are cut."""
        return Epoching()

    @property
    def title(self) -> str:
        """The data set's name in results."""
        return self.name or type(self).__name__.lower()

    def load(
        self,
        preprocessing: Preprocessing | None = None,
        subjects: Sequence[str] | None = None,
        like: TrialInfo | None = None,
    ) -> Trials:
        """Read, filter and cut the recordings into ``Trials``.

        Args:
            preprocessing: Channels, reference, filter and rate; by default all EEG at 8-32 Hz.
            subjects: The subjects to load; by default all.
            like: A trained decoder's layout. The trials take its length, and may be unlabelled.
        """
        chosen = subjects or self.subject_names()
        return load_trials(
            lambda channels: (r for subject in chosen for r in self.recordings(subject, channels)),
            preprocessing or Preprocessing(),
            self.epoching(),
            like,
        )


def same_name(asked: str, found: str) -> bool:
    """Whether two subject, session or run names agree; ``7`` is ``007``."""
    return asked == found or (asked.isdecimal() and found.isdecimal() and int(asked) == int(found))


def select(
    present: Sequence[str], asked: Sequence[str] | None, field: str, where: str
) -> list[str]:
    """The subjects, sessions or runs (``field``) that were ``asked`` for, or else all."""
    if unknown := [a for a in asked or () if not any(same_name(a, name) for name in present)]:
        raise InputError(
            f"{where} has no {field} {listing(unknown)}. "
            f"Set `{field}s` from: {listing(present, most=30)}."
        )
    return [name for name in present if not asked or any(same_name(a, name) for a in asked)]
