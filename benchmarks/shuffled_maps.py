"""Check the GradCAM++ maps' quick refits against full training on shuffled labels.

Run: python benchmarks/shuffled_maps.py FOLDER_WITH_S001 [--pipeline NAME] [--channels C3 Cz C4]

Each person's labels are shuffled, the pipeline is trained in full, and its maps are judged as in
a report. No verdict is given, so nothing holds back the marks but the test itself.
"""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import offline  # noqa: F401

import spdnet_lightning as sl
from spdnet_lightning.explain.explanation import explain_by_class
from spdnet_lightning.explain.shuffles import JudgedMaps
from spdnet_lightning.models.pipeline import load_pipeline
from spdnet_lightning.pipelines.fitting import fit_decoders

HAND_AREAS = ["C3", "Cz", "C4"]


def describe(maps: JudgedMaps) -> str:
    """The three strongest channels of each class, with a star for those that are marked."""
    return "; ".join(
        f"{name}: "
        + ", ".join(
            f"{maps.channels[c]}{'*' * int(marked[c])} {z[c]:.1f}" for c in np.argsort(-z)[:3]
        )
        for name, z, marked in zip(maps.classes, maps.z, maps.marked, strict=True)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--pipeline", default="phase_spdnet")
    parser.add_argument("--channels", nargs="+")
    parser.add_argument("--subjects", nargs="+", default=range(1, 11))
    parser.add_argument("--shuffles", type=int, default=10)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sl.DataWarning)
    pipeline = load_pipeline(arguments.pipeline)
    preprocessing = pipeline.preprocessing.changed({"channels": arguments.channels})
    rng, shuffled, raw_shares = np.random.default_rng(0), [], []
    for subject in arguments.subjects:
        path = arguments.folder / f"S{int(subject):03}" / "S*R{run}.edf"
        source = sl.Files(path=str(path), events={"T1": "left", "T2": "right"}, window=(0, 4))
        trials = source.load(preprocessing)
        for number in range(1 + arguments.shuffles):
            labelled = replace(trials, labels=rng.permutation(trials.labels)) if number else trials
            decoder = fit_decoders(pipeline, [(labelled, number)])[0].decoder
            raw, maps = explain_by_class(decoder, labelled)
            assert maps is not None
            is_hand = np.isin(maps.channels, HAND_AREAS)
            if number:
                shuffled.append(maps)
                by_channel = sum(raw.values()).diagonal().reshape(-1, len(is_hand)).sum(0)
                raw_shares.append(by_channel[is_hand].sum() / by_channel.sum())
            else:
                print(f"Subject {subject}, true labels. {describe(maps)}", flush=True)
    z, refit_z = (np.array([getattr(one, name) for one in shuffled]) for name in ("z", "refit_z"))
    print(f"{len(shuffled)} models of shuffled labels")
    print(f"With a mark: {sum(one.marked.any() for one in shuffled)}")
    print(f"Correlation with the quick refit: {np.corrcoef(z.flat, refit_z.flat)[0, 1]:.2f}")
    print(f"Share of {HAND_AREAS} in the raw maps: {np.mean(raw_shares):.1%}")
    print(f"In the judged maps: {z[..., is_hand].clip(min=0).sum() / z.clip(min=0).sum():.1%}")
    print(f"An even share would be {is_hand.mean():.1%}")
    print(f"Largest mean z of a channel, which should be near 0: {np.abs(z.mean(0)).max():.2f}")
    print(f"Standard deviation of z, which should be 1: {z.std():.2f}")


if __name__ == "__main__":
    main()
