"""The block-Toeplitz representations, and what all embedded ones share."""

import numpy as np
import pytest
import torch

from spdnet_lightning.data.trials import TrialInfo
from spdnet_lightning.layers.functional import siegel, spd
from spdnet_lightning.layers.functional.toeplitz import average_blocks, block_toeplitz, verblunsky
from spdnet_lightning.representations import build_representation

NOISE = np.random.default_rng(0).normal(size=(12, 3, 128))
SIGNALS = torch.from_numpy(NOISE + np.roll(NOISE, (1, 2), (1, 2)))


def fitted(kind, signals=SIGNALS, **options):
    layout = TrialInfo(channels=list("abcd")[: signals.shape[1]], sfreq=128, n_samples=128)
    representation = build_representation({"kind": kind, "order": 4, "lag": 2, **options}, layout)
    representation.fit(signals, torch.arange(12) % 2)
    return representation


def test_a_metric_vector_is_as_long_as_the_product_distance_to_the_mean():
    representation = fitted("siegel", features="metric")
    coefficients = verblunsky(average_blocks(fitted("toeplitz")(SIGNALS)[0], 4))
    squares = 4 * spd.distance(spd.mean(coefficients[:, 0]), coefficients[:, 0]) ** 2
    for distance in (1, 2, 3):
        points = coefficients[:, distance]
        squares += (4 - distance) * siegel.coordinates(points, siegel.mean(points)).square().sum(
            (1, 2)
        )
    found = representation(SIGNALS)[0].norm(dim=1)
    torch.testing.assert_close(found, squares.sqrt(), atol=1e-5, rtol=0)


@pytest.mark.parametrize("order", [1, 4])
def test_plain_vectors_are_centred_and_treat_each_trial_by_itself(order):
    representation = fitted("siegel", order=order)
    (vectors,) = representation.transform(SIGNALS)
    assert vectors.shape == (12, order * 9)
    assert vectors.mean(0).abs().max() < 1e-5
    torch.testing.assert_close(representation(SIGNALS[3:4])[0], vectors[3:4])


def test_smooth_signals_and_dependent_channels_stay_definite():
    smooth = SIGNALS.cumsum(-1).cumsum(-1)
    averaged = fitted("covariance", smooth)(smooth)[0]
    assert torch.linalg.eigvalsh(block_toeplitz(average_blocks(averaged, 4))).min() < 0
    for signals in (smooth, torch.cat([SIGNALS, SIGNALS[:, :1]], dim=1)):
        (matrices,) = fitted("toeplitz", signals, estimator="sample")(signals)
        assert torch.linalg.eigvalsh(matrices).min() > 0
        assert fitted("siegel", signals, estimator="sample")(signals)[0].isfinite().all()


def test_siegel_features_have_correct_gradients():
    representation = fitted("siegel", order=3)
    assert torch.autograd.gradcheck(
        representation, SIGNALS[:1].clone().requires_grad_(), fast_mode=True
    )


def test_adapting_takes_the_new_scale_and_keeps_the_choices():
    representation = fitted("covariance", order=None, lag=None, selector="cao")
    before, choices = representation(SIGNALS)[0], representation.options
    louder = SIGNALS * torch.tensor([1, 30, 0.2])[:, None]
    representation.adapt(louder)
    torch.testing.assert_close(representation(louder)[0], before)
    assert representation.options == choices
