"""Small files in layouts that people bring, each with the values that it is known to hold."""

import pytest

from spdnet_lightning.core.errors import InputError
from spdnet_lightning.workflows.inspect import Inspection
from tests.data.helpers import notes

SIX_EACH = {"left": 6, "right": 6}
CODES = {"1": 6, "2": 6}


@pytest.fixture
def inspect(public_data):
    """The summaries of the files, the flags of the suggested command, and the notes."""

    def run(path, **options):
        inspection = Inspection([f"{public_data}/cases/{path}"], {"data": {"source": options}})
        with notes() as told:
            found = list(inspection.summaries())
        try:
            words = [] if isinstance(found[0], InputError) else inspection.fit_arguments(found)
        except InputError:
            words = []
        flags = (word.removeprefix("--data.source.") for word in words[1::2])
        return found, dict(zip(flags, words[2::2], strict=True)), " ".join(told)

    return run


@pytest.mark.parametrize(
    ("path", "options", "sfreq", "seconds", "n_channels", "counts"),
    [
        ("xdf_markers_twice", {}, 125, 25, 3, SIX_EACH),
        ("xdf_wrong_nominal_rate", {"sfreq": 125}, 125, 25, 3, SIX_EACH),
        ("unicorn_xdf", {}, 250, 13.7, 8, {"cue_start 1": 6, "cue_start 2": 6}),
        ("graz_evaluation_labels/A01E.gdf", {"events_file": "A01E.mat"}, 250, 62.5, 7, CODES),
        ("emotiv_interval_markers", {}, 128, 25, 14, SIX_EACH),
        ("openbci_stall", {}, 250, 9, 8, {}),
        ("laplacian_epochs", {}, 125, 1, 8, {"Left": 10, "Right": 10}),
        ("bci2000/run.dat", {}, 160, 25, 3, CODES),
    ],
)
def test_rate_length_channels_and_events(
    inspect, path, options, sfreq, seconds, n_channels, counts
):
    (found,), _, _ = inspect(path, **options)
    assert (found.sfreq, found.seconds, len(found.channels)) == (sfreq, seconds, n_channels)
    assert found.event_counts.items() >= counts.items()
    assert "missing" not in " ".join(found.problems)


@pytest.mark.parametrize(
    ("path", "onsets"),
    [("xdf_markers_with_rate", [1, 9, 13, 17, 21, 29]), ("emotiv_interval_markers", [1, 3, 5, 7])],
)
def test_cues_lie_where_they_were_given(inspect, path, onsets):
    (found,), _, _ = inspect(path)
    assert [e.onset for e in found.events[: len(onsets)]] == pytest.approx(onsets, abs=0.01)


def test_the_trials_before_a_jump_of_the_clock_are_kept(inspect):
    (found,), _, told = inspect("xdf_clock_jump")
    assert found.event_counts == {"boundary": 1, "left": 3, "right": 3} and "jumps" in told


def test_test_trials_do_not_get_the_training_labels(inspect):
    (found,), _, _ = inspect("train_and_test_mat", variable="x_test", sfreq=128)
    assert (len(found.events), found.event_counts) == (20, {})


def test_openvibes_graz_scenario_gets_its_two_classes(inspect):
    flags = inspect("openvibe_graz_edf")[1]
    assert (flags["events"], flags["window"]) == ("[OVTK_GDF_Left, OVTK_GDF_Right]", "[0, 4]")


def test_a_few_long_blocks_get_a_step(inspect):
    assert inspect("few_long_blocks", marker="Direction")[1]["step"] == "2"


def test_losses_between_bursts_are_told(inspect):
    told = inspect("streamed_with_losses", marker="Direction")[2]
    assert "250 Hz, about 1 sample in 13 was lost" in told


def test_a_channel_that_is_switched_off_is_named_as_flat(inspect):
    (found,), _, _ = inspect("openbci_channel_off")
    (problem,) = found.problems
    assert len(found.channels) == 8 and "flat" in problem.lower() and "EXG Channel 5" in problem


def test_a_row_for_each_channel(inspect):
    found, _, _ = inspect("channel_per_row/{label}/*.csv", sfreq=256, axes="channels,samples")
    assert [each.label for each in found] == ["left"] * 5 + ["right"] * 5
    assert {(len(each.channels), each.seconds) for each in found} == {(4, 2)}


def test_a_git_lfs_pointer_is_named(inspect):
    (error,), _, _ = inspect("lfs_pointer")
    assert "is a Git LFS pointer" in str(error)
