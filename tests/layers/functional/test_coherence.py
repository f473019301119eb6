import numpy as np
import pytest
import torch
from pyriemann.estimation import Coherences
from pyriemann.geometry.base import nearest_sym_pos_def

from spdnet_lightning.layers.functional.coherence import coherence, frequency_bins, nearest_spd

PARTS = ["instantaneous", "imaginary"]


def mixed_noise(n_samples=500):
    rng = np.random.default_rng(0)
    return rng.normal(size=(5, 5)) @ rng.normal(size=(4, 5, n_samples))


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize(("sfreq", "segment"), [(250, 128), (128, 128), (160, 64)])
def test_coherence_and_its_repair_agree_with_pyriemann(part, sfreq, segment):
    signals = mixed_noise()
    peer = Coherences(window=segment, fmin=8, fmax=32, fs=sfreq, coh=part)
    expected = peer.fit_transform(signals).mean(-1)
    found = coherence(torch.tensor(signals), part, segment, frequency_bins((8, 32), sfreq, segment))
    np.testing.assert_allclose(found, expected, atol=1e-12)
    np.testing.assert_allclose(nearest_spd(found), nearest_sym_pos_def(expected), atol=1e-12)


def test_a_quarter_cycle_moves_coherence_from_one_part_to_the_other():
    angle = 2 * torch.pi * 16 * torch.arange(512, dtype=torch.float64) / 128
    signals = torch.stack([angle.sin(), -3 * angle.sin(), angle.cos()])
    in_phase, apart = (coherence(signals, part, 128, range(16, 17))[0] for part in PARTS)
    np.testing.assert_allclose(in_phase, [1, 1, 0], atol=1e-6)
    np.testing.assert_allclose(apart, [0, 0, 1], atol=1e-6)


@pytest.mark.parametrize("part", PARTS)
def test_flat_and_repeated_channels_still_give_definite_matrices(part):
    signals = torch.tensor(mixed_noise())
    signals[:, 0], signals[:, 1] = 0, signals[:, 2]
    matrices = nearest_spd(coherence(signals, part, 128, range(4, 17)))
    assert torch.linalg.eigvalsh(matrices).min() > 9e-7


@pytest.mark.parametrize("part", PARTS)
def test_gradients_are_right(part):
    signals = torch.tensor(mixed_noise(20)[0, :2], requires_grad=True)
    assert torch.autograd.gradcheck(
        lambda x: nearest_spd(coherence(x, part, 8, range(1, 4))), signals
    )
