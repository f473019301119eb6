"""The entry point. A command's module is imported only when that command runs."""

import argparse
import gc
import importlib
import os
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from spdnet_lightning import __version__
from spdnet_lightning.cli.advice import set_command
from spdnet_lightning.cli.console import print_in_any_encoding, say_error, showing_notes
from spdnet_lightning.core.errors import InputError
from spdnet_lightning.core.limits import reuse_freed_memory

PROGRAM = "python -m spdnet_lightning"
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
    if sys.argv[1:2] == ["predict"]:
        # On import, geoopt compiles TorchScript for manifolds that no model here uses.
        os.environ.setdefault("PYTORCH_JIT", "0")
    code = main()
    gc.freeze()
    sys.exit(code)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code. SPDNET_DEBUG=1 shows tracebacks."""
    print_in_any_encoding()
    words = list(sys.argv[1:] if argv is None else argv)
    parser = _Parser(prog=PROGRAM, description="Decode EEG with Phase-SPDNet.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    form: Any = {"allow_abbrev": False, "formatter_class": argparse.RawDescriptionHelpFormatter}
    for name, summary in COMMANDS.items():
        commands.add_parser(name, help=summary, description=f"{summary.capitalize()}.", **form)
    name = parser.parse_args(words[:1] or ["--help"]).command
    subparsers = commands.choices

    from spdnet_lightning.cli.flags import parse_command

    try:
        command: Any = importlib.import_module(f"{__package__}.{_MODULES.get(name, name)}")
        command.add_arguments(subparsers[name])
        set_command(name, subparsers[name].format_usage())
        with showing_notes():
            return int(command.run(*parse_command(subparsers[name], name, words[1:])))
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


def _explain(error: Exception) -> Exception | str:
    if isinstance(error, MemoryError | RuntimeError):
        return "Out of memory. Use fewer channels or subjects, or a lower order."
    if isinstance(error, OSError):
        place = f" ({error.filename})" if error.filename else ""
        return f"{error.strerror or error}{place}. Check the path, its rights and the free space."
    return error
