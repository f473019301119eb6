"""The time from a chunk's arrival to its decision, beside spd_learn's forward pass alone.

Three channels at 250 Hz, a 4 s window, one thread. Every chunk is 0.1 s long and ends in a
decision. The contenders take turns on each chunk, in random order, so that they meet the same load.

With --cap it instead times the default pipeline on 16 channels while it learns, once the rest
detector holds as many examples as it ever does, and left_right_hand on 64 channels.

Run: python benchmarks/latency.py [--cap]
"""

import argparse
import random
import time
from collections.abc import Callable

import numpy as np
import offline  # noqa: F401
import psutil
import torch
from spd_learn.models import PhaseSPDNet
from threadpoolctl import threadpool_limits

from spdnet_lightning import Decoder, OnlineDecoder, Simulator
from spdnet_lightning.models.decoder.rest import RestDetector
from spdnet_lightning.models.pipeline import load_pipeline
from spdnet_lightning.online.rest_learning import MOST_EXAMPLES
from spdnet_lightning.pipelines.fitting import fit_decoders

SOURCE = Simulator(sfreq=250, duration=4, trials=100)
RECORDING = next(SOURCE.recordings("1", None))
CHUNK = 25
WARM_UP_CHUNKS = 100

Contender = Callable[[np.ndarray, torch.Tensor], object]


def fitted(name: str) -> Decoder:
    pipeline = load_pipeline(name).changed({"preprocessing": {"causal": True}})
    return fit_decoders(pipeline, [(SOURCE.load(pipeline.preprocessing), 0)])[0].decoder


def deciding(decoder: Decoder | str, **options: bool) -> Contender:
    """With ``learn``, it is cued for every trial, and has a rest detector after a few."""
    online = OnlineDecoder(decoder, SOURCE.sfreq, **options)
    for event in RECORDING.events if online.options.learn else ():
        online.cue(event.name, event.onset)
    return lambda chunk, _: online.push(chunk)


