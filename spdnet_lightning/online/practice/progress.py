"""A person's blocks over all their sessions: the scores, and what they show."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import pandas as pd
from scipy import stats

SIGNIFICANCE = 0.05
BLOCKS_AT_CHANCE = 3


class Accuracy(NamedTuple):
    """How many of the predicted trials were right."""

    n_right: int
    n_predicted: int

    @property
    def share(self) -> float:
        """From 0 to 1."""
        return self.n_right / self.n_predicted

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's 95% interval."""
        low, high = stats.binomtest(self.n_right, self.n_predicted).proportion_ci(method="wilson")
        return float(low), float(high)

    def differs_from(self, other: "Accuracy") -> bool:
        """Whether Fisher's exact test tells the two apart."""
        counts = [[one.n_right, one.n_predicted - one.n_right] for one in (self, other)]
        return bool(stats.fisher_exact(counts).pvalue < SIGNIFICANCE)


@dataclass(frozen=True)
class Block:
    """One block of cued trials, of which at least one was predicted."""

    day: date
    session: str
    number: int
    classes: tuple[str, ...]
    accuracy: Accuracy

    @property
    def chance(self) -> float:
        """The accuracy of guessing. Every class is cued equally often."""
        return 1 / len(self.classes)

    @property
    def task(self) -> str:
        """Its classes in words. Only blocks of the same task are compared."""
        return task_name(self.classes)


def task_name(classes: Iterable[str]) -> str:
    """Such as ``left hand against right hand``, whatever the order of the classes."""
    ordered = sorted(classes, key=lambda name: (name.casefold() == "rest", name))
    return " against ".join(ordered).replace("_", " ")


def classes_in(predictions: pd.DataFrame) -> tuple[str, ...]:
    """The classes of a session's ``predictions.csv``."""
    return tuple(name[2:] for name in predictions if name.startswith("p_"))


def blocks_in(predictions: pd.DataFrame, day: date, session: str) -> list[Block]:
    """The blocks in a session's ``predictions.csv``. Version 1.1 wrote each session as one."""
    classes = classes_in(predictions)
    table = predictions.assign(block=predictions.get("block", 1)).query("predicted != ''")
    is_right = (table["label"] == table["predicted"]).groupby(table["block"].astype(int))
    return [
        Block(day, session, number, classes, Accuracy(int(rows.sum()), len(rows)))
        for number, rows in is_right
    ]


def pooled(blocks: Iterable[Block]) -> Accuracy:
    """The accuracy over all trials of these blocks."""
    return Accuracy(*map(sum, zip(*(block.accuracy for block in blocks), strict=True)))


def by_day(blocks: Sequence[Block]) -> list[list[Block]]:
    """The blocks in groups that follow one another on one day, with one task."""
    return [list(group) for _, group in itertools.groupby(blocks, lambda b: (b.day, b.task))]


def in_words(blocks: Sequence[Block]) -> list[str]:
    """What the newest block shows, and whether it or its day differs from the one before."""
    if not blocks:
        return []
    newest = blocks[-1]
    low, high = newest.accuracy.interval
    verdict = "its score could be chance."
    if low > newest.chance:
        verdict = "it is better than chance."
    elif high < newest.chance:
        verdict = "it is below chance. Check that no electrodes are swapped between the sides."
    sentences = [
        f"Guessing between {len(newest.classes)} classes gets {newest.chance:.0%} right. "
        f"This block's 95% interval is {low:.0%} to {high:.0%}, so {verdict}"
    ]
    alike = [block for block in blocks if block.task == newest.task]
    if len(alike) > 1:
        sentences.append(_change("Since the block before", alike[-2].accuracy, newest.accuracy))
    if len(days := by_day(alike)) > 1:
        earlier, later = days[-2:]
        when = f"Over all blocks of {day_name(earlier[0].day)} and of {day_name(later[0].day)}"
        sentences.append(_change(when, pooled(earlier), pooled(later)))
    return sentences


def _change(when: str, before: Accuracy, after: Accuracy) -> str:
    if f"{before.share:.0%}" == f"{after.share:.0%}":
        return f"{when}, the score stayed at {after.share:.0%}."
    direction = "rose" if after.share > before.share else "fell"
    verdict = (
        "That is more than noise."
        if after.differs_from(before)
        else "With so few trials, that change is within noise."
    )
    change = f"{direction} from {before.share:.0%} to {after.share:.0%}"
    return f"{when}, the score {change}. {verdict}"


def day_name(day: date) -> str:
    """Such as ``3 Mar``."""
    return f"{day.day} {day:%b}"


def stays_at_chance(blocks: Sequence[Block], task: str) -> bool:
    """Whether the last few blocks of a task failed to beat chance, each alone and all together."""
    last = [block for block in blocks if block.task == task][-BLOCKS_AT_CHANCE:]
    return len(last) == BLOCKS_AT_CHANCE and all(
        accuracy.interval[0] <= last[0].chance
        for accuracy in [pooled(last), *(block.accuracy for block in last)]
    )


def block_table(blocks: Sequence[Block]) -> pd.DataFrame:
    """A row for each block, with its accuracy, the 95% interval of that, and chance."""
    columns = [
        "day",
        "session",
        "block",
        "task",
        "right",
        "predicted",
        "accuracy",
        "low",
        "high",
        "chance",
    ]
    rows = [
        (
            b.day.isoformat(),
            b.session,
            b.number,
            b.task,
            *b.accuracy,
            b.accuracy.share,
            *b.accuracy.interval,
            b.chance,
        )
        for b in blocks
    ]
    return pd.DataFrame(rows, columns=columns)
