"""Draw the README's picture from subject 7 of PhysioNet's motor imagery recordings.

Run: python benchmarks/readme_picture.py FOLDER_WITH_S007
"""

import argparse
import tempfile
from pathlib import Path

import offline  # noqa: F401

import spdnet_lightning as sl
from spdnet_lightning.explain.explanation import explain_trials
from spdnet_lightning.explain.pictures import draw_by_delay
from spdnet_lightning.plots.style import paper_style, render
from spdnet_lightning.results.verdict import run_scores

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "gradcam.png"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    source = sl.Files(
        path=str(parser.parse_args().folder / "S007" / "S007R{run}.edf"),
        runs=["04", "08", "12"],
        events={"T1": "left", "T2": "right"},
        window=(0, 4),
    )
    with tempfile.TemporaryDirectory() as folder:
        data = {"source": source, "channels": ["C3", "Cz", "C4"]}
        run = sl.fit({"data": data, "out": folder, "cross_validate": True, "report": False})
    print(*run_scores(run.metrics).values(), sep="\n")
    found = explain_trials(run.decoder, source.load(run.decoder.info.preprocessing))
    assert found.grad_cam is not None
    with paper_style():
        figure = draw_by_delay(found.grad_cam, found.verdict)
        PICTURE.write_bytes(render(figure, "png"))


if __name__ == "__main__":
    main()
