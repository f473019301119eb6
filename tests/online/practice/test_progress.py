"""What blocks, days and rounds are said to show."""

from datetime import date
from pathlib import Path

import pytest

from spdnet_lightning.online.practice.history import earlier_sessions
from spdnet_lightning.online.practice.progress import Accuracy, Block, in_words, stays_at_chance
from spdnet_lightning.online.practice.targets import RELEASE_SECONDS, TARGET_SECONDS, Round

HANDS, SWITCH = ("left", "right"), ("right", "rest")


def blocks(*n_right, day=1, classes=HANDS):
    return [Block(date(2026, 3, day), "01", 1, classes, Accuracy(n, 20)) for n in n_right]


def test_the_interval_is_wilsons():
    assert Accuracy(15, 20).interval == pytest.approx((0.5313, 0.8881), abs=1e-4)


@pytest.mark.parametrize(
    ("scores", "on_the_block", "on_the_change"),
    [
        ((11, 14), "could be chance", "rose from 55% to 70%. With so few trials"),
        ((9, 19), "better than chance", "rose from 45% to 95%. That is more than noise"),
        ((4, 3), "below chance", "within noise"),
        ((17, 15), "better than chance", "fell from 85% to 75%. With so few trials"),
    ],
)
def test_a_change_within_noise_is_called_so(scores, on_the_block, on_the_change):
    first, second = in_words(blocks(*scores))
    assert on_the_block in first and on_the_change in second


def test_days_can_differ_where_single_blocks_do_not_and_other_tasks_are_not_compared():
    other_task = blocks(20, day=2, classes=SWITCH)
    _, by_block, by_day = in_words(blocks(11, 12, 12) + other_task + blocks(16, 16, 17, day=3))
    assert "within noise" in by_block
    assert "1 Mar and of 3 Mar" in by_day and "58% to 82%. That is more than noise" in by_day


def test_only_three_blocks_at_chance_alone_and_together_count_as_staying_there():
    task = blocks(0)[0].task
    assert stays_at_chance(blocks(19, 10, 12, 9), task)
    for scores in [(10, 10), (10, 16, 6), (14, 14, 14)]:
        assert not stays_at_chance(blocks(*scores), task)


def test_a_session_of_release_1_1_is_one_block_of_the_history():
    root = Path(__file__).parents[2] / "released" / "stored" / "1.1" / "practice"
    (session,) = earlier_sessions(root, "simulated", is_person=True)
    assert session.has_model and [b.accuracy.n_predicted for b in session.blocks] == [10]


def test_a_round_counts_first_commands_only_and_forgives_those_while_letting_go():
    game, now = Round(["go"], 3, 0.0), 7.0
    game.advance(1.0, "go")
    for command, delay in [("go", 2.0), ("stop", 1.0), (None, TARGET_SECONDS)]:
        game.advance(now)
        assert (game.phase, game.target) == ("target", "go")
        game.advance(now + delay, command)
        game.advance(now + delay + 1, "go")
        game.advance(now := now + delay + RELEASE_SECONDS)
        now += 7
    score = game.score
    assert (score.hits, score.wrong, score.missed, score.false_commands) == (1, 1, 1, 1)
    assert (game.phase, score.mean_hit_seconds, score.waiting_seconds) == ("over", 2, 21)
