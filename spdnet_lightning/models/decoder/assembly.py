"""Joining a network that was trained by itself with its features, as a Decoder."""

import copy
from collections.abc import Mapping
from typing import Any

import torch
from torch import nn

from spdnet_lightning.core.config import class_path
from spdnet_lightning.core.errors import InputError
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.base import Classifier, call_network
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
) -> Decoder:
    """A decoder on the CPU that shares nothing with its parts.

    A network from elsewhere is built again from ``arguments``, as opening a model file will do,
    and must then give the same logits for the features in ``probe``.
    """
    extractor, network = copy.deepcopy(extractor).cpu().eval(), copy.deepcopy(network).cpu().eval()
    if isinstance(network, Classifier):
        return Decoder.joining(extractor, network)
    if type(network) is PhaseSPDNet and _passes_signals_on(extractor):
        return _from_phase_spdnet(extractor, network)
    cls = type(network)
    described: dict[str, Any] = {"kind": "module", "class_path": class_path(cls)}
    if cls.__module__.startswith("braindecode.models.") and not arguments:
        described = {"kind": "braindecode", "model": cls.__name__}
    else:
        described["arguments"] = dict(arguments or {})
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


def _passes_signals_on(extractor: FeatureExtractor) -> bool:
    representation = extractor.representation
    return representation.output == "signals" and representation.options.standardise == "none"
