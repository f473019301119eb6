"""Write a report on which channels and frequencies a trained model relies on in some recordings.

Example:
  python -m spdnet_lightning explain runs/run_0 data --out explained
"""

import argparse
from typing import Any

from spdnet_lightning.cli.console import say, say_scores
from spdnet_lightning.cli.flags import add_recording_arguments, source_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser)
    parser.add_argument("--out", metavar="DIR", required=True, help="The folder for the report.")


def run(arguments: argparse.Namespace, overrides: dict[str, Any]) -> int:
    options = source_options(overrides)
    from spdnet_lightning.results.reports.grad_cam import describe_marks
    from spdnet_lightning.workflows.explain import explain_decoder

    result = explain_decoder(arguments.model, arguments.recordings, arguments.out, **options)
    if result.caveat:
        say("Trials", result.caveat)
    say_scores(result.scores)
    found = result.explanation
    if found.caution:
        say("Caution", found.caution)
    if not found.is_noise:
        for finding in found.spectra.findings()[:3]:
            say("Uses", f"{finding} ({finding.share:.0%} of the relevance)")
        if found.grad_cam and (marks := describe_marks(found.grad_cam)):
            say("Maps", marks)
    say("Saved", str(result.report))
    return 0
