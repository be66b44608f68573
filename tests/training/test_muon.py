import copy

import pytest
import torch
from torch import nn

from stetho.training.muon import Muon


def trained(network, optimisers, steps=5):
    inputs = torch.randn(32, 12, generator=torch.Generator().manual_seed(1))
    for _ in range(steps):
        network.zero_grad()
        (network(inputs) - 1).square().mean().backward()
        for optimiser in optimisers:
            optimiser.step()
    return network


@pytest.fixture
def network():
    torch.manual_seed(0)
    return nn.Sequential(nn.Linear(12, 20), nn.Tanh(), nn.Linear(20, 2))


def test_it_equals_torchs_muon_on_a_matrix_and_adamw_on_the_rest(network):
    own, theirs = copy.deepcopy(network), copy.deepcopy(network)
    matrix, *rest = theirs.parameters()
    reference = torch.optim.Muon([matrix], 0.01, 0.1, 0.9, adjust_lr_fn="match_rms_adamw")
    trained(theirs, [reference, torch.optim.AdamW(rest, 0.01, weight_decay=0.1)])
    trained(own, [Muon(own.parameters(), 0.01, 0.1)])
    for start, found, expected in zip(*(one.parameters() for one in (network, own, theirs)), strict=True):
        assert (found - expected).norm() < 0.05 * (expected - start).norm()  # torch's rounds to bfloat16


def test_it_resumes_from_its_state(network):
    unbroken, resumed = copy.deepcopy(network), copy.deepcopy(network)
    trained(unbroken, [Muon(unbroken.parameters())], 6)
    trained(resumed, [first := Muon(resumed.parameters())], 3)
    (second := Muon(resumed.parameters())).load_state_dict(first.state_dict())
    trained(resumed, [second], 3)
    assert all(map(torch.equal, unbroken.parameters(), resumed.parameters()))
