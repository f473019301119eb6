"""Advice names an argument that Python takes, and a flag that the running command takes."""

import argparse
import ast
import importlib
import re
from pathlib import Path

import pytest

import spdnet_lightning as sl
from spdnet_lightning.cli.advice import Advice
from spdnet_lightning.core.errors import ARGUMENT
from spdnet_lightning.models.pipeline import PipelineConfig
from spdnet_lightning.pipelines.data_config import HeldOutDataConfig

PACKAGE = Path(sl.__file__).parent
TREES = {
    path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py")
}
FLAG = re.compile(r"(?<![\w(-])--[a-z][\w.]*(?![\w.-]*:)")  # CSS variables end in a colon.
# One writes a whole command line for the user to copy, and the other is a script of its own.
SPELL_COMMANDS = ("workflows/inspect.py", "workflows/pretrain.py")


def messages(tree):
    """Each string that is no docstring, with X for what is filled in."""
    skipped = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        if isinstance(node, ast.JoinedStr):
            skipped.update(map(id, node.values))
            yield "".join(p.value if isinstance(p, ast.Constant) else "X" for p in node.values)
        elif isinstance(getattr(node, "value", None), str) and id(node) not in skipped:
            yield node.value


LIBRARY = [(f, text) for f, tree in TREES.items() if f[:4] != "cli/" for text in messages(tree)]
NAMED = {(file, name) for file, text in LIBRARY for name, _ in ARGUMENT.findall(text)}


def advice_for(command):
    module = importlib.import_module(f"spdnet_lightning.cli.{command}")
    module.add_arguments(parser := argparse.ArgumentParser())
    return Advice(command, frozenset(re.findall(r"--(\w+)", parser.format_usage())))


def test_no_library_message_holds_a_flag():
    found = [(f, FLAG.findall(text)) for f, text in LIBRARY if f not in SPELL_COMMANDS]
    assert [(file, flags) for file, flags in found if flags] == []


def test_each_advised_name_is_an_argument_a_field_or_a_flag():
    nodes = [node for tree in TREES.values() for node in ast.walk(tree)]
    known = {node.arg for node in nodes if isinstance(node, ast.arg | ast.keyword)}
    known |= {getattr(node.target, "id", "") for node in nodes if isinstance(node, ast.AnnAssign)}
    # Code that serves only the command line may name a flag that Python has no word for.
    known |= advice_for("stream").own_flags
    assert len(NAMED) > 50
    assert [(f, name) for f, name in sorted(NAMED) if not set(name.split(".")) <= known] == []


def test_each_advised_setting_becomes_the_key_that_sets_it():
    sections = {
        "data.source": {"kind", *sl.Files.model_fields, *sl.Moabb.model_fields} - {"name"},
        "data": set(HeldOutDataConfig.model_fields) - {"source"},
        "trainer": {"accelerator", "precision"},
        "pipeline": set(PipelineConfig.model_fields) - {"name"},
    }
    advice = advice_for("fit")
    for file, name in sorted(NAMED):
        head = name.partition(".")[0]
        keys = [f"{section}.{name}" for section, names in sections.items() if head in names]
        if keys or "." in (advice.key(head) or ""):
            assert advice.key(name) in keys, (file, name)


@pytest.mark.parametrize("command", ["predict", "explain", "calibrate", "stream"])
def test_a_command_that_applies_a_model_advises_only_its_own_flags(command):
    advice = advice_for(command)
    for _, name in NAMED:
        for flag in FLAG.findall(advice(sl.InputError("It failed.", f"Set `{name}`."))):
            assert flag.startswith("--data.source.") or flag[2:].split(".")[0] in advice.own_flags


@pytest.mark.parametrize(
    ("command", "message", "shown"),
    [
        ("fit", "Set `window=[0, 4]`.", "Set --data.source.window '[0, 4]'."),
        (
            "fit",
            "Set `filter='iir'`, `whiten=True`.",
            "Set --data.filter iir, --pipeline.whiten true.",
        ),
        ("fit", "Pass `trusted`.", "Pass `trusted`."),
        ("stream", "Set `recentre`.", "Set --recentre."),
        ("stream", "Late. Fit it with `causal=True`.", "Late. Fit it with --data.causal true."),
        ("benchmark", "Set `whiten=True`.", "Set 'whiten: true' in the pipeline's entry."),
    ],
)
def test_spelling(command, message, shown):
    assert advice_for(command)(message) == shown
