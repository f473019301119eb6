import pytest
import torch
from torch import nn
from torch.func import functional_call

from spdnet_lightning.layers import BiMap, LogEig, ReEig, SPDBatchNorm
from spdnet_lightning.layers.functional import spd
from spdnet_lightning.layers.functional.spectral import expm, symmetrise
from tests.helpers import assert_close, random_rotation, random_spd

SPECTRA = [(1, 1, 1, 1), (1, 1, 2, 2), (1e-9, 1e-8, 1, 2)]
CHAINS = {"apart": nn.Sequential(ReEig(1e-4), LogEig()), "fused": LogEig(1e-4)}


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def passes_gradcheck(layer, matrices, **options):
    inputs = matrices.clone().requires_grad_()
    return torch.autograd.gradcheck(lambda x: layer(symmetrise(x)), inputs, **options)


@pytest.mark.parametrize(
    "build", [lambda: BiMap(4, 2), lambda: ReEig(0.5), LogEig, lambda: SPDBatchNorm(4)]
)
def test_gradcheck(build):
    assert passes_gradcheck(build(), random_spd(3, 4))


@pytest.mark.parametrize("layer", [BiMap(4, 2), SPDBatchNorm(4)], ids=["bimap", "batch_norm"])
def test_gradcheck_of_the_parameters(layer):
    ((name, start),) = layer.named_parameters()
    matrices = random_spd(3, 4)
    assert torch.autograd.gradcheck(
        lambda value: functional_call(layer, {name: value}, matrices),
        torch.tensor(start.tolist(), dtype=torch.float64, requires_grad=True),
    )


@pytest.mark.parametrize("chain", CHAINS)
@pytest.mark.parametrize("spectrum", SPECTRA)
@pytest.mark.parametrize("rotated", [False, True])
def test_gradients_at_repeated_and_tiny_eigenvalues_in_both_widths(chain, spectrum, rotated):
    basis = random_rotation(4) if rotated else torch.eye(4).double()
    matrix = (basis * torch.tensor(spectrum, dtype=torch.float64)) @ basis.T
    assert passes_gradcheck(CHAINS[chain], matrix, eps=1e-6, atol=1e-4)
    wide = torch.autograd.functional.jacobian(CHAINS[chain], matrix)
    narrow = torch.autograd.functional.jacobian(CHAINS[chain], matrix.float())
    assert narrow.dtype == torch.float32
    assert_close(narrow.double(), wide, 1e-2)


def test_one_decomposition_does_the_work_of_reeig_and_logeig():
    matrices = random_spd(5, 4)
    assert_close(LogEig(0.5)(matrices), LogEig()(ReEig(0.5)(matrices)))
    assert not torch.allclose(LogEig(0.5)(matrices), LogEig()(matrices))


def test_reeig_and_logeig_commute_with_rotations():
    matrices, rotation = random_spd(5, 4), random_rotation(4)
    for layer in (ReEig(0.5), lambda x: spd.unvectorise(LogEig()(x))):
        assert_close(
            layer(rotation @ matrices @ rotation.T), rotation @ layer(matrices) @ rotation.T
        )


@pytest.mark.parametrize("shape", [(6,), (5, 6), (2, 5, 6)])
def test_bimap_is_a_congruence_by_orthonormal_columns(shape):
    layer, matrices = BiMap(6, 3), random_spd(*shape)
    assert_close(layer.weight.T @ layer.weight, torch.eye(3).double())
    assert_close(layer(matrices), layer.weight.T @ matrices @ layer.weight)


@pytest.mark.parametrize("build", [lambda **k: BiMap(4, 2, **k), lambda **k: SPDBatchNorm(4, **k)])
def test_each_member_of_a_stack_acts_as_it_would_alone(build):
    stacked, alone, matrices = build(stack=(2, 3)), build(), random_spd(2, 3, 5, 4)
    for weights in stacked.parameters():
        weights.data += 0.1 * torch.randn_like(weights)
    alone.load_state_dict({name: value[1, 2] for name, value in stacked.state_dict().items()})
    assert_close(stacked(matrices)[1, 2], alone(matrices[1, 2]))
    assert_close(stacked.eval()(matrices)[1, 2], alone.eval()(matrices[1, 2]))


def test_batch_norm_moves_the_mean_to_its_bias():
    layer, mixing = SPDBatchNorm(4), random_spd(4, seed=1)
    layer.log_bias.data = random_spd(4, seed=2)
    output = layer(mixing @ random_spd(50, 4) @ mixing)
    assert spd.distance(spd.mean(output), expm(layer.log_bias)) < 0.02


def test_batch_norm_predicts_from_the_running_mean_alone():
    layer, matrices = SPDBatchNorm(4, momentum=0.5), 9 * random_spd(50, 4)
    for _ in range(30):
        trained = layer(matrices)
    assert_close(layer.eval()(matrices[:2]), trained[:2], 1e-6)


def test_values_and_gradients_agree_with_spd_learn():
    modules = pytest.importorskip("spd_learn.modules")

    ours = nn.Sequential(BiMap(6, 3), ReEig(0.7), LogEig())
    bimap = modules.BiMap(6, 3, parametrized=False).double()
    bimap.weight.data.copy_(ours[0].weight.data)
    theirs = nn.Sequential(bimap, modules.ReEig(0.7), modules.LogEig(upper=True))
    matrices, direction = random_spd(8, 6).requires_grad_(), torch.randn(8, 6).double()
    assert_close(ours(matrices), theirs(matrices), 1e-6)
    gradients = [torch.autograd.grad(f(matrices), matrices, direction)[0] for f in (ours, theirs)]
    assert_close(*gradients, 1e-6)
