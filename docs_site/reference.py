"""The reference pages, written from the command line, the configs and the docstrings."""

import contextlib
import importlib
import inspect
import io
import json
import re
from collections.abc import Iterator

import griffe
from pydantic import BaseModel

from spdnet_lightning import representations
from spdnet_lightning.cli.main import COMMANDS, main
from spdnet_lightning.core.config import import_class
from spdnet_lightning.data import sources
from spdnet_lightning.models import pipeline as pipelines
from spdnet_lightning.models.decoder.model_file import CLASSIFIER_KINDS
from spdnet_lightning.models.training import TrainingConfig
from spdnet_lightning.online.config import OnlineConfig
from spdnet_lightning.pipelines.data_config import HeldOutDataConfig
from spdnet_lightning.study.config import StudyConfig
from spdnet_lightning.workflows.run_config import RunConfig

PUBLIC_MODULES = ("spdnet_lightning", "spdnet_lightning.callbacks", "spdnet_lightning.layers")


def _commands() -> Iterator[str]:
    for name in COMMANDS:
        with contextlib.redirect_stdout(text := io.StringIO()), contextlib.suppress(SystemExit):
            main([name, "--help"])
        yield f"## {name}\n\n```text\n{text.getvalue()}```"


def _python() -> Iterator[str]:
    for name in PUBLIC_MODULES:
        module = importlib.import_module(name)
        yield f"## {name}"
        for member in (getattr(module, key) for key in module.__all__):
            yield f"::: {member.__module__}.{member.__name__}"
    yield "## Extending and analysing"
    yield "::: spdnet_lightning.representations.base.Representation"
    yield "::: spdnet_lightning.explain.gradcam.LayerGradCamPlusPlus"
    yield "::: spdnet_lightning.results.statistics"


def _config() -> Iterator[str]:
    sections = {
        "A run: `fit`, `validate`, `test`": RunConfig,
        "A study: `benchmark`": StudyConfig,
        "Live decoding: `stream`": OnlineConfig,
        "`data`": HeldOutDataConfig,
        "`pipeline`": pipelines.PipelineConfig,
        "`pipeline.training`": TrainingConfig,
    }
    for title, schema in sections.items():
        yield f"## {title}\n\n{_keys(schema)}"
    parts = {
        "data.source": sources.KINDS,
        "pipeline.representation": representations.KINDS,
        "pipeline.classifier": CLASSIFIER_KINDS,
    }
    for key, kinds in parts.items():
        yield f"## `{key}`"
        for kind, path in kinds.items():
            cls = import_class(path)
            summary = _plain((inspect.getdoc(cls) or "").split("\n\n")[0])
            yield f"### `kind: {kind}`\n\n{summary}\n\n{_keys(getattr(cls, 'Options', cls))}"
    yield "## Named pipelines"
    for path in sorted(pipelines.NAMED_PIPELINES.glob("*.yaml")):
        yield f"**{path.stem}**\n\n```yaml\n{path.read_text('utf-8')}```"


def _keys(schema: type[BaseModel]) -> str:
    """A table of each key's default and meaning. An undescribed key fails the build."""
    meanings = {
        attribute.name: attribute.description
        for base in reversed(schema.__mro__)
        if base.__module__.startswith("spdnet_lightning")
        for section in griffe.Docstring(base.__doc__ or "").parse("google", warnings=False)
        if section.kind.value in ("attributes", "parameters")
        for attribute in section.value
    }
    rows = []
    for key, field in schema.model_fields.items():
        if key not in meanings:
            raise SystemExit(f"The docstring of {schema.__name__} does not describe {key}.")
        default = field.get_default(call_default_factory=True)
        if field.is_required():
            shown = "required"
        elif default is None or isinstance(default, BaseModel):
            shown = ""
        else:
            shown = f"`{json.dumps(default, default=str)}`"
        rows.append(f"| `{key}` | {shown} | {_plain(meanings[key])} |")
    return "\n".join(["| Key | Default | Meaning |", "|---|---|---|", *rows]) if rows else ""


def _plain(text: str) -> str:
    """One line of Markdown from a piece of docstring."""
    return re.sub(r":\w+:`~?(?:\w+\.)*(\w+)`", r"`\1`", " ".join(text.split())).replace("|", "\\|")


WRITERS = {"commands.md": _commands, "config.md": _config, "python.md": _python}
