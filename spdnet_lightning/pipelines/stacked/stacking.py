"""Joining networks of one shape along a leading member axis, and parting them again."""

import copy
from collections.abc import Sequence

import torch

from spdnet_lightning.models.base import Network


def stack_networks(members: Sequence[Network]) -> Network:
    """One network whose every tensor holds the members' tensors along axis 0."""
    stacked = copy.deepcopy(members[0])
    states = [member.state_dict() for member in members]
    for name, tensor in stacked.state_dict(keep_vars=True).items():
        # Swapping the data keeps each parameter's class, and with it its manifold.
        tensor.data = torch.stack([state[name] for state in states])
    return stacked


def unstack_into(stacked: Network, members: Sequence[Network]) -> None:
    """Copy each member's slice of ``stacked`` back into it."""
    state = stacked.state_dict()
    for index, member in enumerate(members):
        member.load_state_dict({name: tensor[index] for name, tensor in state.items()})
