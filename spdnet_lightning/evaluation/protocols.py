"""The protocols, which say which trials train and which are tested.

To add one, write a subclass of :class:`Protocol` and name it in ``PROTOCOLS``.
"""

from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar, Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeInt, PositiveInt, field_validator

from spdnet_lightning.core.config import Config, Description, Names
from spdnet_lightning.core.errors import InputError, check_choice, listing, warn
from spdnet_lightning.data.sources.base import same_name
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.evaluation.splits import Split, stratified_folds, without_overlap

Sessions = Mapping[str, Sequence[str]]
"""The names of each subject's sessions, in recorded order."""


class ProtocolConfig(Config):
    """How trials are split, and how often a fit is repeated.

    Attributes:
        protocol: Which trials train and which are tested: ``within_session``, ``cross_run``,
            ``ordered``, ``cross_session``, ``fixed_sessions``, ``cross_subject``,
            ``cross_dataset``, ``calibration`` or ``pseudo_online``.
        seed_everything: Seeds the folds, and the first repeat's weights.
        folds: For ``within_session``; also the stretches into which ``cross_run``, ``ordered`` and
            ``pseudo_online`` cut a session of one run.
        subject_folds: For ``cross_subject``, test the subjects in this many groups instead of one
            by one.
        seeds: Repeats of each fold from different starting weights.
        permutations: Label shuffles with which to test each session against chance.
        calibration_trials: For ``calibration``, the numbers of labelled trials to try.
        trial_order: For ``calibration``: take the first trials, or ``random`` ones.
        train_sessions: For ``fixed_sessions``; by default those that are not tested.
        test_sessions: For ``fixed_sessions``; by default those that do not train.
        train_datasets: For ``cross_dataset``, the names of the sources that only train. By
            default each source is tested in turn, and all the others train.
        online: For ``pseudo_online``, the options of ``stream``, such as ``{dwell: 0.5}``.
    """

    protocol: str = "within_session"
    seed_everything: Annotated[int, Field(ge=0, lt=2**31)] = 42
    folds: Annotated[int, Field(ge=2)] = 5
    subject_folds: Annotated[int, Field(ge=2)] | None = None
    seeds: PositiveInt = 1
    permutations: NonNegativeInt = 0
    calibration_trials: tuple[Annotated[int, Field(ge=2)], ...] = (10, 20, 40, 80)
    trial_order: Literal["recorded", "random"] = "recorded"
    train_sessions: Names = ()
    test_sessions: Names = ()
    train_datasets: Names = ()
    online: Description = {}

    @field_validator("protocol")
    @classmethod
    def _check_name(cls, name: str) -> str:
        check_choice(name, list(PROTOCOLS), "protocol")
        return name

    def build(self) -> "Protocol":
        """The protocol that these settings describe."""
        return PROTOCOLS[self.protocol](self)

    @property
    def seed_range(self) -> range:
        """The seed of each repeat."""
        return range(self.seed_everything, self.seed_everything + self.seeds)

    @property
    def unused(self) -> set[str]:
        """The names of the settings that only other protocols read."""
        every = {name for protocol in PROTOCOLS.values() for name in protocol.settings}
        return every - set(PROTOCOLS[self.protocol].settings)


class Tested(NamedTuple):
    """The part of a data set that some folds test: whole subjects, or one session of a subject."""

    subjects: tuple[str, ...]
    session: str | None = None

    def __str__(self) -> str:
        session = "" if self.session is None else f", session {self.session}"
        return f"subject {listing(self.subjects)}{session}"


class Protocol:
    """Divides a data set into the parts that are tested, and makes the folds of each part.

    Attributes:
        settings: The fields of ``ProtocolConfig`` that it reads, besides the seeds.
        across_subjects: Whether it trains on other people, and so needs all their trials at once.
        needs_study: Whether it does more than split trials, so that only a study can run it.
    """

    settings: ClassVar[tuple[str, ...]] = ()
    across_subjects: ClassVar[bool] = False
    needs_study: ClassVar[bool] = False

    def __init__(self, config: ProtocolConfig) -> None:
        self.config = config

    def parts(self, sessions: Sessions, title: str) -> list[Tested]:
        """What is tested of the data set called ``title``; by default, each session in turn."""
        return [Tested((subject,), name) for subject in sessions for name in sessions[subject]]

    def split(self, trials: Trials, rows: np.ndarray) -> list[Split]:
        """The folds that test the part at positions ``rows``, as positions in ``trials``."""
        raise NotImplementedError

    def folds_of(self, trials: Trials, part: Tested) -> list[Split]:
        """The folds that test one part, or none if it holds no trial."""
        tested = trials.table["subject"].isin(part.subjects)
        if part.session is not None:
            tested &= trials.table["session"] == part.session
        return self.split(trials, np.flatnonzero(tested)) if tested.any() else []

    def all_folds(self, trials: Trials, title: str = "the data") -> list[Split]:
        """Every fold of a data set, in the order in which a study runs them."""
        if self.needs_study:
            usable = [name for name, protocol in PROTOCOLS.items() if not protocol.needs_study]
            raise InputError(
                f"Only a study can run the {self.config.protocol} protocol. Use run_benchmark, or "
                f"set `protocol` to one of: {listing(usable)}."
            )
        sessions = trials.table.groupby("subject", sort=False)["session"].unique().to_dict()
        splits = []
        for part in self.parts(sessions, title):
            folds = self.folds_of(trials, part)
            for number, fold in enumerate(folds):
                which = f"fold {number} of " * (len(folds) > 1)
                splits.append(fold._replace(description=f"held out {which}{part}"))
        return splits


