import pytest
import torch

from spdnet_lightning.layers import BiMap, LogEig, ReEig
from spdnet_lightning.layers.functional.fused import bimap_logeig
from spdnet_lightning.layers.functional.spectral import batched_eigensolver
from tests.helpers import assert_close, random_spd


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("stack", [(), (3,)])
@pytest.mark.parametrize("floor", [1e-4, 0.8])
def test_values_and_gradients_are_those_of_the_separate_layers(floor, stack, batched):
    torch.manual_seed(0)
    bimap, matrices = BiMap(8, 4, stack), random_spd(*stack, 7, 8)
    # The identity has all its eigenvalues equal.
    matrices[..., 0, :, :] = torch.eye(8)
    apart = LogEig()(ReEig(floor)(bimap(matrices)))
    with batched_eigensolver(batched):
        together = bimap_logeig(matrices, bimap.weight, floor)
    assert_close(together, apart)
    direction = torch.randn_like(apart)
    gradients = (torch.autograd.grad(one, bimap.weight, direction)[0] for one in (together, apart))
    assert_close(*gradients, 1e-7)


def test_gradcheck():
    torch.manual_seed(0)
    matrices, weight = random_spd(4, 5), BiMap(5, 3).weight.detach().clone().requires_grad_()
    assert torch.autograd.gradcheck(lambda w: bimap_logeig(matrices, w, 1e-4), weight)


def test_a_member_s_gradient_does_not_depend_on_the_rest_of_its_stack():
    torch.manual_seed(0)
    weight, matrices = BiMap(8, 4, (3,)).weight, random_spd(3, 7, 8)
    with batched_eigensolver():
        together = bimap_logeig(matrices, weight, 1e-4)[1]
        alone = bimap_logeig(matrices[1], weight[1], 1e-4)
    assert torch.equal(together, alone)
    assert_close(*(torch.autograd.grad(one.sum(), weight)[0] for one in (together, alone)), 1e-13)
