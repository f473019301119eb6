"""Networks that a LightningModule holds: how they become decoders, and their checkpoints."""

import copy
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import IO, Any

import torch
from torch import nn

from spdnet_lightning.core.config import Description, class_path
from spdnet_lightning.core.errors import InputError, require, warn
from spdnet_lightning.layers.from_data import call_network
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.base import Classifier
from spdnet_lightning.models.convolutional import UserModule, UserModuleConfig
from spdnet_lightning.models.decoder import model_file
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.decoder.features import FeatureExtractor
from spdnet_lightning.models.spdnet import PhaseSPDNet
from spdnet_lightning.representations import build_representation


def assemble(
    extractor: FeatureExtractor,
    network: nn.Module,
    probe: Features = (),
    arguments: Mapping[str, Any] | None = None,
    to_save: bool = True,
) -> Decoder:
    """Join a trained network with its features, as a decoder on the CPU that copies both.

    A network that is not one of the package's is built again from ``arguments``, as opening a model
    file will do, and must then give the same logits for the features in ``probe``. That is
    skipped unless the decoder is ``to_save``.
    """
    extractor, network = copy.deepcopy(extractor).cpu().eval(), copy.deepcopy(network).cpu().eval()
    if isinstance(network, Classifier):
        return Decoder.joining(extractor, network)
    given = extractor.representation
    takes_raw_signals = given.output == "signals" and given.options.standardise == "none"
    if type(network) is PhaseSPDNet and takes_raw_signals:
        return _from_phase_spdnet(extractor, network)
    cls = type(network)
    if not to_save:
        options, n_classes = UserModuleConfig(class_path=class_path(cls)), len(extractor.classes)
        wrapped = UserModule(options, extractor.shapes, n_classes, lambda: network)
        return Decoder.joining(extractor, wrapped)
    described: dict[str, Any] = {"kind": "module", "class_path": class_path(cls)}
    if cls.__module__.startswith("braindecode.models.") and not arguments:
        described = {"kind": "braindecode", "model": cls.__name__}
    else:
        described["arguments"] = dict(arguments or {})
        described["layout"] = extractor.info.layout
    try:
        parts = described, extractor.shapes, len(extractor.classes)
        classifier = model_file.build_classifier(*parts, [cls]).eval()
        classifier.get_submodule("module").load_state_dict(network.state_dict())
        with torch.no_grad():
            logits = classifier(*probe), call_network(network, probe)
        torch.testing.assert_close(*logits, rtol=1e-4, atol=1e-4, check_dtype=False)
    except (InputError, RuntimeError, AssertionError) as error:
        raise InputError(
            f"A model file must be able to build this {cls.__name__} again, and it cannot. "
            "Pass the arguments of its constructor, as to_decoder(data, arguments={...})."
        ) from error
    return Decoder.joining(extractor, classifier)


def _from_phase_spdnet(extractor: FeatureExtractor, network: PhaseSPDNet) -> Decoder:
    """Its first three layers are the covariance representation, and the last is the classifier."""
    options = {key: network.arguments[key] for key in ("order", "lag", "standardise", "estimator")}
    representation = build_representation({"kind": "covariance", **options}, extractor.info.layout)
    representation.standardise = network[1].double()
    representation.details = {key: options[key] for key in ("order", "lag")}
    return Decoder(extractor.info, representation, network[-1].double())


def read_checkpoint(path: str | Path | IO[bytes], weights_only: bool = True) -> dict[str, Any]:
    """A checkpoint's content, in today's form. With ``weights_only``, nothing in it is run."""
    checkpoint = model_file.load_checkpoint(path, weights_only)
    try:
        upgrade(checkpoint)
    except (LookupError, AttributeError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} is damaged. Give a run's checkpoints/last.ckpt.") from error
    return checkpoint


def add_decoder(
    checkpoint: dict[str, Any], extractor: FeatureExtractor, network: Classifier, fingerprint: str
) -> None:
    """Put a whole model file into a checkpoint, with the hash of its trials and split."""
    content = assemble(extractor, network).to_bytes()
    checkpoint["decoder"] = torch.frombuffer(bytearray(content), dtype=torch.uint8).clone()
    checkpoint["fingerprint"] = fingerprint


def stored_extractor(checkpoint: dict[str, Any], network: nn.Module) -> FeatureExtractor | None:
    """The fitted representation in a checkpoint of ``network``, unless its class is the user's."""
    content, trusted = checkpoint["decoder"].numpy().tobytes(), map(type, network.modules())
    try:
        return Decoder.from_bytes(content, "The checkpoint", list(trusted)).extractor()
    except InputError:
        return None


