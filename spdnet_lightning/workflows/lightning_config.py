"""The sections of a config that Lightning's own command-line parser reads."""

import copy
import inspect
import re
from collections.abc import Sequence

import geoopt  # noqa: F401  The parser finds RiemannianAdam by its short name once it is imported.
from jsonargparse import ArgumentError, Namespace
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.cli import LightningArgumentParser, LRSchedulerTypeTuple
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from torch.optim import Optimizer

from spdnet_lightning.core.config import Description, class_path
from spdnet_lightning.core.errors import InputError, first_line, listing, suggest
from spdnet_lightning.module import SPDNetModule
from spdnet_lightning.pipelines.trainer import as_list, build_trainer, seeded_and_quiet

SECTIONS = ("trainer", "model", "optimizer", "lr_scheduler")
# Values that Lightning takes and a run cannot: a pattern for them, and what to do.
_UNUSABLE = {
    "precision": (r".*16.*|transformer.*", "The SPD layers need float64, so leave it out."),
    "strategy": (r".*(spawn|fork|notebook).*", "Use ddp, from the command line or a script."),
    "barebones": ("True", "Use `trainer.logger=false`."),
    **dict.fromkeys(
        ("max_epochs", "max_steps", "limit_train_batches"),
        (r"0(\.0)?", "Nothing would be trained. To score a model, use the test command."),
    ),
}
_PARSER_ERRORS = (ArgumentError, ValueError, TypeError, KeyError, MisconfigurationException)


def resolve(
    section: str, value: Description | str | None, flags: Sequence[str] = ()
) -> Description:
    """A section with LightningCLI's ``flags`` applied, and its classes named in full."""
    parser = _parser(section)
    if section == "model":
        value = _with_class(value)
    try:
        given = {} if value is None else {section: copy.deepcopy(value)}
        parsed = parser.parse_object(given, defaults=False)
        parsed = parser.parse_args(list(flags), namespace=parsed, defaults=False)
        return _plain(parsed.as_dict().get(section))
    except _PARSER_ERRORS as error:
        raise InputError(f"Lightning refuses '{section}': {_reason(error)}") from error


def trainer_arguments(settings: Description, monitored: Sequence[str]) -> Description:
    """Keyword arguments that ``lightning.Trainer`` accepts, with classes instantiated.

    ``monitored`` names the values that the run will offer to callbacks.
    """
    known = inspect.signature(Trainer).parameters
    for key, value in settings.items():
        if key not in known:
            raise InputError(f"Unknown setting 'trainer.{key}'. {suggest(key, known)}")
        if key in _UNUSABLE and re.fullmatch(_UNUSABLE[key][0], str(value)):
            raise InputError(f"'trainer.{key}' cannot be {value!r}. {_UNUSABLE[key][1]}")
    parser = _parser("trainer")
    _try_out(_instantiated(parser, settings))
    arguments = _instantiated(parser, settings)
    for callback in as_list(arguments.get("callbacks")):
        check_monitor(type(callback).__name__, str(getattr(callback, "monitor", None)), monitored)
    return arguments


def check_monitor(watcher: str, name: str, monitored: Sequence[str]) -> None:
    """Refuse to watch a score that the run will not log."""
    if name.startswith(("train_", "val_")) and name not in monitored:
        raise InputError(
            f"{watcher} cannot monitor {name}: this run offers {listing(monitored)}. "
            "Validation needs a `training.validation_share` above 0."
        )


def _parser(section: str) -> LightningArgumentParser:
    parser = LightningArgumentParser(exit_on_error=False, default_env=False)
    if section == "trainer":
        parser.add_class_arguments(Trainer, section, instantiate=False, fail_untyped=False)
    elif section == "model":
        # The pipeline and the data supply these.
        supplied = {"n_classes", "size", "network", "pipeline", "optimizer", "lr_scheduler", "loss"}
        parser.add_subclass_arguments(LightningModule, section, skip=supplied, fail_untyped=False)
    elif section == "optimizer":
        parser.add_optimizer_args((Optimizer,), section)
    else:
        parser.add_lr_scheduler_args(LRSchedulerTypeTuple, section)
    return parser


def _with_class(model: Description | str | None) -> Description | str:
    """As in a LightningCLI made for one class, the module's arguments may stand alone."""
    if isinstance(model, str) or (model and "class_path" in model):
        return model
    arguments = (model or {}).get("init_args", model or {})
    return {"class_path": class_path(SPDNetModule), "init_args": arguments}


def _plain(value: object) -> Description:
    if isinstance(value, Namespace):
        value = value.as_dict()
    if isinstance(value, dict):
        return {key: _plain(one) for key, one in value.items()}
    return [_plain(one) for one in value] if isinstance(value, list | tuple) else value  # type: ignore[return-value]


def _reason(error: Exception) -> str:
    """The parser's messages list every type that a value fails to be; the most telling line."""
    lines = [line.strip(" -") for line in str(error).splitlines() if line.strip()]
    telling = [
        line for line in lines if re.search("required|not accepted|not expected|import", line)
    ]
    return (telling or lines)[0][:200].rstrip(".") + ". See its class for what it takes."


def _instantiated(parser: LightningArgumentParser, settings: Description) -> Description:
    arguments = {}
    for key, value in settings.items():
        try:
            # The parser rewrites what it is given, and the config is still to be saved.
            parsed = parser.parse_object({"trainer": {key: copy.deepcopy(value)}})
            arguments[key] = parser.instantiate(parsed).trainer[key]
        except _PARSER_ERRORS as error:
            raise InputError(f"'trainer.{key}' cannot be {value!r}: {_reason(error)}") from error
    return arguments


def _try_out(arguments: Description) -> None:
    """Let the Trainer judge the values now, before any data is read or any folder made."""
    try:
        with seeded_and_quiet():
            build_trainer(**{"accelerator": "auto", **arguments})
    except InputError:
        raise
    except (ValueError, TypeError, RuntimeError, ImportError, MisconfigurationException) as error:
        raise InputError(
            f"Lightning refuses the 'trainer' settings: {first_line(error)}"
        ) from error
