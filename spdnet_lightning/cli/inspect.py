"""Show the channels, events and faults of recordings, and suggest a fit command for them.

Example:
  python -m spdnet_lightning inspect data
"""

import argparse
from typing import TYPE_CHECKING, Any

from spdnet_lightning.cli.advice import as_flags
from spdnet_lightning.cli.console import printable, say_error
from spdnet_lightning.core.errors import InputError, listing
from spdnet_lightning.core.text import shell_word

if TYPE_CHECKING:
    from spdnet_lightning.workflows.inspect import Summary

LONGEST_NAME = 60


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's own arguments."""
    parser.add_argument(
        "recordings",
        nargs="+",
        metavar="RECORDING",
        help="Files, folders, globs or patterns. Flags such as --data.source.sfreq apply.",
    )


def run(arguments: argparse.Namespace, overrides: dict[str, Any]) -> int:
    """Print each recording, and fail at the end if any could not be read."""
    from spdnet_lightning.workflows.inspect import Inspection

    inspection = Inspection(arguments.recordings, overrides)
    summaries: list[Summary] = []
    errors = []
    for found in inspection.summaries():
        if isinstance(found, InputError):
            errors.append(found)
        else:
            print(_describe(found, summaries[-1] if summaries else None), end="\n\n")
            summaries.append(found)
    if errors:
        for error in errors[:-1]:
            say_error(str(error))
        raise errors[-1]
    owners = {(summary.subject, summary.session) for summary in summaries}
    if len(owners) == 1 and len(summaries) > 1:
        print(
            f"All {len(summaries)} files count as one session of one subject. If they are not, "
            "put {subject} or {session} in the path.\n"
        )
    try:
        words = ["python", "-m", "spdnet_lightning", *inspection.fit_arguments(summaries)]
        command = " ".join(map(shell_word, words))
    except InputError as reason:
        print(printable(f"No fit command to suggest. {as_flags(str(reason))}"))
    else:
        print(printable(f"To train, check the classes and the window in:\n{command}"))
    return 0


def _describe(summary: "Summary", previous: "Summary | None") -> str:
    from spdnet_lightning.data.survey import describe_left_out

    epochs = f"{len(summary.events)} epochs of " * summary.is_epoched
    events = (f"{name[:LONGEST_NAME]} ({count})" for name, count in summary.event_counts.items())
    label = f", label {summary.label}" if summary.label else ""
    is_repeated = previous is not None and previous.channels == summary.channels
    channels = "as above" if is_repeated else listing(summary.channels, most=256)
    rows = {
        "From": f"subject {summary.subject}, session {summary.session}, run {summary.run}{label}",
        "Channels": f"{len(summary.channels)}: {channels}",
        "Left out": as_flags(describe_left_out(summary.left_out)),
        "Rate": f"{summary.sfreq:g} Hz",
        "Length": f"{epochs}{summary.seconds:g} s",
        "Unit": "µV" + f", after multiplying by {summary.scale:g}" * (summary.scale != 1),
        "Events": listing(events, most=40),
        "Problems": " ".join(summary.problems) or "none found",
    }
    lines = [summary.origin, *(f"  {title:<10}{text}" for title, text in rows.items() if text)]
    return "\n".join(printable(line.replace("\n", " ")) for line in lines)
