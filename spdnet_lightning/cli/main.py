"""The entry point. A command's module is imported only when that command runs."""

import argparse
import gc
import importlib
import os
import re
import sys
import threading
from collections.abc import Sequence
from typing import Any, NoReturn

from spdnet_lightning import __version__
from spdnet_lightning.cli.advice import as_flags, set_command
from spdnet_lightning.cli.console import print_in_any_encoding, say_error, showing_notes
from spdnet_lightning.core.errors import InputError, spelling
from spdnet_lightning.core.files import NO_ROOM
from spdnet_lightning.core.limits import reuse_freed_memory

PROGRAM = "python -m spdnet_lightning"
_DESCRIPTION = (
    "Decode EEG from few electrodes and few trials. To see a first result, run fit --config demo. "
    "To start on your own recordings, run inspect. Each command has a --help of its own."
)
COMMANDS = {
    "fit": "train a pipeline, score it on held-out trials and write a run folder",
    "validate": "score a trained model on its validation trials",
    "test": "score a trained model on its held-out trials",
    "inspect": "show what recordings hold, and a fit command to start from",
    "predict": "apply a model to recordings",
    "explain": "write a report on what a model uses in recordings",
    "calibrate": "adapt a model to a new person or day",
    "benchmark": "compare pipelines over every fold of a study",
    "report": "draw the report of a benchmark or run again",
    "stream": "decode a live stream, or replay a recording",
    "practice": "record cued trials with feedback, from a headset or a simulator",
    "export": "write a model as an ONNX graph or a torch program",
    "simulate": "write simulated motor-imagery recordings",
}
_MODULES = {"validate": "fit", "test": "fit"}
_OPEN_NO_MODEL = ("inspect", "simulate", "benchmark")
_TORCH_OUT_OF_MEMORY = re.compile("can't allocate memory|not enough memory|out of memory")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}. See: {self.prog} --help\n")


def program() -> NoReturn:
    """Run the command line as a process of its own."""
    # The libraries make a million lasting objects. Searching those for garbage, again and again
    # as they load and once more at exit, would take a second or two.
    gc.set_threshold(100_000)
    reuse_freed_memory()
    threading.excepthook = _unless_the_disk_is_full
    if sys.argv[1:2] == ["predict"]:
        # On import, geoopt compiles TorchScript for manifolds that no model here uses.
        os.environ.setdefault("PYTORCH_JIT", "0")
    code = main()
    gc.freeze()
    sys.exit(code)


def _unless_the_disk_is_full(failure: threading.ExceptHookArgs) -> None:
    # TensorBoard writes in a thread of its own, and raises its error again in the main one.
    if getattr(failure.exc_value, "errno", None) not in NO_ROOM:
        threading.__excepthook__(failure)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code. SPDNET_DEBUG=1 shows tracebacks."""
    print_in_any_encoding()
    words = list(sys.argv[1:] if argv is None else argv)
    parser = _Parser(prog=PROGRAM, description=_DESCRIPTION)
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    form: Any = {"allow_abbrev": False, "formatter_class": argparse.RawDescriptionHelpFormatter}
    for name, summary in COMMANDS.items():
        commands.add_parser(name, help=summary, **form)
    name = parser.parse_args(words[:1] or ["--help"]).command
    subparsers = commands.choices

    from spdnet_lightning.cli.flags import add_trust_argument, parse_command, trusting_named_classes

    spelling_token = spelling.set(as_flags)
    try:
        command: Any = importlib.import_module(f"{__package__}.{_MODULES.get(name, name)}")
        subparsers[name].description = command.__doc__
        command.add_arguments(subparsers[name])
        if name not in _OPEN_NO_MODEL:
            add_trust_argument(subparsers[name])
        set_command(name, subparsers[name].format_usage())
        arguments, overrides = parse_command(subparsers[name], name, words[1:])
        with showing_notes(), trusting_named_classes(arguments):
            return int(command.run(arguments, overrides))
    except KeyboardInterrupt as interruption:
        notes = getattr(interruption, "__notes__", ["What was already written is whole."])
        say_error(" ".join(["Interrupted.", *notes]))
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, OSError, MemoryError, RuntimeError) as error:
        is_bug = isinstance(error, RuntimeError) and not _TORCH_OUT_OF_MEMORY.search(str(error))
        if is_bug or os.environ.get("SPDNET_DEBUG"):
            raise
        say_error(_explain(error))
        return 2
    finally:
        spelling.reset(spelling_token)


def _explain(error: Exception) -> Exception | str:
    if isinstance(error, MemoryError | RuntimeError):
        return "Out of memory. Use fewer channels or subjects, or a lower order."
    if isinstance(error, OSError) and error.errno in NO_ROOM:
        place = error.filename or "the output"
        return f"There is no room to write {place} ({error.strerror}). Free some space."
    if isinstance(error, OSError):
        place = f" ({error.filename})" if error.filename else ""
        return f"{error.strerror or error}{place}. Check the path and its permissions."
    return error
