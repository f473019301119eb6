import pytest
import torch
from torch import nn

from spdnet_lightning import InputError
from spdnet_lightning.layers import Covariance, DelayEmbedding, Standardise
from spdnet_lightning.layers.functional import spd
from spdnet_lightning.layers.whitening import Whitening, recentre
from tests.helpers import assert_close, loud_class, random_spd

SIGNALS = 5 + 3 * torch.tensor(loud_class(n_trials=10)[0])


@pytest.mark.parametrize(("mode", "axes"), [("channel", (0, 2)), ("sample", 1), ("trial", 2)])
def test_each_mode_standardises_its_own_axes(mode, axes):
    deviation, mean = torch.std_mean(SIGNALS, axes, correction=0, keepdim=True)
    layer = Standardise(mode).fit(SIGNALS.split(3))
    assert_close(layer(SIGNALS), (SIGNALS - mean) / deviation)


def test_later_trials_are_scaled_as_the_training_trials_were():
    layer = Standardise("channel").fit([SIGNALS])
    assert_close(layer(2 * SIGNALS).std((0, 2), correction=0), torch.full((4,), 2.0).double())


def test_a_flat_channel_is_not_blown_up():
    signals = SIGNALS * torch.tensor([1, 1, 1, 1e-15])[:, None]
    assert Standardise("channel").fit([signals])(signals)[:, 3].abs().max() < 1e-12


@pytest.mark.parametrize("mode", ["channel", "sample", "trial"])
@pytest.mark.parametrize("estimator", ["sample", "ledoit_wolf", "oas"])
def test_gradcheck_from_signals_to_matrices(mode, estimator):
    signals = SIGNALS[:1, :2, :16].cumsum(-1)
    embedding = DelayEmbedding(2, 2)
    standardise = Standardise(mode).fit([embedding(signals)])
    layers = nn.Sequential(embedding, standardise, Covariance(estimator, shrinkage=0.1))
    assert torch.autograd.gradcheck(layers, signals.requires_grad_())


def test_signal_layers_take_stack_axes():
    layers = nn.Sequential(DelayEmbedding(3, 2), Standardise("sample"), Covariance("oas"))
    assert_close(layers(SIGNALS.unflatten(0, (2, 5))).flatten(0, 1), layers(SIGNALS))


def test_whitening_and_recentring_move_the_mean_to_the_identity():
    mixing, identity = random_spd(4, seed=1), torch.eye(4).double()
    matrices = torch.cat([mixing @ random_spd(40, 4) @ mixing, 100 * random_spd(40, 4)])
    layer = Whitening(4)
    layer.fit(matrices[:40])
    recentred = recentre(matrices, torch.arange(80) // 40)
    for moved in (layer(matrices[:40]), *recentred.split(40)):
        assert spd.distance(spd.mean(moved), identity) < 0.02


@pytest.mark.parametrize(
    ("layer", "word", "remedy"), [(Standardise, "channels", "'channel'"), (Covariance, "x", "oas")]
)
def test_a_mistyped_mode_is_refused(layer, word, remedy):
    with pytest.raises(InputError, match=f"Unknown .*{remedy}"):
        layer(word)
