"""Training ``left_right_hand`` on PhysioNet's EEG Motor Movement/Imagery data (eegmmidb).

Run it as ``python -m spdnet_lightning.workflows.pretrain FOLDER --out MODEL``.
"""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import cast

import numpy as np
import torch
from scipy.optimize import minimize_scalar
from torch import Tensor, nn
from torch.nn.functional import softplus
from torch.utils.data import DataLoader, TensorDataset

from spdnet_lightning.core.errors import InputError
from spdnet_lightning.core.files import MODEL, check_output
from spdnet_lightning.data.sources.files import Files
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.evaluation.scores import scores_with_uncertainty
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.decoder.features import FeatureExtractor, fit_extractor
from spdnet_lightning.models.decoder.pretrained.electrodes import SITES
from spdnet_lightning.models.decoder.scalp import ScalpWeights
from spdnet_lightning.models.pipeline import PipelineConfig, load_pipeline
from spdnet_lightning.models.spdnet import SPDNet
from spdnet_lightning.module import NetworkModule
from spdnet_lightning.online.rest_recordings import learn_rest
from spdnet_lightning.pipelines.trainer import build_trainer, seeded_and_quiet
from spdnet_lightning.representations.full_cap import FullCap
from spdnet_lightning.results.verdict import Score, with_verdict

NAME = "left_right_hand"
# The channels that the model takes when a signal comes without names.
CHANNELS = ("C3", "Cz", "C4")
IMAGINED_RUNS, EXECUTED_RUNS = ("4", "8", "12"), ("3", "7", "11")
# The penalty, for each training trial. Only what most people share survives it.
DECAY_PER_TRIAL = 0.15
EPOCHS = 60
ALIASES = {
    f"{side}{ending}": side for side in ("left", "right") for ending in ("", "_hand", "_fist")
}


def imagery_runs(folder: str | Path, subjects: Sequence[str] | None = None) -> Files:
    """The runs of imagined left and right fist, in a folder laid out as PhysioNet's."""
    return Files(
        path=(f"{folder}/S{{subject}}/S*R{{run}}.edf",),
        subjects=tuple(subjects) if subjects else None,
        runs=IMAGINED_RUNS,
        events={"T1": "left", "T2": "right"},
        window=(0, 4),
    )


def with_executed_runs(source: Files, folder: str | Path) -> Files:
    """Also the runs in ``folder`` in which the same people really moved their fists."""
    paths = dict.fromkeys([*source.path, *imagery_runs(folder).path])
    return source.changed({"path": list(paths), "runs": IMAGINED_RUNS + EXECUTED_RUNS})


def pretraining_pipeline() -> PipelineConfig:
    """The pipeline of the model on all 64 electrodes, before it has any weights."""
    changes = {"preprocessing": {"channels": SITES}, "classifier": {"pretrained": None}}
    return load_pipeline(NAME).changed(changes)


def pretrain(source: Files) -> Decoder:
    """Train the model and its rest detector on recordings such as :func:`imagery_runs`."""
    decoder = pretrain_on(source.load(pretraining_pipeline().preprocessing))
    imagery = source.changed({"runs": IMAGINED_RUNS})
    recordings = (one for name in imagery.subject_names() for one in imagery.recordings(name, None))
    return learn_rest(decoder, recordings, source.epoching())


def pretrain_on(trials: Trials) -> Decoder:
    """Train the model for any electrodes on trials of all ``SITES``."""
    pipeline = pretraining_pipeline()
    extractor, features = fit_extractor(pipeline, trials)
    network = cast(SPDNet, pipeline.build_classifier(extractor.shapes, 2))
    views = [features[0], *_under_other_references(extractor, trials)]
    vectors = [_side_differences(extractor, network, (view, *features[1:])) for view in views]
    targets = torch.tensor(trials.targets(trials.classes))
    scalp = ScalpWeights()
    weights = _train_last_layer(torch.cat(vectors), targets.repeat(len(views)))
    gain, score = _try_on_other_half(vectors[0], targets)
    scalp.learn(extractor, gain * weights / weights.norm())
    model = extractor.with_info(
        epoching=trials.epoching.changed({"events": ALIASES}),
        any_length=True,
        aliases={alias: side for alias, side in ALIASES.items() if alias != side},
        trained_on={"eegmmidb": tuple(str(int(one)) for one in trials.table["subject"].unique())},
        fingerprints="",
    )
    decoder = Decoder.joining(*scalp.parts_for(model, network.options, CHANNELS))
    decoder.scalp = scalp
    return with_verdict(decoder.with_info(any_montage=True), [score])


