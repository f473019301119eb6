"""Every key of a config is a flag, and means the same there as in a file."""

import argparse
import re
from pathlib import Path

import pytest
import yaml

from spdnet_lightning.cli.flags import add_settings, parse_command
from spdnet_lightning.core.config import Config, Names, parse
from spdnet_lightning.online.config import OnlineConfig
from spdnet_lightning.online.practice.config import PracticeConfig
from spdnet_lightning.representations.base import Representation
from spdnet_lightning.study.config import StudyConfig
from spdnet_lightning.workflows.run_config import RunConfig


class Own(Representation):
    class Options(Config):
        nFilters: int = 1
        picks: Names = ()
        extra: dict = {}


def printed(cli, *words):
    result = cli("fit", "--data.source.path", "a.edf", *words, "--print_config")
    assert result.returncode == 0, result.stderr
    return yaml.safe_load(result.stdout)


def at(config, key):
    for name in key.split("."):
        config = config[name]
    return config


@pytest.mark.parametrize("spelling", ["flag", "file"])
@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("data.channels", "[1, 010, yes, 1.50, true]", ["1", "010", "yes", "1.50", "true"]),
        ("data.reference", "Average", "average"),
        ("data.band", "null", None),
        ("data.source.events", "{13: 1, Off: no}", {"13": "1", "Off": "no"}),
        ("data.source.marker", "007", "007"),
        ("data.source.sfreq", "2.5e2", 250),
        ("pipeline.representation.embedded_channels", "[01, 02]", ["01", "02"]),
        ("pipeline.representation.order", "010", 10),
        ("pipeline.whiten", "Yes", True),
        ("trainer.default_root_dir", "010", "010"),
        ("trainer.max_epochs", "010", 10),
    ],
)
def test_a_value_is_read_as_its_setting_s_type_asks(cli, spelling, key, text, value):
    *sections, leaf = key.split(".")
    nested = "".join(f"{name}: {{" for name in sections) + f"{leaf}: {text}" + "}" * len(sections)
    Path("given.yaml").write_text(nested)
    words = [f"--{key}", text] if spelling == "flag" else ["--config", "given.yaml"]
    assert at(printed(cli, *words), key) == value


@pytest.mark.parametrize("text", ["{stem}.tsv", "a #1: b.tsv", "[old] events.tsv"])
def test_a_path_after_a_flag_needs_no_quotes(cli, text):
    assert at(printed(cli, "--data.source.events_file", text), "data.source.events_file") == text


def test_the_options_of_a_part_of_one_s_own_keep_their_case_and_their_types(cli):
    options = "nFilters: 03, Picks: [01], extra: {channels: 03, Kind: Big}"
    Path("given.yaml").write_text(
        f"pipeline: {{representation: {{kind: {__name__}.Own, {options}}}}}"
    )
    found = at(printed(cli, "-c", "given.yaml"), "pipeline.representation")
    assert (found["nFilters"], found["picks"]) == (3, ["01"])
    assert found["extra"] == {"channels": 3, "Kind": "Big"}


def test_a_flag_replaces_a_file_s_events_and_changes_its_other_mappings(cli):
    source = "{kind: moabb, dataset: A, events: {a: b}, arguments: {x: 1}}"
    Path("given.yaml").write_text(f"data: {{source: {source}}}")
    flags = ["--data.source.events", "{c: d}", "--data.source.arguments", "{y: 2}"]
    found = yaml.safe_load(cli("fit", "-c", "given.yaml", *flags, "--print_config").stdout)
    assert at(found, "data.source.events") == {"c": "d"}
    assert at(found, "data.source.arguments") == {"x": 1, "y": 2}


@pytest.mark.parametrize(
    ("command", "schema"),
    [
        ("fit", RunConfig),
        ("benchmark", StudyConfig),
        ("stream", OnlineConfig),
        ("practice", PracticeConfig),
    ],
)
def test_help_explains_each_key_of_a_command_s_config(cli, command, schema):
    text = cli(command, "--help").stdout
    for key in schema.model_fields:
        assert re.search(rf"\n  --{key}\b(, \S+| [A-Z,]+)\s\s+[^\s-]", text), key


@pytest.mark.parametrize(
    ("words", "learn"),
    [("--learn M", True), ("M --learn", True), ("--learn false M", False), ("--no-learn M", False)],
)
def test_a_switch_takes_a_truth_value_but_no_other_word(words, learn):
    parser = argparse.ArgumentParser()
    parser.add_argument("model")
    add_settings(parser, "online.config.OnlineConfig")
    arguments, _ = parse_command(parser, "stream", words.split())
    assert (arguments.model, parse(OnlineConfig, arguments.settings).learn) == ("M", learn)
