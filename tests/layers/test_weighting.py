import pytest
import torch

from spdnet_lightning.layers.signal import Levelling, Taper
from spdnet_lightning.layers.whitening import Whitening, channel_mask
from tests.helpers import assert_close, random_spd

SIGNALS = torch.randn(20, 3, 400, dtype=torch.float64, generator=torch.Generator().manual_seed(0))


def levelled(signals, training=SIGNALS, width=25):
    layer = Levelling(width)
    layer.fit([training])
    return layer(signals)


def test_the_taper_weights_power_along_a_line():
    assert_close(
        Taper(0.6)(torch.ones(1, 4, dtype=torch.float64))[0] ** 2,
        torch.tensor([1, 0.8, 0.6, 0.4]).double(),
        1e-6,
    )


def test_levelling_flattens_a_burst():
    burst = SIGNALS.clone()
    burst[..., 100:200] *= 5
    power = levelled(burst).square().mean((0, 1))
    assert power[120:180].mean() / power[250:].mean() == pytest.approx(1, abs=0.15)


def test_levelling_keeps_the_ratios_of_channels_and_of_trials():
    gains = levelled(SIGNALS) / SIGNALS
    assert_close(gains[:, 0], gains[:, 2])
    assert_close(levelled(3 * SIGNALS), 3 * levelled(SIGNALS))


def test_levelling_ignores_the_unit():
    assert_close(1e6 * levelled(1e-6 * SIGNALS, 1e-6 * SIGNALS), levelled(SIGNALS))


def test_levelling_leaves_silence_silent_and_survives_a_window_longer_than_the_trial():
    assert not levelled(torch.zeros_like(SIGNALS)).any()
    assert_close(levelled(SIGNALS, width=1000), SIGNALS)


def test_gradcheck_of_levelling():
    signals = SIGNALS[:1, :, :30].clone().requires_grad_()
    assert torch.autograd.gradcheck(lambda x: levelled(x, width=7), signals)


@pytest.mark.parametrize("factor", [0, 0.6])
def test_only_entries_between_channels_are_scaled_and_the_result_is_definite(factor):
    matrices = random_spd(10, 6)
    scaled = Whitening(6, channel_mask("abcabc", factor))(matrices)
    assert_close(scaled[:, 1, 4], matrices[:, 1, 4])
    assert_close(scaled[:, 1, 3], factor * matrices[:, 1, 3])
    assert torch.linalg.eigvalsh(scaled).min() > 0
