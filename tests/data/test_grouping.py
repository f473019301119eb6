"""Files that are pooled though their names say otherwise."""

import re

import pytest

from spdnet_lightning import Files
from tests.data.helpers import notes
from tests.data.test_paths import touch


@pytest.fixture
def told(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def match(names, path="d"):
        touch(tmp_path / "d", *names.split())
        with notes() as texts:
            assert Files(path=path).matches
        return texts

    return match


def advised(note):
    return Files(path=re.search("`path='(.*)'`", note)[1])


@pytest.mark.parametrize(
    ("names", "people"),
    [
        ("S001/S001R04.edf S001/S001R08.edf S002/S002R04.edf", "001 002"),
        ("A01T.gdf A01E.gdf A02T.gdf", "01 02"),
        ("Subject00_1.edf Subject00_2.edf Subject01_1.edf", "00 01"),
        ("day1/participant_3.csv day2/participant_10.csv", "3 10"),
        ("ana/run1.xdf bo/run1.xdf chen/run2.xdf", "ana bo chen"),
    ],
)
def test_pooled_people_get_a_pattern_that_parts_them(told, names, people):
    (note,) = told(names)
    with notes() as again:
        assert advised(note).subject_names() == people.split()
        assert len(advised(note).matches) == len(names.split())
    assert not again


def test_the_pattern_keeps_the_fields_that_were_given(told):
    (note,) = told("p1_left.csv p1_right.csv p2_left.csv", "d/*_{label}.csv")
    assert "d/p{subject}_{label}.csv" in note


def test_irregular_names_get_the_advice_in_words(told):
    assert "put {subject} in the path" in told("s1.edf s2_again.edf")[0]


@pytest.mark.parametrize(
    ("names", "path"),
    [
        ("S001R04.edf S001R08.edf S001R12.edf", "d"),
        ("session1/run1.edf session2/run1.edf session3/run1.edf", "d"),
        ("OpenBCI-2024-01-02.txt OpenBCI-2024-01-03.txt OpenBCI-2024-02-03.txt", "d"),
        ("left/1.csv right/1.csv rest/1.csv", "d/{label}/*.csv"),
        ("sub-1_task-a_eeg.edf sub-2_task-a_eeg.edf", "d"),
        ("sub-1_task-a_eeg.edf sub-1_task-b_eeg.edf", "d/*task-{label}_eeg.edf"),
        ("s1.edf s2.edf", "d/s{session}.edf"),
        ("class1.csv class2.csv class3.csv", "d"),
    ],
)
def test_one_persons_files_get_no_note(told, names, path):
    assert told(names, path) == []


def test_two_bids_tasks_get_a_pattern_for_one(told):
    names = [f"sub-{n}/eeg/sub-{n}_task-{task}_eeg.edf" for n in "12" for task in ("mi", "mi2")]
    (note,) = told(" ".join(names))
    assert "tasks mi, mi2" in note
    assert [match.path.name for match in advised(note).matches] == [n[10:] for n in names[::2]]


def test_a_label_of_several_words_is_not_taken_for_a_person(told):
    names = [f"{label}.day{day}.csv" for label in ("calm", "not_calm", "sleep") for day in "12"]
    assert told(" ".join(names), "d/{label}.*.csv") == []