def _under_other_references(extractor: FeatureExtractor, trials: Trials) -> Iterator[Tensor]:
    """The embedded matrices against the average, and from bipolar electrodes round C3, Cz and C4.

    The spatial matrices need no such views, since whitening many electrodes removes the reference.
    """
    signals, few = torch.from_numpy(trials.signals), cast(FullCap, extractor.representation).few
    front, centre, back = (
        signals[:, [SITES.index(row + place) for place in "3z4"]] for row in ("FC", "C", "CP")
    )
    for view in (centre - signals.mean(1, keepdim=True), front - back):
        yield extractor.whitening[0](*few.transform(view), torch.tensor(trials.domains))


@torch.no_grad()
def _side_differences(extractor: FeatureExtractor, network: SPDNet, features: Features) -> Tensor:
    """The last layer's inputs less those of the trials' mirror images, halved.

    Training on these equals training on every trial and its mirror image, with the other label.
    """
    for bimap in network.branches.parameters():
        bimap.copy_(torch.eye(*bimap.shape))
    twins = (layer.get_buffer("mirror") for layer in extractor.whitening)
    mirrored = (one[:, rows][:, :, rows] for one, rows in zip(features, twins, strict=True))
    return (network.vectors(*features) - network.vectors(*mirrored)) / 2


def _train_last_layer(vectors: Tensor, targets: Tensor) -> Tensor:
    """The weights of the second class's logit. The layers before are fixed, so they run once."""
    layer = nn.utils.skip_init(nn.Linear, vectors.shape[1], 2, bias=False, dtype=torch.float64)
    module = NetworkModule(
        layer.apply(lambda one: nn.init.zeros_(one.weight)),
        n_classes=2,
        learning_rate=0.01,
        learning_rate_decay=0.93,
        momentum=0.5,
        weight_decay=DECAY_PER_TRIAL * len(targets),
    )
    # One batch holds all the trials, and is indexed at once.
    batches = DataLoader(TensorDataset(vectors, targets), None, sampler=[slice(None)])
    with seeded_and_quiet():
        build_trainer(max_epochs=EPOCHS).fit(module, batches)
    return (layer.weight[1] - layer.weight[0]).detach()


def _try_on_other_half(vectors: Tensor, targets: Tensor) -> tuple[float, Score]:
    """The length of the weights at which their probabilities fit new trials best, and the score.

    The penalty steadies the direction of the weights, but it also shrinks them. Each half of the
    trials, and so of the people, is scored by the weights of the other half.
    """
    halves = torch.arange(len(targets)).chunk(2)
    fitted = [_train_last_layer(vectors[half], targets[half]) for half in reversed(halves)]
    pairs = zip(halves, fitted, strict=True)
    logits = torch.cat([vectors[half] @ weights / weights.norm() for half, weights in pairs])
    margins = logits * (2 * targets - 1)
    gain = minimize_scalar(lambda gain: softplus(-gain * margins).mean().item(), bounds=(0.1, 10)).x
    probabilities = torch.stack([-gain * logits, gain * logits], 1).sigmoid().numpy()
    scores = scores_with_uncertainty(targets.numpy(), probabilities, np.arange(len(targets)))
    return gain, Score(scores, "on held-out halves of its pretraining trials, with 64 electrodes")


def main(words: list[str] | None = None) -> None:
    """Train from the command line, and write the model file."""
    parser = argparse.ArgumentParser(description=f"Train {NAME} on eegmmidb.")
    parser.add_argument("folder", help="holds S001/S001R04.edf and so on")
    parser.add_argument(
        "--executed", metavar="FOLDER", help="also learn from the executed runs in this folder"
    )
    parser.add_argument("--subjects", nargs="+", help="by default, all in the folder")
    parser.add_argument("--out", required=True, help="the model file to write")
    arguments = parser.parse_args(words)
    try:
        check_output(arguments.out, MODEL)
        source = imagery_runs(arguments.folder, arguments.subjects)
        if arguments.executed:
            source = with_executed_runs(source, arguments.executed)
        pretrain(source).save(arguments.out)
    except (InputError, OSError) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
