"""Spelling a library message's advice as flags.

Library code names a Python argument in backticks, as in "Set `window=[0, 4]`". The command line
shows "Set --data.source.window '[0, 4]'".
"""

import re
import shlex

_SECTIONS = {
    "data.source": "path events window step marker events_file sfreq scale channel_names decimal "
    "stream variable axes epoch_start subjects sessions runs kind dataset paradigm",
    "data": "channels reference notch band bands filter causal resample bad_trials test_share",
    "pipeline": "representation classifier training whiten recentre cross_channel reject",
}
_PREFIXES = {name: f"{section}." for section, names in _SECTIONS.items() for name in names.split()}
_ARGUMENT = re.compile(r"`([a-z][a-z0-9_.]*)(?:=([^`\n]+))?`")
_PYTHON_WORDS = {"True": "true", "False": "false", "None": "null"}
_own_flags: set[str] = set()


def set_own_flags(flags: set[str]) -> None:
    """Name the running command's plain flags, which win over a config key of the same name."""
    _own_flags.clear()
    _own_flags.update(flags)


def as_flags(message: str) -> str:
    """``message`` with each argument in backticks as the flag that sets it."""
    return _ARGUMENT.sub(_flag, message)


def _flag(match: re.Match[str]) -> str:
    name, value = match.groups()
    prefix = "" if name in _own_flags else _PREFIXES.get(name.partition(".")[0], "")
    if value is None:
        return f"--{prefix}{name}"
    value = value[1:-1] if re.fullmatch(r"'[^']*'|\"[^\"]*\"", value) else value
    return f"--{prefix}{name} {shlex.quote(_PYTHON_WORDS.get(value, value))}"
