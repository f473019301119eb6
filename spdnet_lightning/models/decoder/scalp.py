"""A model's weights by position on the scalp, from which a network for any montage is made."""

from collections.abc import Sequence
from typing import cast

import torch
from torch import Tensor, nn

from spdnet_lightning.core.errors import InputError, listing
from spdnet_lightning.layers.functional.spd import unvectorise, vectorise
from spdnet_lightning.layers.functional.spectral import powm
from spdnet_lightning.models.decoder.features import FeatureExtractor
from spdnet_lightning.models.decoder.pretrained.electrodes import SITES, central_sites, sites_of
from spdnet_lightning.models.spdnet import SPDNet, SPDNetConfig
from spdnet_lightning.representations.full_cap import FullCap

LARGEST_GAIN = 3.0


class ScalpWeights(nn.Module):
    """What a full-cap network on all of ``SITES`` has learned, by site and not by row.

    Its BiMaps only pick rows: all of the embedded matrix, and the sensorimotor electrodes of each
    spatial one. Whitening keeps each row at its electrode. So the logit of the second class is
    Σ ⟨H, log(WᵀZW)⟩ over the whitened matrices Z, and another montage simply takes the rows and
    columns of each H that belong to the sites which it has.

    Attributes:
        weights: H for each matrix, ``(matrices, kept, kept)``.
        embedded_reference: The mean embedded matrix of the training trials.
        spatial_references: Their mean spatial matrices, ``(bands, sites, sites)``.
        covariance: Their mean covariance ``(sites, sites)``, by which levelling measures power.
    """

    weights: Tensor
    embedded_reference: Tensor
    spatial_references: Tensor
    covariance: Tensor

    def __init__(self) -> None:
        super().__init__()
        for name in ("weights", "embedded_reference", "spatial_references", "covariance"):
            self.register_buffer(name, None)

    def learn(self, extractor: FeatureExtractor, logit_weights: Tensor) -> None:
        """Take the references of an extractor on ``SITES``, and the weights of its last layer."""
        embedded, *spatial = (powm(layer.get_buffer("root"), -2) for layer in extractor.whitening)
        self.weights = unvectorise(logit_weights.view(len(extractor.shapes), -1))
        self.embedded_reference, self.spatial_references = embedded, torch.stack(spatial)
        self.covariance = powm(extractor.get_buffer("representation.spatial.levelling.root"), -2)

    def parts_for(
        self, model: FeatureExtractor, layers: SPDNetConfig, channels: Sequence[str]
    ) -> tuple[FeatureExtractor, SPDNet]:
        """The features of ``model`` on other channels, and the network that goes with them."""
        sites = sites_of(channels)
        named = {site: name for name, site in sites.items()}
        embedded = [named[site] for site in central_sites(named)]
        info = model.info.on_channels(channels)
        options = model.representation.options.changed({"embedded_channels": embedded})
        cap = FullCap(options, info.layout).eval()
        cap.details = {"order": options.order, "lag": options.lag}
        for part, names in ((cap.spatial, channels), (cap.few, embedded)):
            rows = [SITES.index(sites[name]) for name in names]
            part.get_submodule("levelling").root = _root(self.covariance, rows)
        shapes = [(len(rows), len(rows)) for rows in cap.rows()]
        extractor = FeatureExtractor(info, cap, shapes)
        extractor.set_priors(mirror=True)
        references = (self.embedded_reference, *self.spatial_references)
        for layer, reference, rows in zip(
            extractor.whitening, references, _stored_rows(extractor), strict=True
        ):
            layer.root = _root(reference, rows)
        cap.details["notes"] = [
            f"The model uses {len(channels)} electrodes: {listing(channels, most=len(SITES))}."
        ]
        with torch.random.fork_rng(devices=[]):
            network = SPDNet(layers, shapes, len(info.classes))
        self.start(network, extractor)
        network.is_initialised = True
        return extractor.to(self.weights.device), network.to(self.weights.device)

    @torch.no_grad()
    def start(
        self, network: SPDNet, extractor: FeatureExtractor, order: Sequence[int] = (0, 1)
    ) -> None:
        """Give ``network`` these weights; ``order`` numbers its classes as they are stored."""
        stored_rows, n_stored = _stored_rows(extractor), self.weights.shape[-1]
        bimaps = [cast(nn.Sequential, branch.layers) for branch in network.branches]
        sizes = [tuple(layers[0].get_parameter("weight").shape) for layers in bimaps]
        needed = [(len(rows), min(len(rows), n_stored)) for rows in stored_rows]
        if len(bimaps) != len(self.weights) or len(bimaps[0]) > 1 or sizes != needed:
            raise InputError(
                "The pretrained model for any electrodes has other matrices or layers than this "
                "pipeline. Start from `base=phase_spdnet_pretrained`, and keep its representation "
                "and its classifier."
            )
        parts = []
        # A row that stands for no stored site gets a weight of zero.
        padded = nn.functional.pad(self.weights, (0, 1, 0, 1))
        for layers, weights, rows in zip(bimaps, padded, stored_rows, strict=True):
            stored, kept = (one[:n_stored] for one in torch.tensor(rows).sort(stable=True))
            layers[0].get_parameter("weight").copy_(torch.eye(len(rows))[:, kept])
            stored = stored.clamp(max=n_stored)
            parts.append(vectorise(weights[stored][:, stored]))
        # Without the vertex, the embedded pair adds more noise than it adds to the spatial part.
        if not _embeds_centre(extractor):
            parts[0].zero_()
        logit = torch.cat(parts)
        # Neighbouring electrodes tell much the same, so a few are about as sure as all of them.
        logit *= (self.weights.norm() / logit.norm()).clamp(max=LARGEST_GAIN)
        network.head.weight.copy_(torch.stack([-logit, logit])[list(order)] / 2)
        network.head.bias.zero_()


def _stored_rows(extractor: FeatureExtractor) -> list[list[int]]:
    """For each row of each of the extractor's matrices, its place in the stored matrix."""
    embedded, *spatial = extractor.rows or [[]]
    numbers = {name: SITES.index(site) for name, site in sites_of(extractor.channels).items()}
    channels = list(dict.fromkeys(row.channel for row in embedded))
    # Of the three stored channels, a pair stands for the outer two.
    places = (0, 2) if len(channels) == 2 else range(len(channels))
    n_copies = len(embedded) // max(len(channels), 1)
    return [
        [3 * copy + place for copy in range(n_copies) for place in places],
        *([numbers.get(row.channel, len(SITES)) for row in rows] for rows in spatial),
    ]


def _embeds_centre(extractor: FeatureExtractor) -> bool:
    """Whether the embedded channels stand for C3, Cz and C4, in that order."""
    sites = sites_of(extractor.channels)
    embedded = [sites.get(name) for name in extractor.representation.options.embedded_channels]
    return len(embedded) == 3 and tuple(embedded) == central_sites(sites.values())


def _root(reference: Tensor, rows: list[int]) -> Tensor:
    """The inverse square root of some rows and columns of a reference."""
    return powm(reference[rows][:, rows], -0.5)
