"""Files, folders, globs and patterns."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spdnet_lightning.core.errors import DataWarning, InputError
from spdnet_lightning.data.paths import match_files
from spdnet_lightning.data.sources.files import Files


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


def fields(*patterns):
    return [match[1:] for match in match_files(patterns)]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


NAME = st.text("abXY019é", min_size=1, max_size=4)


@given(
    rows=st.lists(
        st.tuples(NAME, NAME, NAME, NAME),
        min_size=1,
        max_size=4,
        unique_by=lambda row: str(row).lower(),
    ),
    folder=st.text("a1 []()+^$-", min_size=1, max_size=6),
    joint=st.sampled_from(["/", "_", " ", "-[1]-", ".", "+"]),
    order=st.permutations(["{subject}", "{session}", "{run}", "{label}"]),
    suffix=st.sampled_from([".edf", ".EDF", ".Edf"]),
)
def test_a_pattern_gives_back_what_was_put_in(tmp_path_factory, rows, folder, joint, order, suffix):
    root, pattern = tmp_path_factory.mktemp("data"), f"{folder}/{joint.join(order)}"
    for subject, session, run, label in rows:
        touch(root, pattern.format(subject=subject, session=session, run=run, label=label) + suffix)
    assert sorted(fields(f"{root}/{pattern}.edf")) == sorted(rows)


def test_a_repeated_field_must_agree_and_may_then_touch_a_star(tmp_path):
    touch(tmp_path, "S01/S01R4.edf", "S01/S02R4.edf")
    assert fields("S{subject}/S{subject}R{run}.edf") == [("01", "1", "4", None)]
    assert fields("./S{Subject}/S{subject}*.edf") == [("01", "1", "1", None)]


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [
        ("S{subject}*.edf", "where {subject} starts or ends"),
        ("*{run}.edf", "where {run} starts or ends"),
        ("{subject}{run}.edf", "starts or ends"),
        ("S{subjet}.edf", "Did you mean 'subject'"),
        ("S{}.edf", "unknown field"),
        ("T*.edf", "holds S01R4.edf"),
    ],
)
def test_unclear_patterns_are_refused(tmp_path, pattern, cause):
    touch(tmp_path, "S01R4.edf")
    with pytest.raises(InputError, match=cause):
        fields(pattern)


def test_brackets_are_a_name_first_and_a_set_otherwise(tmp_path):
    touch(tmp_path, "a[12].edf", "a1.edf", "b1.edf", "b3.edf", "{x}.edf")
    for pattern, name in [("a[12]*", "a[12].edf"), ("b[12].edf", "b1.edf"), ("{x}.edf", "{x}.edf")]:
        assert [match.path.name for match in match_files([pattern])] == [name]


def test_a_folder_scan_reads_bids_names_and_skips_side_files(tmp_path):
    start = "run-9/sub-02/ses-a/eeg/sub-02_ses-a_"
    touch(tmp_path, *(start + end for end in ("run-10_eeg.vhdr", "run-2_eeg.vhdr", "events.tsv")))
    touch(tmp_path, "run-9/derivatives/sub-02_eeg.fif", "run-9/._a.edf", "run-9/a-eve.fif")
    assert fields("run-9") == [("02", "a", "2", None), ("02", "a", "10", None)]


def test_tables_beside_eeg_files_are_skipped_aloud(tmp_path):
    touch(tmp_path, "a.edf", "ages.csv")
    with pytest.warns(DataWarning, match=r"Skipped ages\.csv"):
        assert len(fields(".")) == 1
    assert match_files(["*.csv"])[0].path.name == "ages.csv"


def test_a_pattern_may_end_in_folders_and_no_file_counts_twice(tmp_path):
    touch(tmp_path, "rest/a.csv", "task/deep/a.csv")
    expected = [("1", "1", "1", "rest"), ("1", "1", "2", "task")]
    assert fields("{label}", f"{tmp_path}/**/*.csv") == expected


def test_subjects_and_runs_narrow_the_match(tmp_path):
    touch(tmp_path, "S007R04.edf", "S007R06.edf", "S010R04.edf")
    source = Files(path="S{subject}R{run}.edf", subjects=7, runs="4")
    assert [match.path.name for match in source.matches] == ["S007R04.edf"]
    assert len(source.model_copy(update={"runs": None}).matches) == 2
    with pytest.raises(InputError, match="`subjects` from: 007, 010"):
        Files(path="S{subject}R{run}.edf", subjects=8).subject_names()


def test_side_files_in_a_list_that_the_shell_made_are_skipped(tmp_path):
    touch(tmp_path, "a_raw.fif", "a-eve.fif", "labels.csv")
    with pytest.warns(DataWarning, match=r"Skipped a-eve\.fif"):
        assert len(fields("a-eve.fif", "a_raw.fif")) == 1
    assert len(fields("labels.csv")) == 1