def drop_untrusted_loss(checkpoint: dict[str, Any], trusted: Iterable[type]) -> None:
    """Keep a module from importing a loss that only its checkpoint names."""
    saved = checkpoint.get("hyper_parameters", {})
    name = (saved.get("loss") or {}).get("class_path", "torch.nn.")
    if not (name.startswith("torch.nn.") or name in map(class_path, trusted)):
        warn(f"This module trained with {name}. Pass that as `loss`, or it uses the cross-entropy.")
        saved["loss"] = None


def describe_network(network: nn.Module) -> Description | None:
    """Plain values from which :func:`build_network` makes the same layers, where that is known."""
    if type(network) is PhaseSPDNet:
        return {"phase_spdnet": network.arguments}
    if isinstance(network, Classifier):
        shapes = [list(shape) for shape in network.shapes]
        described = model_file.describe_classifier(network)
        return {"classifier": described, "shapes": shapes, "n_classes": network.n_classes}
    if type(network).__module__.startswith("braindecode.models."):
        return {"braindecode": type(network).__name__, "config": network.get_config()}  # type: ignore[operator]
    return None


def build_network(described: Description | None, trusted: Iterable[type] = ()) -> nn.Module:
    """An untrained network as a checkpoint describes it. It imports no class of the user's."""
    if described is None:
        raise InputError(
            "This checkpoint does not say how to build its network. Pass the network too: "
            "load_from_checkpoint(path, network=...)."
        )
    if "phase_spdnet" in described:
        return PhaseSPDNet(**described["phase_spdnet"])
    if "classifier" in described:
        parts = described["classifier"], described["shapes"], described["n_classes"]
        return model_file.build_classifier(*parts, trusted)
    # braindecode imports each class that its config names, such as the activation.
    names = [value for value in described["config"].values() if isinstance(value, str)]
    paths = [name for name in names if "." in name and name[0].isalpha()]
    if not all(path.startswith(("torch.nn.", "braindecode.")) for path in paths):
        return build_network(None)
    models = require("braindecode.models", None, "This checkpoint")
    return getattr(models, described["braindecode"]).from_config(described["config"])


def upgrade(checkpoint: dict[str, Any]) -> None:
    """Bring a checkpoint of release 1.0, where one network was a stack of one, to today's form."""
    state = checkpoint["state_dict"]
    if "rates" not in state:
        return
    del state["active"]
    rate, curves = state.pop("rates").item(), state.pop("_extra_state")
    checkpoint.setdefault("pytorch-lightning_version", "2.6.0")
    checkpoint["hyper_parameters"] = {"learning_rate": rate}
    if "decoder" in checkpoint:
        stored = model_file.read_description(checkpoint["decoder"].numpy().tobytes())
        n_classes = checkpoint["hyper_parameters"]["n_classes"] = len(stored["info"]["classes"])
        parts = {key: stored[key] for key in ("classifier", "shapes")}
        checkpoint["network"] = parts | {"n_classes": n_classes}
    for optimiser in checkpoint.get("optimizer_states", ()):
        groups = optimiser["param_groups"]
        numbers = [number for group in groups for number in group["params"]]
        optimiser["param_groups"] = [groups[0] | {"params": numbers, "lr": rate}]
    if "decoder" in checkpoint:
        _upgrade_callbacks(checkpoint.get("callbacks", {}), curves)


def _upgrade_callbacks(states: dict[str, Any], curves: dict[str, torch.Tensor]) -> None:
    if kept := states.pop("BestWeights", None):
        weights = {
            name.replace("weights/", "network.", 1): tensor[0]
            for name, tensor in kept.items()
            if name.startswith("weights/")
        }
        states["RestoreBestWeights"] = {"best": kept["best"].item(), "weights": weights}
    if kept := states.pop("PlateauSchedule", None):
        states["HalveOnPlateau"] = {"best": kept["best"].item(), "waited": int(kept["waited"])}
    if kept := states.pop("EarlyStopping", None):
        states["PipelineEarlyStopping"] = {
            "best_score": kept["best"][0],
            "wait_count": int(kept["waited"]),
            "stopped_epoch": 0,
        }
    if curves and "train_loss" in curves:
        epochs = range(len(curves["train_loss"]))
        rows = {e: {name: values[e].item() for name, values in curves.items()} for e in epochs}
        states["ConvergenceCurves"] = {"epochs": rows}
