"""Configs mean the same however they were saved, and stay within their limits."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spdnet_lightning import Files, Preprocessing
from spdnet_lightning.core.config import Config, merge
from spdnet_lightning.core.config_files import dump_config, parse_yaml, read_config
from spdnet_lightning.core.errors import DataWarning, InputError

TEXT = """data:
    filter: iir
    band: [8, 3e1]
    causal: yes
    events: {010: 'pié', T1: no}
"""
VALUES = {"filter": "iir", "band": [8, 30], "causal": True, "events": {"010": "pié", "T1": "no"}}


class Data(Files, Preprocessing): ...


class Run(Config):
    data: Data
    channels: list[str]
    rate: float


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]
)
@pytest.mark.parametrize(
    "change",
    [
        ("\n", "\r\n"),
        ("\n", "\r"),
        ("\n", " \n\n"),
        ("    ", "\t"),
        (" ", "\xa0"),
        ("filter: iir", "Filter: IIR"),
        ("'pié'", "“pié”"),
    ],
)
def test_the_way_of_saving_changes_nothing(tmp_path, encoding, change):
    (tmp_path / "a.yaml").write_bytes(TEXT.replace(*change).encode(encoding))
    assert merge(Run, tmp_path / "a.yaml") == {"data": VALUES}


def test_a_title_is_skipped_aloud(tmp_path):
    (tmp_path / "a.yaml").write_text(f"My study\n\n{TEXT}", "utf-8")
    with pytest.warns(DataWarning, match="line 1"):
        assert merge(Run, tmp_path / "a.yaml") == {"data": VALUES}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a: 1\na: 2", "line 2: 'a' is set twice"),
        ("data: {band: 1, Band: 2}", "'data.band' is set twice"),
        ("a: [1\nb: 2", "line 2 is not valid YAML"),
        ("data\n  band: 1", "line 2 is not valid YAML"),
        ("path: {subject}/a.edf", "not valid YAML"),
        ("just words", "no 'key: value' settings"),
        ("a: &a [*a]", "nested more than"),
        ("a: " + "[" * 600, "nested more than"),
        ("#" * 2**21, "over 1 MB"),
        (
            "k0: &k0 1\n" + "".join(f"k{n + 1}: &k{n + 1} [{f'*k{n},' * 9}]\n" for n in range(9)),
            "aliases",
        ),
    ],
    ids=lambda value: value[:20],
)
def test_faulty_configs_are_refused_with_the_cause(tmp_path, text, cause):
    (tmp_path / "a.yaml").write_text(text)
    with pytest.raises(InputError, match=cause):
        merge(Run, tmp_path / "a.yaml")


def test_shipped_configs_are_found_by_name():
    assert read_config("files") == read_config("configs/files.yaml")
    with pytest.raises(InputError, match="Did you mean 'files'"):
        read_config("file")


def test_merged_mappings_yield_to_earlier_ones_and_to_own_keys():
    merged = parse_yaml("a: &a {x: 1, y: 1}\nb: &b {y: 2, z: 2}\nc: {<<: [*a, *b], x: 3}", "")
    assert merged["c"] == {"x": 3, "y": 1, "z": 2}


@given(
    st.lists(st.text("01e.:#' -_yesnulé“”{", max_size=8)),
    st.floats(allow_nan=False, allow_infinity=False),
)
def test_a_dumped_config_reads_back(names, number):
    config = {"channels": names, "rate": number, "causal": False, "band": None}
    assert merge(Run, parse_yaml(dump_config(config), "")) == config