class WithinSession(Protocol):
    """Shuffled, stratified folds of each session."""

    settings = ("folds",)

    def split(self, trials: Trials, rows: np.ndarray) -> list[Split]:
        folds = stratified_folds(trials[rows], self.config.folds, self.config.seed_everything)
        return [Split(rows[fold.train], rows[fold.test]) for fold in folds]


class CrossRun(Protocol):
    """Test each run of a session on a model of its other runs."""

    settings: ClassVar[tuple[str, ...]] = ("folds",)
    tested_runs: ClassVar[slice] = slice(None)

    def split(self, trials: Trials, rows: np.ndarray) -> list[Split]:
        runs = trials.table["run"].to_numpy(str)[rows]
        if len(set(runs)) == 1:
            runs = self._stretches(trials[rows])
        return [
            without_overlap(trials, Split(rows[runs != run], rows[runs == run]))
            for run in list(dict.fromkeys(runs))[self.tested_runs]
        ]

    def _stretches(self, trials: Trials) -> np.ndarray:
        """For each trial of a lone run, which of ``folds`` consecutive stretches holds it."""
        _time_order(trials, "Use `protocol=within_session`.")
        count, (blocks, names) = self.config.folds, pd.factorize(trials.table["block"])
        stretches, tested = blocks * count // len(names), range(count)[self.tested_runs]
        cut = f"A session of one run is cut into {count} stretches in recorded order"
        if any(len(set(trials.labels[stretches == stretch])) < 2 for stretch in tested):
            raise InputError(
                f"{cut}, and one to be tested lacks a second class. Lower `folds`, or use "
                "`protocol=within_session`."
            )
        which = "each in turn" if len(tested) > 1 else "the last"
        warn(f"{cut} (`folds`), and {which} is held out.")
        return stretches


def _time_order(trials: Trials, remedy: str) -> np.ndarray:
    if (order := trials.time_order()) is None:
        raise InputError(
            "These trials are sorted by class, and the order in which they were recorded is not "
            f"known. {remedy}"
        )
    return order


class Ordered(CrossRun):
    """Test the last run of a session on a model of its earlier runs."""

    tested_runs = slice(-1, None)


class CrossSession(Protocol):
    """Test each session on a model of the subject's other sessions."""

    def parts(self, sessions: Sessions, title: str) -> list[Tested]:
        several = {subject: names for subject, names in sessions.items() if len(names) > 1}
        if not several:
            raise InputError(
                f"The cross_session protocol needs two sessions or more, and {title} has one. "
                "Put {session} in the path, or use `protocol=within_session`."
            )
        if single := [subject for subject in sessions if subject not in several]:
            warn(f"Left out subject {listing(single)} of {title}: only one session.")
        return super().parts(several, title)

    def split(self, trials: Trials, rows: np.ndarray) -> list[Split]:
        subjects = trials.table["subject"].to_numpy()
        return [Split(np.setdiff1d(np.flatnonzero(subjects == subjects[rows[0]]), rows), rows)]


