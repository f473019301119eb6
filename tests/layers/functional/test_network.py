import pytest
import torch

from spdnet_lightning.layers import BiMap
from spdnet_lightning.layers.functional.network import bimap, logeig
from spdnet_lightning.layers.functional.spd import vectorise
from spdnet_lightning.layers.functional.spectral import batched_eigensolver, logm, rectify
from tests.helpers import assert_close, random_spd


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("stack", [(), (3,)])
@pytest.mark.parametrize("floor", [1e-4, 0.8])
def test_values_and_gradients_are_those_of_the_formula(floor, stack, batched):
    torch.manual_seed(0)
    weight, matrices = BiMap(8, 4, stack).weight, random_spd(*stack, 7, 8)
    # The identity has all its eigenvalues equal.
    matrices[..., 0, :, :] = torch.eye(8)
    each = weight.unsqueeze(-3)
    plain = vectorise(logm(rectify(each.mT @ matrices @ each, floor)))
    with batched_eigensolver(batched):
        quick = logeig(bimap(matrices, weight), floor)
    assert_close(quick, plain)
    direction = torch.randn_like(plain)
    assert_close(*(torch.autograd.grad(one, weight, direction)[0] for one in (quick, plain)), 1e-7)


@pytest.mark.parametrize("shape", [(4, 5), (2, 4, 5)])
def test_gradcheck_of_bimap(shape):
    torch.manual_seed(0)
    matrices, weight = random_spd(*shape), BiMap(5, 3).weight.detach().clone().requires_grad_()
    assert torch.autograd.gradcheck(lambda w: bimap(matrices, w), weight)


def test_a_member_s_gradient_does_not_depend_on_the_rest_of_its_stack():
    torch.manual_seed(0)
    weight, matrices = BiMap(8, 4, (3,)).weight, random_spd(3, 7, 8)
    with batched_eigensolver():
        together = logeig(bimap(matrices, weight), 1e-4)[1]
        alone = logeig(bimap(matrices[1], weight[1]), 1e-4)
    assert torch.equal(together, alone)
    assert_close(*(torch.autograd.grad(one.sum(), weight)[0] for one in (together, alone)), 1e-13)
