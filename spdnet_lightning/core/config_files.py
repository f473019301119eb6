"""Reading YAML configs, from a file or by the name of a shipped one, within limits of size."""

import itertools
import re
import textwrap
from pathlib import Path
from typing import Any

import yaml

from spdnet_lightning.core import limits
from spdnet_lightning.core.config import Description
from spdnet_lightning.core.errors import InputError, suggest, warn
from spdnet_lightning.core.text import decode

# Under these keys `010` and `yes` are the user's own names, not a number and a truth value.
_NAME_KEYS = frozenset(
    {"events", "channels", "classes", "reference", "subjects", "sessions", "runs", "path", "name"}
    | {"marker", "events_file", "channel_names", "stream", "variable"}
    | {"train_sessions", "test_sessions", "train_datasets", "people"}
)
# The keys of these mappings are the user's own, so their case is kept.
_FREE_KEYS = frozenset({"events", "reference", "bands", "arguments", "init_args", "grid"})
# Arguments of other libraries' classes, where a key such as `name` gets no special treatment.
_FOREIGN_KEYS = frozenset({"arguments", "init_args"})
_VERBATIM_KEYS = frozenset(
    {"path", "events_file", "marker", "stream", "out", "ckpt_path", "default_root_dir", "scheduler"}
)
_CHOICE_KEYS = frozenset({"kind", "filter", "bad_trials", "decimal"})
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_CURLY_QUOTES = re.compile(r"((?:^|[:,\[{]) *)[“„‘]([^“”‘’'\n]*)[”“’](?=$|[\s,:\]}])")
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def shipped_folder() -> Path:
    """The shipped configs: inside the package once installed, beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"


def find_config(name: str | Path) -> Path:
    """A config by path, or a shipped one as ``demo``, ``demo.yaml`` or ``configs/demo.yaml``."""
    if Path(name).is_file():
        return Path(name)
    shipped = {path.stem: path for path in sorted(shipped_folder().glob("*.yaml"))}
    stem = Path(name).as_posix().removeprefix("configs/").removesuffix(".yaml")
    if stem not in shipped:
        raise InputError(f"'{name}' is no file and no shipped config. {suggest(stem, shipped)}")
    return shipped[stem]


def read_config(name: str | Path) -> Description:
    """Read a config file, or a shipped config by name."""
    path = find_config(name)
    if path.stat().st_size > limits.MAX_CONFIG_BYTES:
        raise InputError(f"{path} is over 1 MB, which is too large for a config. Is it YAML?")
    config = parse_yaml(_without_title(decode(path.read_bytes(), path), path), str(path))
    if not isinstance(config, dict):
        raise InputError(f"{path} holds no 'key: value' settings. Start from configs/files.yaml.")
    return config


def _without_title(text: str, path: Path) -> str:
    """Blank the lines of prose above the first setting, so that line numbers still hold."""
    lines = re.sub(r"(?m)^```\w*$", "", text.rstrip("\x1a")).split("\n")
    filled = [n for n, line in enumerate(lines) if line.strip() and line.lstrip()[0] != "#"]
    for number, following in itertools.pairwise(filled):
        indents = [len(lines[n]) - len(lines[n].lstrip()) for n in (number, following)]
        if re.search(r"[:=]|^\s*[-%{\[]", lines[number]) or indents[1] > indents[0]:
            break
        warn(f"{path}, line {number + 1} is no setting, and was skipped as a title.")
        lines[number] = ""
    return "\n".join(lines)


def parse_yaml(text: str, origin: str, key: str = "") -> Any:
    """Parse ``text`` as the value of the dotted ``key``; ``origin`` names it in errors."""
    text = _CURLY_QUOTES.sub(r"\1'\2'", text)
    lines = [line.expandtabs(4).replace("\xa0", " ").rstrip() for line in text.split("\n")]
    try:
        root = yaml.compose(textwrap.dedent("\n".join(lines)), Loader=yaml.BaseLoader)
        return None if root is None else _Converter(origin).convert(root, tuple(key.split(".")))
    except RecursionError:
        raise _too_deep(origin) from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}" if mark else ""
        problem = getattr(error, "problem", None) or "unreadable character"
        raise InputError(
            f"{origin}{place} is not valid YAML: {problem}. Check brackets, quotes and indents."
        ) from None


def is_verbatim(key: str) -> bool:
    """Whether ``--key`` takes its text as typed, as a path must, whatever braces it holds."""
    return key.rpartition(".")[2] in _VERBATIM_KEYS


def parse_flag(key: str, text: str) -> Any:
    """Parse the value of ``--key``."""
    is_list = key.rpartition(".")[2] == "path" and text.startswith("[") and text.endswith("]")
    return text if is_verbatim(key) and not is_list else parse_yaml(text, f"--{key}", key)


def dump_config(config: Description) -> str:
    """YAML that :func:`parse_yaml` reads back to the same values."""
    return yaml.safe_dump(config, sort_keys=False, allow_unicode=True, default_flow_style=None)


def _too_deep(origin: str) -> InputError:
    return InputError(
        f"{origin} is nested more than {limits.MAX_CONFIG_DEPTH} levels deep. Flatten it, and "
        "check that no alias refers to itself."
    )


class _Converter:
    """Turns YAML nodes into values, counting them so that aliases cannot explode."""

    def __init__(self, origin: str) -> None:
        self.origin = origin
        self.count = 0

    def convert(self, node: yaml.Node, keys: tuple[str, ...]) -> Any:
        self.count += 1
        if len(keys) > limits.MAX_CONFIG_DEPTH:
            raise _too_deep(self.origin)
        if self.count > limits.MAX_CONFIG_VALUES:
            raise InputError(
                f"{self.origin} expands to over {limits.MAX_CONFIG_VALUES} values. "
                "Use fewer aliases."
            )
        if isinstance(node, yaml.SequenceNode):
            return [self.convert(item, (*keys, "")) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, keys)
        if _FOREIGN_KEYS.intersection(keys):
            return _scalar(node, is_name=False)
        if _is_choice(keys[-1], node.value):
            return node.value.lower()
        return _scalar(node, is_name=not _NAME_KEYS.isdisjoint(keys))

    def _mapping(self, node: yaml.MappingNode, keys: tuple[str, ...]) -> Description:
        inherited: Description = {}
        values: Description = {}
        for key_node, value_node in node.value:
            place = f"{self.origin}, line {key_node.start_mark.line + 1}"
            if not isinstance(key_node, yaml.ScalarNode):
                raise InputError(f"{place}: put quotes round a value that holds {{ }} or [ ].")
            key = key_node.value if _FREE_KEYS.intersection(keys) else key_node.value.lower()
            if key in values:
                raise InputError(f"{place}: '{key}' is set twice. Keep one.")
            value = self.convert(value_node, (*keys, key))
            parents = value if isinstance(value, list) else [value]
            if key == "<<" and all(isinstance(parent, dict) for parent in parents):
                for parent in parents:
                    inherited = parent | inherited
            else:
                values[key] = value
        return inherited | values


def _is_choice(key: str, text: str) -> bool:
    """Whether a value is one of our own words, in which case does not matter."""
    if key == "reference":
        return text.lower() in ("average", "laplacian")
    return key in _CHOICE_KEYS and text.isidentifier() and text.lower() != "null"


def _scalar(node: Any, is_name: bool) -> Any:
    text: str = node.value
    if node.style:
        return text
    if text.lower() in ("", "~", "null"):
        return None
    if is_name:
        return text
    if _NUMBER.fullmatch(text):
        return int(text) if text.lstrip("+-").isdigit() else float(text)
    return _TRUTH.get(text.lower(), text)