class FixedSessions(Protocol):
    """Train on some named sessions of each subject, and test on others."""

    settings = ("train_sessions", "test_sessions")

    def __init__(self, config: ProtocolConfig) -> None:
        super().__init__(config)
        if not config.train_sessions and not config.test_sessions:
            raise InputError(
                "The fixed_sessions protocol needs the sessions. Set, for example, "
                "`train_sessions=[1, 2, 3]` and `test_sessions=[4, 5]`."
            )
        if both := _named(config.train_sessions, config.test_sessions):
            raise InputError(
                f"Session {listing(both)} would both train and be tested. Take it out of "
                "`train_sessions` or `test_sessions`."
            )

    def parts(self, sessions: Sessions, title: str) -> list[Tested]:
        asked = [*self.config.train_sessions, *self.config.test_sessions]
        complete = [
            subject
            for subject, names in sessions.items()
            if _named(asked, names) == asked and all(self._sides(names))
        ]
        if not complete:
            present = dict.fromkeys(name for names in sessions.values() for name in names)
            raise InputError(
                f"No subject of {title} has session {listing(asked)}, with one to train on and one "
                f"to test. List `train_sessions` and `test_sessions` from: {listing(present, 30)}."
            )
        if lacking := [subject for subject in sessions if subject not in complete]:
            warn(f"Left out subject {listing(lacking)} of {title}: a session is missing.")
        return [Tested((subject,)) for subject in complete]

    def split(self, trials: Trials, rows: np.ndarray) -> list[Split]:
        sessions = trials.table["session"].to_numpy(str)[rows]
        train, test = self._sides(list(dict.fromkeys(sessions)))
        if not train or not test:
            raise InputError("Its training or its test sessions hold no trial. Check the events.")
        return [Split(rows[np.isin(sessions, train)], rows[np.isin(sessions, test)])]

    def _sides(self, sessions: Sequence[str]) -> tuple[list[str], list[str]]:
        """Those of a subject's sessions that train, and those that are tested."""
        to_train, to_test = self.config.train_sessions, self.config.test_sessions
        train, test = _named(sessions, to_train), _named(sessions, to_test)
        others = [name for name in sessions if name not in train + test]
        return train if to_train else others, test if to_test else others


def _named(names: Sequence[str], among: Sequence[str]) -> list[str]:
    return [name for name in names if any(same_name(name, other) for other in among)]


class CrossSubject(Protocol):
    """Test each subject, or each of ``subject_folds`` random groups, on a model of the others."""

    settings: ClassVar[tuple[str, ...]] = ("subject_folds",)
    across_subjects = True

    def parts(self, sessions: Sessions, title: str) -> list[Tested]:
        if len(sessions) < 2:
            raise InputError(
                f"The {self.config.protocol} protocol needs two subjects or more, and {title} has "
                "one. Put {subject} in the path, or use `protocol=within_session`."
            )
        subjects, count = list(sessions), self.config.subject_folds
        if count is None or count >= len(subjects):
            return [Tested((subject,)) for subject in subjects]
        order = np.random.default_rng(self.config.seed_everything).permutation(len(subjects))
        groups = sorted(sorted(group) for group in np.array_split(order, count))
        return [Tested(tuple(subjects[number] for number in group)) for group in groups]

    def split(self, trials: Trials, rows: np.ndarray) -> list[Split]:
        return [Split(np.setdiff1d(np.arange(len(trials)), rows), rows)]


class Calibration(CrossSubject):
    """Pretrain on the other subjects, adapt to the start of a session, and test on the rest."""

    settings = ("calibration_trials", "trial_order")
    needs_study = True

    def by_size(self, trials: Trials, rows: np.ndarray) -> list[tuple[int, Split]]:
        """For each session among ``rows`` and each size, a split that trains on that many."""
        sessions, blocks = (trials.table[key].to_numpy()[rows] for key in ("session", "block"))
        splits = []
        for session in dict.fromkeys(sessions):
            order = np.flatnonzero(sessions == session)
            if self.config.trial_order == "random":
                order = np.random.default_rng(self.config.seed_everything).permutation(order)
            else:
                order = order[_time_order(trials[rows[order]], "Set `trial_order=random`.")]
            for size in self.config.calibration_trials:
                later = order[~np.isin(blocks[order], blocks[order[:size]])]
                if len(np.unique(trials.labels[rows[later]])) > 1:
                    split = Split(rows[order[:size]], rows[later])
                    splits.append((size, without_overlap(trials, split)))
        if not splits:
            raise InputError(
                f"No session is longer than {min(self.config.calibration_trials)} trials. "
                "Lower `calibration_trials`."
            )
        return splits


class CrossDataset(CrossSubject):
    """Test all the subjects of one data set on a model of the other data sets."""

    settings = ("train_datasets",)
    needs_study = True

    def parts(self, sessions: Sessions, title: str) -> list[Tested]:
        return [Tested(tuple(sessions))]


class PseudoOnline(Protocol):
    """Train on the start of a session, and replay its end as a stream (see ``split_in_time``)."""

    settings = ("folds", "online")
    needs_study = True


PROTOCOLS: dict[str, type[Protocol]] = {
    "within_session": WithinSession,
    "cross_run": CrossRun,
    "ordered": Ordered,
    "cross_session": CrossSession,
    "fixed_sessions": FixedSessions,
    "cross_subject": CrossSubject,
    "cross_dataset": CrossDataset,
    "calibration": Calibration,
    "pseudo_online": PseudoOnline,
}
