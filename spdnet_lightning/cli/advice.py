"""Spelling a library message's advice as the flags of the running command.

Library code names a Python argument in backticks, as in "Set `window=[0, 4]`". The command line
shows "Set --data.source.window '[0, 4]'".
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from spdnet_lightning.core.errors import ARGUMENT, Advised
from spdnet_lightning.core.text import shell_word

_TOP_SECTIONS = ("data", "pipeline", "trainer", "model", "optimizer", "lr_scheduler")
_APPLY_A_MODEL = ("predict", "explain", "calibrate", "stream", "practice", "export")
_PYTHON_WORDS = {"True": "true", "False": "false", "None": "null"}


def _sections() -> Iterator[tuple[str, Collection[str]]]:
    """The keys of each section of a config. Those that need torch to be imported come last."""
    from spdnet_lightning import Files, Moabb, Preprocessing

    yield "data.source", {"kind", *Files.model_fields, *Moabb.model_fields} - {"name"}
    yield "data", Preprocessing.model_fields
    yield "trainer", ("accelerator", "precision")

    from spdnet_lightning.models.pipeline import PipelineConfig
    from spdnet_lightning.pipelines.data_config import HeldOutDataConfig

    yield "data", HeldOutDataConfig.model_fields.keys() - {"source"}
    yield "pipeline", PipelineConfig.model_fields.keys() - {"name"}


@dataclass(frozen=True)
class Advice:
    """Rewrites messages for one command.

    Attributes:
        command: The command's name.
        own_flags: Its plain flags, which win over a config key of the same name.
    """

    command: str = "fit"
    own_flags: frozenset[str] = frozenset()

    def __call__(self, message: str | Exception) -> str:
        """``message`` with each argument in backticks as the flag that sets it."""
        if isinstance(message, Advised) and any(map(self._is_fixed_by_model, message.settings)):
            message = message.for_trained_model()
        return ARGUMENT.sub(self._spell, str(message))

    def key(self, name: str) -> str | None:
        """The flag or config key that the argument ``name`` means, if there is one."""
        head = name.partition(".")[0]
        if head in self.own_flags or (head in _TOP_SECTIONS and head != name):
            return name
        return next((f"{section}.{name}" for section, keys in _sections() if head in keys), None)

    def _is_fixed_by_model(self, name: str) -> bool:
        key = self.key(name) or ""
        return self.command in _APPLY_A_MODEL and "." in key and not key.startswith("data.source.")

    def _spell(self, match: re.Match[str]) -> str:
        name, value = match.groups()
        if (key := self.key(name)) is None:
            return match[0]
        if value is not None:
            value = value[1:-1] if re.fullmatch(r"'[^']*'|\"[^\"]*\"", value) else value
            value = _PYTHON_WORDS.get(value, value)
        if self.command == "benchmark" and key.startswith("pipeline."):
            # A study has several pipelines, and no flag reaches into one.
            setting = key.removeprefix("pipeline.") + (f": {value}" if value else "")
            return f"'{setting}' in the pipeline's entry"
        return f"--{key}" if value is None else f"--{key} {shell_word(value)}"


_running = Advice()


def set_command(name: str, usage: str) -> None:
    """Name the running command, with the usage line that lists its plain flags."""
    global _running
    _running = Advice(name, frozenset(re.findall(r"--(\w+)", usage)))


def as_flags(message: str | Exception) -> str:
    """``message`` with its advice spelled for the running command."""
    return _running(message)
