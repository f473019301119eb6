import numpy as np
import pytest
import torch
from torch import nn

from spdnet_lightning import Simulator
from spdnet_lightning.explain.attribution import grad_cam
from spdnet_lightning.explain.gradcam import LayerGradCamPlusPlus, eigen_grad_cam
from spdnet_lightning.explain.rows import matrix_rows
from spdnet_lightning.models.pipeline import load_pipeline
from tests.helpers import assert_close, random_rotation, train

PLAIN = {
    "representation": {"kind": "covariance", "order": 2, "lag": 4},
    "classifier": {"kind": "spdnet"},
    "training": {"max_epochs": 5},
}


def explained(pipeline):
    trials = Simulator(trials=20, duration=2).load(load_pipeline(pipeline).preprocessing)
    decoder = train(pipeline, trials).decoder
    matrices = decoder.representation.transform(torch.as_tensor(trials.signals))
    return decoder, matrices, torch.tensor(trials.targets(decoder.classes))


@pytest.fixture(scope="module")
def plain():
    return explained(PLAIN)


def test_two_feature_maps_give_the_values_worked_out_on_paper():
    """The slopes are the head's weights: 1, 1, -1, 0 on a map of sum 2, and 2 on one of sum 1.

    So alpha is 1/4 wherever the slope is positive, and the maps weigh 1/2 and 2.
    """
    head = nn.Linear(8, 1, bias=False)
    head.weight.data = torch.tensor([[1.0, 1, -1, 0, 2, 2, 2, 2]])
    model = nn.Sequential(nn.Identity(), nn.Flatten(), head)
    maps = torch.tensor([[[[1.0, 2], [-2, 1]], [[1, 0], [0.25, -0.25]]]], requires_grad=True)
    found = LayerGradCamPlusPlus(model, model[0]).attribute(maps, 0)
    assert_close(found, [[[[2.5, 1], [0, 0]]]], 1e-5)


def test_a_convolution_matches_the_papers_higher_derivatives():
    """Chattopadhay's equation 10 from autograd's own second and third derivatives of exp(S)."""
    torch.manual_seed(0)
    body = nn.Sequential(nn.Conv1d(2, 3, 3), nn.Softplus()).double()
    head = nn.Sequential(nn.Flatten(), nn.Linear(12, 2)).double()
    signal = torch.randn(1, 2, 6, dtype=torch.float64)
    maps = body(signal).detach().requires_grad_()
    output = head(maps)[0, 1].exp()
    (first,) = torch.autograd.grad(output, maps, create_graph=True)
    weights = torch.zeros(3, dtype=torch.float64)
    for cell in np.ndindex(maps.shape):
        second = torch.autograd.grad(first[cell], maps, create_graph=True)[0][cell]
        third = torch.autograd.grad(second, maps, retain_graph=True)[0][cell]
        alpha = second / (2 * second + maps[cell[:2]].sum() * third)
        weights[cell[1]] += (alpha * first[cell].relu() / output).detach()
    found = LayerGradCamPlusPlus(nn.Sequential(body, head), body).attribute(signal, 1)
    assert found.max() > 0
    assert_close(found[0, 0], (weights @ maps[0]).relu().detach(), 1e-3)


def test_eigen_components_are_weighed_by_their_own_slopes():
    """Slope × eigenvalue is 2, -1 and 6, so the weights s / (2 + s) are 1/2, 0 and 3/4."""
    turn = random_rotation(3)
    matrix, gradient, expected = (
        (turn * torch.tensor(values).double()) @ turn.T
        for values in ([4, 1, 2], [0.5, -1, 3], [0.5, 0, 0.75])
    )
    assert_close(eigen_grad_cam(matrix[None], gradient[None])[0], expected)


def test_tied_eigenvalues_give_one_map_whatever_the_basis():
    gradient = torch.diag(torch.tensor([3.0, -1, 1])).double()
    for turn in (torch.eye(3).double(), random_rotation(3)):
        found = eigen_grad_cam(2 * (turn @ turn.T)[None], gradient[None])
        assert_close(found[0], torch.eye(3).double() / 2)


def test_the_map_goes_back_through_bimap_and_differs_by_class(plain):
    decoder, (matrices,), targets = plain
    branch = decoder.classifier.branches[0]
    weight = branch.layers[0].weight.detach()
    small = (weight.T @ matrices @ weight).requires_grad_()
    logits = decoder.classifier.head(branch.logeig(small))
    (gradient,) = torch.autograd.grad(logits.diff().sum(), small)
    first, second = (
        grad_cam(decoder, decoder.classifier, (matrices,), 0 * targets + n).values[0]
        for n in (0, 1)
    )
    assert_close(second, weight @ eigen_grad_cam(small.detach(), gradient) @ weight.T)
    # A component speaks for one of two classes, so their maps are orthogonal.
    assert (first + second).sum((1, 2)).min() > 0 and (first @ second).abs().max() < 1e-12


def test_rows_are_named_by_channel_and_delay(plain):
    names = ["C3 0 ms", "Cz 0 ms", "C4 0 ms", "C3 31 ms", "Cz 31 ms", "C4 31 ms"]
    assert matrix_rows(plain[0]).names == names
