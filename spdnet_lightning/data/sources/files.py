"""A user's own recordings."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field

from spdnet_lightning.core.config import Names
from spdnet_lightning.data.epoching import Epoching
from spdnet_lightning.data.paths import FIELDS, FileMatch, match_files, note_mixed_files
from spdnet_lightning.data.readers import ReadConfig, read_recording
from spdnet_lightning.data.recording import Recording
from spdnet_lightning.data.sources.base import Source, select
from spdnet_lightning.data.trials import natural_order


def _as_paths(paths: Any) -> Any:
    several = paths if isinstance(paths, list | tuple) else [paths]
    return [str(path) if isinstance(path, Path) else path for path in several]


class Files(Source, Epoching, ReadConfig):
    """Recordings on disk, with how to read them and where their trials lie.

    Attributes:
        path: A file, a folder, a glob or a pattern with ``{subject}``, ``{session}``, ``{run}``
            and ``{label}``, or a list of those. BIDS names need no pattern.
        subjects: The subjects to use; by default all.
        sessions: The sessions to use; by default all.
        runs: The runs to use; by default all.

    Examples:
        >>> from spdnet_lightning import Files, Simulator
        >>> _ = Simulator(subjects=2, trials=10).save("data")
        >>> source = Files(path="data", events=["left_hand", "right_hand"], window=(0, 3))
        >>> source.subject_names()
        ['1', '2']
        >>> source.load().signals.shape
        (20, 3, 385)
    """

    path: Annotated[tuple[str, ...], BeforeValidator(_as_paths), Field(min_length=1)]
    subjects: Names | None = None
    sessions: Names | None = None
    runs: Names | None = None

    @cached_property
    def matches(self) -> list[FileMatch]:
        """The files that are used."""
        matches = match_files(self.path, self.events_file)
        for field in ("subject", "session", "run"):
            present = natural_order(getattr(match, field) for match in matches)
            chosen = select(present, getattr(self, f"{field}s"), field, "The path")
            matches = [match for match in matches if getattr(match, field) in chosen]
        note_mixed_files(matches)
        return matches

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy that looks for its own files, since its path may differ."""
        copy = super().model_copy(update=update, deep=deep)
        vars(copy).pop("matches", None)
        return copy

    def subject_names(self) -> list[str]:
        return natural_order(match.subject for match in self.matches)

    def recordings(
        self, subject: str, channels: Sequence[str] | None, *, lazy: bool = False
    ) -> Iterator[Recording]:
        """A subject's recordings. If ``lazy``, those that MNE reads leave their samples on disk."""
        for match in self.matches:
            if match.subject == subject:
                yield self.read(match, channels, lazy=lazy)

    def read(
        self, match: FileMatch, channels: Sequence[str] | None, lazy: bool = False
    ) -> Recording:
        """One of the ``matches``, with the subject, session, run and label that its path gives."""
        recording = read_recording(match.path, self, channels, lazy=lazy)
        return replace(recording, **{field: getattr(match, field) for field in FIELDS})

    def epoching(self) -> Epoching:
        return Epoching(events=self.events, window=self.window, step=self.step)
