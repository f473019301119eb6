import pytest
import torch
from lightning.pytorch import Trainer

from spdnet_lightning import Arrays, EEGDataModule, NetworkModule, PhaseSPDNet
from spdnet_lightning.layers import BiMap
from spdnet_lightning.models.spdnet import SPDNet, SPDNetConfig
from spdnet_lightning.pipelines.stacked.member import stack_networks
from tests.helpers import SFREQ, assert_close, loud_class, random_spd


def network(shapes=((8, 8),), seed=0, **options):
    torch.manual_seed(seed)
    return SPDNet(SPDNetConfig(**options), shapes, n_classes=3)


def test_the_papers_example_has_its_shapes_and_254_parameters():
    model, shapes = PhaseSPDNet(n_channels=3, n_classes=2, order=6, lag=24), []
    for layer in model.modules():
        if not list(layer.children()):
            layer.register_forward_hook(lambda _, __, output: shapes.append(output.shape[1:]))
    model(torch.randn(1, 3, 1537, dtype=torch.float64))
    assert shapes == [(18, 1393), (18, 1393), (18, 18), (9, 9), (9, 9), (45,), (2,)]
    assert sum(weights.numel() for weights in model.parameters()) == 254


def test_plain_spdnet_keeps_the_size_of_its_matrix():
    assert [tuple(w.shape) for w in PhaseSPDNet(3, 2, 1, 1).parameters()] == [(3, 3), (2, 6), (2,)]


def test_gradcheck_from_signals_to_logits():
    torch.manual_seed(0)
    signals = torch.randn(2, 2, 20, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(PhaseSPDNet(2, 2, order=3, lag=2), signals)


@pytest.mark.parametrize(
    ("options", "sizes"),
    [
        ({"width": 1}, [(8, 8)]),
        ({"width": 0.01}, [(8, 1)]),
        ({"max_size": 3}, [(8, 3)]),
        ({"max_size": [3, 1], "shapes": [(8, 8)] * 3}, [(8, 3), (8, 1), (8, 1)]),
        ({"blocks": 2}, [(8, 4), (4, 2)]),
    ],
)
def test_options_set_the_sizes(options, sizes):
    layers = [layer for layer in network(**options).modules() if isinstance(layer, BiMap)]
    assert [layer.weight.shape for layer in layers] == sizes


@pytest.mark.parametrize("options", [{"batch_norm": True}, {"floor": 0.9}])
def test_options_change_the_logits(options):
    matrices = random_spd(5, 8)
    assert not torch.allclose(network(**options)(matrices), network()(matrices))


def test_a_hook_sees_its_layer_and_changes_no_logit():
    model, matrices = network(floor=0.9), random_spd(5, 8)
    unwatched, seen = model(matrices), []
    model.branches[0].reeig.register_forward_hook(lambda *call: seen.append(call[-1].shape))
    assert_close(model(matrices), unwatched)
    assert seen == [(5, 4, 4)]


def test_a_slice_gives_the_first_layers():
    assert PhaseSPDNet(3, 2, order=2, lag=1)[:3](torch.randn(5, 3, 50)).shape == (5, 6, 6)


def test_a_stack_of_deep_two_branch_networks_acts_as_its_members():
    members = [network([(8, 8), (4, 4)], seed, blocks=2, batch_norm=True) for seed in range(3)]
    large, small = random_spd(3, 5, 8), random_spd(3, 5, 4)
    together = stack_networks(members)(large, small)
    for index, member in enumerate(members):
        assert_close(together[index], member(large[index], small[index]))


def test_a_stock_trainer_trains_it_end_to_end_on_signals():
    torch.manual_seed(0)
    signals, labels = loud_class(n_trials=60)
    data = EEGDataModule(Arrays(signals=signals, labels=labels, sfreq=SFREQ))
    module = NetworkModule(PhaseSPDNet(4, 2, order=2, lag=3), n_classes=2)
    silent = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer = Trainer(max_epochs=60, accelerator="cpu", **silent)
    trainer.fit(module, data)
    assert trainer.callback_metrics["val_auc"] > 0.8
    (scores,) = trainer.test(module, data, verbose=False)
    for name in ("auc", "accuracy", "balanced_accuracy", "kappa"):
        assert scores[f"test_{name}"] > 0.8