def peer(order: int, lag: int) -> Contender:
    """In its own float32, with BiMap halving the matrix as published."""
    network = PhaseSPDNet(3 * order // 2, n_chans=3, n_outputs=2, order=order, lag=lag).eval()

    @torch.inference_mode()
    def forward(_: np.ndarray, window: torch.Tensor) -> torch.Tensor:
        return network(window)

    return forward


def latencies(
    decoder: Decoder, signals: np.ndarray, n_chunks: int, clock: Callable[[], float]
) -> dict[str, list[float]]:
    """Milliseconds for each chunk, by contender."""
    order, lag = (decoder.representation.details[key] for key in ("order", "lag"))
    name = decoder.info.pipeline
    contenders = {
        f"`{name}`, chunk to decision": deciding(decoder),
        f"`{name}`, the same with recentring": deciding(decoder, recentre=True),
        f"`{name}`, with recentring, rest and learning": deciding(
            decoder, recentre=True, learn=True
        ),
        "`left_right_hand`, with recentring, rest and learning": deciding(
            "left_right_hand", learn=True
        ),
        f"spd_learn, forward pass, order {order}, lag {lag}": peer(order, lag),
        "spd_learn, forward pass, order 6, lag 24": peer(6, 24),
    }
    length = decoder.info.layout.n_samples
    filtered = torch.tensor(decoder.info.preprocessing.apply_filters(signals, SOURCE.sfreq)).float()
    times: dict[str, list[float]] = {name: [] for name in contenders}
    turns = random.Random(0)
    for number in range(1, WARM_UP_CHUNKS + n_chunks + 1):
        stop = max(number * CHUNK, length)
        chunk = signals[:, (number - 1) * CHUNK : number * CHUNK]
        window = filtered[None, :, stop - length : stop].contiguous()
        for name in turns.sample(list(contenders), len(contenders)):
            start = clock()
            result = contenders[name](chunk, window)
            elapsed = clock() - start
            # An abstention skips the model, and must not pass for a fast decision.
            has_decided = not isinstance(result, list) or any(one.label for one in result)
            if number > WARM_UP_CHUNKS and has_decided:
                times[name].append(1000 * elapsed)
    assert all(len(own) > 0.9 * n_chunks for own in times.values())
    return times


def while_learning(n_chunks: int, clock: Callable[[], float]) -> list[float]:
    """Milliseconds for each decision, including the learning that is done in the same call."""
    channels = [f"{row}{place}" for row in ("F", "FC", "C", "CP", "P") for place in "3z4"]
    source = Simulator(sfreq=250, duration=4, trials=450, channels=[*channels, "Oz"])
    pipeline = load_pipeline().changed({"preprocessing": {"causal": True}})
    decoder = fit_decoders(pipeline, [(source.load(pipeline.preprocessing)[:40], 0)])[0].decoder
    recording = next(source.recordings("1", None))
    online = OnlineDecoder(decoder, source.sfreq, recentre=True, learn=True)
    for event in recording.events:
        online.cue(event.name, event.onset)
    first = recording.signals.shape[1] - n_chunks * CHUNK
    # One decision a second fills the detector's memory in a fraction of the time.
    for start in range(0, first, 10 * CHUNK):
        online.push(recording.signals[:, start : min(start + 10 * CHUNK, first)], latest_only=True)
    times = timed(online, recording.signals[:, first:], clock)
    assert online.adapted().info.rest.n_examples == MOST_EXAMPLES
    return times


def pretrained_on_64(n_chunks: int, clock: Callable[[], float]) -> list[float]:
    """Milliseconds for each decision of ``left_right_hand``, with recentring and rest."""
    model = Decoder.load("left_right_hand")
    assert isinstance(model.info.rest, RestDetector)
    source = Simulator(sfreq=250, duration=4, trials=60, channels=model.info.rest.channels)
    recording = next(source.recordings("1", None))
    online = OnlineDecoder(model, source.sfreq, recording.channels)
    assert len(online.info.layout.channels) > 60
    online.push(recording.signals[:, : WARM_UP_CHUNKS * CHUNK])
    return timed(
        online, recording.signals[:, WARM_UP_CHUNKS * CHUNK :][:, : n_chunks * CHUNK], clock
    )


def timed(online: OnlineDecoder, signals: np.ndarray, clock: Callable[[], float]) -> list[float]:
    times, chunks = [], np.split(signals, signals.shape[1] // CHUNK, axis=1)
    for chunk in chunks:
        start = clock()
        made = online.push(chunk)
        if any(one.label and one.intent is not None for one in made):
            times.append(1000 * (clock() - start))
    assert len(times) > 0.9 * len(chunks)
    return times


def memory_growth(decoder: Decoder, signals: np.ndarray, minutes: int) -> float:
    """MB of resident memory gained over ``minutes`` of learning, after the first three."""
    online = OnlineDecoder(decoder, smoothing=1, recentre=True, learn=True)
    chunks = np.split(signals[:, : 600 * CHUNK], 600, axis=1)
    resident = []
    for minute in range(minutes + 3):
        for event in RECORDING.events[:9]:
            online.cue(event.name, 60 * minute + event.onset)
        for chunk in chunks:
            online.push(chunk)
        resident.append(psutil.Process().memory_info().rss)
    return (resident[-1] - resident[2]) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pipeline", default="phase_spdnet_sliding")
    parser.add_argument("--cap", action="store_true", help="time 16 and 64 channels")
    parser.add_argument("--quick", action="store_true", help="only check that it runs")
    parser.add_argument("--cpu_time", action="store_true", help="leave out other programs' turns")
    arguments = parser.parse_args()
    n_chunks, minutes = (500, 1) if arguments.quick else (5000, 60)
    torch.set_num_threads(1)
    clock = time.thread_time if arguments.cpu_time else time.perf_counter
    if arguments.cap:
        for name, run in {"16 channels": while_learning, "64 channels": pretrained_on_64}.items():
            with threadpool_limits(1):
                median, slow = np.percentile(run(min(n_chunks, 2000), clock), [50, 99])
            print(f"{name}: median {median:.2f} ms, 99th percentile {slow:.2f} ms")
        return
    decoder, signals = fitted(arguments.pipeline), RECORDING.signals
    with threadpool_limits(1):
        print("| What | Median, ms | 99th percentile, ms |\n|---|---|---|")
        for name, times in latencies(decoder, signals, n_chunks, clock).items():
            print(f"| {name} | {np.median(times):.2f} | {np.percentile(times, 99):.2f} |")
        growth = memory_growth(decoder, signals, minutes)
    print(f"\nResident memory changed by {growth:+.1f} MB over {minutes} min of signal.")


if __name__ == "__main__":
    main()
