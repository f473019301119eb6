import numpy as np
import pytest

from spdnet_lightning.data.channels import mirror_channels, position
from spdnet_lightning.data.labels import are_left_and_right


@pytest.mark.parametrize(
    "classes",
    ["left right", "right_hand left_hand", "LeftHand RightHand", "L R", "LEFTHAND RIGHTHAND"],
)
def test_classes_that_mirror(classes):
    assert are_left_and_right(classes.split())


@pytest.mark.parametrize(
    "classes",
    ["left_hand right_foot", "right wrong", "T1 T2", "feet left right", "cleft bright", "up UP"],
)
def test_classes_that_do_not(classes):
    assert not are_left_and_right(classes.split())


def test_twins_lie_opposite_each_other_on_mnes_montage():
    names = "Fp1 Fp2 AF7 AF8 FT9 FT10 T3 T4 C5 C6 Cz FCC3h FCC4h PO7 PO8 O1 O2 Iz"
    for name, twin in mirror_channels(names.split()).items():
        assert np.linalg.norm(position(name) * [-1, 1, 1] - position(twin)) < 0.01


def test_decorated_and_bipolar_names_pair_up():
    assert mirror_channels(["EEG C3-REF", "c4.."])["c4.."] == "EEG C3-REF"
    assert mirror_channels(["FC3-CP3", "FC4-CP4"])["FC3-CP3"] == "FC4-CP4"


def test_one_lost_electrode_is_tolerated():
    assert mirror_channels(["F3", "F4", "C3", "Cz", "C4", "P3"])["P3"] == "P3"


@pytest.mark.parametrize(
    "channels",
    [["1", "2"], ["Fz", "Cz"], ["C3", "Cz", "CP4"], [f"C{n}" for n in range(1, 33)]],
    ids=["unnamed", "midline", "lopsided", "biosemi"],
)
def test_montages_without_a_mirror(channels):
    assert mirror_channels(channels) is None
