"""Every released name imports, and takes every call that it took."""

import importlib
import inspect
import pkgutil
import tomllib
from inspect import Parameter
from pathlib import Path

import pytest

import spdnet_lightning as sl
from tests.released.releases import RELEASES, keyed, listed

HERE = Path(__file__).parent
POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def parameters(text):
    return list(inspect.signature(eval(f"lambda {text}: None")).parameters.values())


def current_parameters(name):
    target = pkgutil.resolve_name(f"spdnet_lightning.{name}")
    if fields := getattr(target, "model_fields", None):
        return [
            Parameter(key, Parameter.KEYWORD_ONLY, default=default_of(field))
            for key, field in fields.items()
        ]
    return [one for one in inspect.signature(target).parameters.values() if one.name != "self"]


def default_of(field):
    return Parameter.empty if field.is_required() else field.get_default(call_default_factory=True)


def breaks(released, current):
    """The arguments for which a call that fitted ``released`` now fails or means something else."""
    by_name = {new.name: new for new in current}
    in_order = [new.name for new in current if new.kind in POSITIONAL]

    def is_kept(position, old):
        if old.kind in VARIADIC:
            same_start = old.kind == Parameter.VAR_KEYWORD or len(in_order) == position
            return same_start and any(new.kind == old.kind for new in current)
        new = by_name.get(old.name)
        if new is None or new.kind not in (old.kind, Parameter.POSITIONAL_OR_KEYWORD):
            return False
        if old.kind in POSITIONAL and in_order.index(old.name) != position:
            return False
        if old.default is ...:
            return new.default is not Parameter.empty
        return old.default is Parameter.empty or new.default == old.default

    required = {n.name for n in current if n.default is Parameter.empty and n.kind not in VARIADIC}
    changed = [old.name for position, old in enumerate(released) if not is_kept(position, old)]
    return changed + sorted(required - {old.name for old in released})


@pytest.mark.parametrize(
    ("released", "current", "broken"),
    [
        ("a, b=1, *, c=2", "a=0, b=1, d=3, c=2, *, e=4", []),
        ("a, b=1", "a", ["b"]),
        ("a, b=1", "a, b=2", ["b"]),
        ("a, b=1", "a, c=0, b=1", ["b"]),
        ("a, b=1", "a, *, b=1", ["b"]),
        ("a, b=...", "a, b", ["b"]),
        ("a", "a, *, b", ["b"]),
        ("a, **b", "a", ["b"]),
        ("*a", "b=0, *a", ["a"]),
    ],
)
def test_the_comparison_allows_additions_and_finds_breaks(released, current, broken):
    assert breaks(parameters(released), parameters(current)) == broken


@pytest.mark.parametrize(("release", "package"), keyed("names"))
def test_names_are_exported(release, package):
    module = importlib.import_module(package)
    for name in RELEASES[release]["names"][package]:
        assert name in module.__all__
        assert callable(getattr(module, name))


@pytest.mark.parametrize(("release", "name"), keyed("arguments") + keyed("fields"))
def test_arguments_are_kept(release, name):
    text = (RELEASES[release]["arguments"] | RELEASES[release]["fields"])[name]
    assert breaks(parameters(text), current_parameters(name)) == []


def test_errors_and_warnings_keep_their_bases():
    assert issubclass(sl.InputError, ValueError)
    assert issubclass(sl.DataWarning, UserWarning)


def test_extras_and_the_script_keep_their_names():
    project = tomllib.loads((HERE.parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
    assert set(listed("extras")) <= set(project["optional-dependencies"])
    assert callable(pkgutil.resolve_name(project["scripts"]["spdnet-lightning"]))
