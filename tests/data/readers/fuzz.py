"""Damage small files at random, and check that inspecting each gives a result or an InputError.

It caps its own memory and the time of each case, so it runs as a process of its own:
python -m tests.data.readers.fuzz --cases 20000 --seed 1
"""

import argparse
import contextlib
import random
import re
import resource
import signal
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from spdnet_lightning.core.errors import InputError
from spdnet_lightning.workflows.inspect import Inspection
from tests.data.helpers import CHANNELS, noise, raw
from tests.data.readers.writers import stream, write_bci2000, write_xdf

EXTRA_BYTES = 2**30
SECONDS = 10
NUMBERS = [0, -1, 1, 255, 1e-9, 1e-300, 1e9, 2**31, 10**30, 1e308, np.nan, np.inf, -np.inf]
PIECES = [*map(str, NUMBERS), *' ,;\t|\n\r\0"#%:={}-é', "", "12:00:01", "time", "9e9", "9999"]
ROWS = np.arange(300)
CODES = np.where(ROWS % 25 == 5, 1 + ROWS // 25 % 2, 0)


class OutOfTime(BaseException):
    """Not an Exception, which a reader would turn into an InputError."""


def damage_bytes(path, rng, first_bytes=None):
    content = bytearray(path.read_bytes())
    for _ in range(rng.choice([1, 1, 2, 5])):
        end = min(len(content), first_bytes or rng.choice([200, len(content)]))
        at, piece = rng.randint(0, end), rng.choice(PIECES).encode()
        match rng.randrange(7):
            case 0:
                del content[at : at + rng.choice([1, 30, len(content)])]
            case 1:
                content[at:at] = piece * rng.choice([1, 3, 5000])
            case 2:
                content[at:at] = content[at : at + rng.randint(1, 200)] * rng.choice([1, 50])
            case 3:
                content[at : at + 2] = rng.randbytes(2)
            case 4:
                content[at : at + len(piece)] = piece
            case _:
                if words := list(re.finditer(rb"[-\w.]+", content[:end])):
                    content[slice(*rng.choice(words).span())] = piece
    path.write_bytes(content)


def damage_numbers(values, rng):
    values = np.array(values, dtype=float)
    for _ in range(rng.randrange(3)):
        at, number = rng.randrange(len(values)), rng.choice(NUMBERS)
        span = slice(at, rng.choice([at + 1, at + 20, None]), rng.choice([1, 1, 2, 7]))
        values[span] = rng.choice([number, values[span] + number, values[span] * number])
    return values


def table(**columns):
    return pd.DataFrame(noise(300, 3).round(2), columns=CHANNELS).assign(**columns)


def text_table(folder, rng):
    time = rng.choice([ROWS / 100, pd.to_datetime(ROWS * 10**7)])
    style = rng.choice([{}, {"sep": ";", "decimal": ","}, {"sep": " "}, {"header": False}])
    content = table(time=time, counter=ROWS % 128, marker=CODES).to_csv(index=False, **style)
    (path := folder / "a.csv").write_text(rng.choice(["", "%OpenBCI\n%Rate = 100\n"]) + content)
    damage_bytes(path, rng)
    return path, rng.choice([{}, {"sfreq": 100}])


def clocked_table(folder, rng):
    columns = {"time": ROWS / 100, "counter": ROWS % rng.choice([128, 1000]), "marker": CODES}
    damaged = {name: damage_numbers(values, rng) for name, values in columns.items()}
    rows = np.r_[ROWS[:200], ROWS[rng.choice([200, 200, rng.randrange(300)]) :]]
    table(**damaged).iloc[rows].to_csv(path := folder / "a.csv", index=False)
    return path, rng.choice([{}, {"sfreq": 100}])


def transposed_table(folder, rng):
    table().T.to_csv(path := folder / "a.csv", header=False)
    damage_bytes(path, rng)
    return path, {"sfreq": 100, "axes": "channels,samples"}


def side_file(folder, rng):
    table(time=50 + ROWS / 100, marker=CODES).to_csv(path := folder / "a.csv", index=False)
    titles = ["onset,duration,label", "time,end,type", "sample,duration,code", "latency,x,type"]
    rows = "".join(f"\n{n / 4},0.1,{'ab'[n % 2]}" for n in range(12))
    (folder / "b.txt").write_text(rng.choice([*(title + rows for title in titles), "a\nb\n" * 6]))
    damage_bytes(folder / "b.txt", rng)
    return path, {"events_file": "b.txt"}


def bci2000(folder, rng):
    lists = {"ChannelNames": "3 C3 Cz C4", "SourceChGain": "3 1 1mV 1", "SourceChOffset": "3 0 0 0"}
    parameters, kind = lists | {"SamplingRate": "100Hz"}, rng.choice([None, "float32"])
    states = {"StimulusCode": (9, CODES)}
    path = write_bci2000(folder / "a.dat", noise(3, 300), states, parameters, kind)
    damage_bytes(path, rng, first_bytes=400)
    return path, {}


def edf_header(folder, rng):
    raw().export(path := folder / "a.edf", verbose="error")
    path.write_bytes(path.read_bytes().replace(b"EDF+C", rng.choice([b"EDF+C", b"EDF+D"])))
    damage_bytes(path, rng, first_bytes=1280)
    return path, {}


def xdf_clocks(folder, rng):
    rates = [rng.choice([100, 100, 0, rng.choice(NUMBERS)]) for _ in range(2)]
    values = np.c_[noise(300, 3), damage_numbers(ROWS, rng)]
    stamps, cues = (damage_numbers(50 + ROWS[::step] / 100, rng) for step in (1, 25))
    eeg = stream("Amp", "EEG", rates[0], stamps, values, [*CHANNELS, "Counter"])
    markers = stream("Cues", "Markers", rates[1], cues, ["a", "b"] * 6)
    later = stream("Amp", "EEG", rates[0], stamps + 5, values, [*CHANNELS, "Counter"])
    return write_xdf(folder / "a.xdf", eeg, markers, *[later] * rng.randrange(2)), {}


def arrays(folder, rng):
    names = ["x_train", "x_test", "y_train", "y", "fs", "pos", "events", "times", "tmin", "chans"]
    shapes = [(), (0,), (6,), (40,), (6, 3), (3, 40), (6, 3, 40), (40, 3, 6), (6, 0, 40)]
    variables = {"X": noise(*rng.choice(shapes[5:])), "fs": 100}
    for name in rng.sample(names, 3):
        values = np.full(rng.choice(shapes), float(rng.choice(NUMBERS)))
        variables[name] = values.astype(rng.choice([float, float, int, str]))
    np.savez(path := folder / "a.npz", **variables)
    return path, {}


KINDS = [
    text_table,
    clocked_table,
    transposed_table,
    side_file,
    bci2000,
    edf_header,
    xdf_clocks,
    arrays,
]


def inspect(path, options):
    inspection = Inspection([str(path)], {"data": {"source": options}})
    (found,) = inspection.summaries()
    if isinstance(found, InputError):
        return "refused"
    with contextlib.suppress(InputError):
        inspection.fit_arguments([found])
    return "read"


def out_of_time(*_):
    raise OutOfTime


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    cap = psutil.Process().memory_info().vms + EXTRA_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    signal.signal(signal.SIGVTALRM, out_of_time)
    outcomes = Counter()
    for case in range(arguments.cases):
        kind = KINDS[case % len(KINDS)]
        with tempfile.TemporaryDirectory() as folder:
            path, options = kind(Path(folder), random.Random(f"{arguments.seed} {case}"))
            signal.setitimer(signal.ITIMER_VIRTUAL, SECONDS)
            try:
                outcomes[inspect(path, options)] += 1
            except (Exception, OutOfTime) as error:
                outcomes["failed"] += 1
                print(f"Case {case} ({kind.__name__}): {error!r}", flush=True)
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    print(
        *(f"{outcome} {outcomes[outcome]}" for outcome in ("read", "refused", "failed")), sep=", "
    )
    return int(outcomes["failed"] > 0)


if __name__ == "__main__":
    raise SystemExit(main())
