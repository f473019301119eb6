"""How the time and memory of a study across subjects grow with the number of people.

Run on an idle computer:
    python benchmarks/across_people.py --eegmat FOLDER --before CHECKOUT
    python benchmarks/across_people.py --simulated 9 90 [--folds 5]
FOLDER holds eegmat's subjects 0 to 7. CHECKOUT is an earlier version to compare with.
Each person is left out in turn, unless --folds puts the simulated people into that many groups.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import yaml
from whole_command import CHECKOUT, HEADER, Outcome, run_study

SIMULATED = {"kind": "simulator", "sfreq": 128, "duration": 2, "trials": 20}
BANDS = {"delta": [1, 4], "theta": [4, 8], "alpha": [8, 13], "beta": [13, 30], "gamma": [30, 45]}


def across(pipeline: str, data: dict[str, Any], checkout: Path, **settings: Any) -> Outcome:
    study = {"protocol": "cross_subject", "pipelines": [pipeline], "data": data}
    outcome = run_study(study | settings, checkout)
    # Every session that a fold tests has a row with that fold's whole time, which must count once.
    return outcome._replace(folds=outcome.folds.groupby("time", as_index=False)["score"].mean())


def simulated(
    pipeline: str, n_subjects: int, checkout: Path = CHECKOUT, folds: int | None = None
) -> Outcome:
    bands = {"bands": BANDS} if pipeline == "cfc_fusion" else {}
    data = {"source": SIMULATED | {"subjects": n_subjects}, **bands}
    return across(pipeline, data, checkout, **({"subject_folds": folds} if folds else {}))


def eegmat(folder: Path, n_subjects: int, checkout: Path = CHECKOUT) -> Outcome:
    data = yaml.safe_load((CHECKOUT / "benchmarks/studies/eegmat.yaml").read_text())["data"]
    data["source"]["path"] = str(folder.resolve() / "Subject{subject}_{label}.edf")
    data["source"]["subjects"] = list(range(n_subjects))
    return across("cfc_fusion", data, checkout)


def ratios(title: str, first: Outcome, second: Outcome) -> str:
    fitting = first.folds["time"].sum() / second.folds["time"].sum()
    return f"{title}: {first.seconds / second.seconds:.2f}× whole, {fitting:.2f}× fitting."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--eegmat", type=Path)
    parser.add_argument("--before", type=Path)
    parser.add_argument("--simulated", type=int, nargs=2, metavar="PEOPLE")
    parser.add_argument("--folds", type=int)
    arguments = parser.parse_args()
    # Compile the kernels, which only the first run after installing has to do.
    for checkout in filter(None, (CHECKOUT, arguments.before)):
        simulated("phase_spdnet", 2, checkout)
    sys.stdout.reconfigure(line_buffering=True)
    print(HEADER)
    lines = []
    if arguments.eegmat:
        four, eight = (eegmat(arguments.eegmat, count) for count in (4, 8))
        print(four.row("`cfc_fusion`, 4 eegmat subjects"), eight.row("8 subjects"), sep="\n")
        lines.append(ratios("Eight subjects over four", eight, four))
        if arguments.before:
            before = eegmat(arguments.eegmat, 8, arguments.before)
            print(before.row("8 subjects, the earlier version"))
            lines.append(ratios("The earlier version over this one", before, eight))
    if arguments.simulated:
        for pipeline in ("phase_spdnet", "cfc_fusion"):
            few, many = (simulated(pipeline, n, folds=arguments.folds) for n in arguments.simulated)
            for count, outcome in zip(arguments.simulated, (few, many), strict=True):
                print(outcome.row(f"`{pipeline}`, {count} simulated people"))
            lines.append(ratios(f"`{pipeline}`, more people over fewer", many, few))
    print("", *lines, sep="\n")


if __name__ == "__main__":
    main()
