"""Every network and preset becomes float and int8 ONNX that answers as torch does."""

import copy
import math

import numpy as np
import onnx
import pytest
import torch
from torch import nn

from experiments.benchmarks.synthetic_sounds import RATE, breathing
from experiments.benchmarks.untrained_models import NETWORKS, PRESETS, both_graphs, configured_spec, untrained
from stetho.edge.bundle import Bundle, open_session
from stetho.edge.errors import StethoError
from stetho.export.pi.convert import to_onnx
from stetho.export.pi.quantise import int8_share, probabilities, recipes
from stetho.export.pi.weights import find_weights, with_rounded_weights

SOUNDS = [(breathing(seed, 5) * level, RATE) for seed, level in enumerate((1, 0.3, 0.05))]


def stored_int8(model):
    kinds = onnx.TensorProto.INT8, onnx.TensorProto.UINT8
    return sum(math.prod(t.dims) for t in model.graph.initializer if t.data_type in kinds)


def readers_of_signed_weights(graph, signed=frozenset()):
    signed |= {t.name for t in graph.initializer if t.data_type == onnx.TensorProto.INT8}
    inner = [a.g for node in graph.node for a in node.attribute if a.HasField("g")]
    own = {node.op_type for node in graph.node if signed & set(node.input)}
    return own.union(*(readers_of_signed_weights(part, signed) for part in inner))


@pytest.mark.parametrize("choice", [*NETWORKS, *PRESETS])
def test_exports_in_float_and_int8(choice, tmp_path):
    model = untrained(configured_spec([choice]), SOUNDS)
    spec, expected = model.spec, model.window_probabilities(*SOUNDS[0])
    for whole, tolerance in zip(both_graphs(model, SOUNDS, tmp_path), (1e-4, 0.03), strict=True):
        graph = whole.SerializeToString()
        np.testing.assert_allclose(
            Bundle(spec, "", graph).window_probabilities(*SOUNDS[0]), expected, atol=tolerance
        )
        assert b"site-packages" not in graph
    weights = sum(values.numel() for values in model.classifier.network.parameters() if values.ndim > 1)
    assert stored_int8(whole) >= weights
    # Integer kernels overflow on signed weights, but only on x86 without VNNI: check it on any processor.
    assert readers_of_signed_weights(whole.graph) <= {"Cast"}


class Attentive(nn.Module):
    def __init__(self):
        super().__init__()
        self.first, self.second = nn.Conv1d(6, 8, 3, padding=1), nn.Conv1d(8, 8, 3, padding=1)
        self.norm, self.attention, self.last = nn.GroupNorm(2, 8), nn.Linear(8, 1), nn.Linear(8, 3)

    def forward(self, features):
        maps = self.first(features).relu()
        steps = (maps + nn.functional.gelu(self.norm(self.second(maps)))).transpose(1, 2)
        return self.last((self.attention(steps).softmax(1) * steps).sum(1))


class Stacked(nn.Module):
    def __init__(self):
        super().__init__()
        self.lstm = nn.LSTM(6, 5, num_layers=2, bidirectional=True)
        self.start = nn.Parameter(torch.randn(2, 4, 1, 5))
        self.last = nn.Linear(50, 3)

    def forward(self, features):
        steps, (hidden, cell) = self.lstm(features.permute(2, 0, 1), tuple(self.start))
        return self.last(torch.cat([steps.mean(0), hidden.reshape(1, -1), cell.reshape(1, -1)], 1))


class Ensemble(nn.Module):
    def __init__(self):
        super().__init__()
        self.members = nn.ModuleList([Attentive(), Attentive(), Stacked()])

    def forward(self, features):
        return torch.stack([member(features).softmax(1) for member in self.members]).mean(0).log()


def test_a_users_own_network_exports_by_every_recipe(tmp_path):
    torch.manual_seed(0)
    module, features = Ensemble().eval(), torch.randn(20, 6, 12)
    with torch.no_grad():
        expected = torch.cat([module(window[None]) for window in features]).numpy()
    network = to_onnx(module, features[:1], "Ensemble")
    session, windows = open_session(network.SerializeToString()), list(features[:, None].numpy())
    np.testing.assert_allclose([session.run(None, {"input": w})[0][0] for w in windows], expected, atol=1e-5)

    made = [quantised for _, quantised in recipes(network, features.numpy(), tmp_path)]
    errors = [np.abs(probabilities(quantised, windows) - np.exp(expected)).mean() for quantised in made]
    shares = [int8_share(quantised, network) for quantised in made]
    assert 0 < errors[-1] < errors[2] < errors[0] < 0.01
    assert shares[0] == shares[2] == 1
    assert 0.9 <= shares[1] < 1
    assert 0.6 <= shares[-1] < 1


@pytest.mark.parametrize(
    "layer",
    [nn.Conv2d(2, 8, (5, 3), 2, (2, 1), groups=2), nn.Conv2d(2, 8, 3, dilation=2), nn.Linear(20, 8)],
    ids=["grouped", "dilated", "dense"],
)
def test_calibrated_rounding_errs_far_less_than_plain_rounding_on_new_input(layer):
    torch.manual_seed(0)
    layer.reset_parameters()
    smooth = torch.randn(64, 2, 16, 20).cumsum(2).cumsum(3)
    network = to_onnx(layer, smooth[:1], "layer")
    session = open_session(with_rounded_weights(network, smooth[:32].numpy()).SerializeToString())
    found = np.concatenate([session.run(None, {"input": window[None]})[0] for window in smooth[32:].numpy()])
    with torch.no_grad():
        exact = layer(smooth[32:]).numpy()
        step = layer.weight.abs().amax(list(range(1, layer.weight.ndim)), keepdim=True) / 127
        layer.weight.copy_((layer.weight / step).round() * step)
        plain = layer(smooth[32:]).numpy()
    assert 0 < np.std(found - exact) < 0.6 * np.std(plain - exact)


def test_calibrated_rounding_helps_an_lstm_too():
    torch.manual_seed(0)
    module, smooth = Stacked().eval(), torch.randn(64, 6, 12).cumsum(1).cumsum(2) / 6
    network, windows = to_onnx(module, smooth[:1], "Stacked"), list(smooth[32:, None].numpy())
    plain = copy.deepcopy(network)
    for weight in find_weights(plain).values():
        weight.tensor.raw_data = ((weight.values / weight.scale).round() * weight.scale).tobytes()
    calibrated = with_rounded_weights(network, smooth[:32].numpy())
    exact, *rounded = (probabilities(model, windows) for model in (network, calibrated, plain))
    assert np.abs(rounded[0] - exact).mean() < 0.8 * np.abs(rounded[1] - exact).mean()


def test_a_network_that_onnx_cannot_express_is_refused_by_name():
    class Branching(nn.Module):
        def forward(self, features):
            return features if features.numpy().sum() > 0 else -features

    with pytest.raises(StethoError, match=r"Branching cannot be exported to ONNX \(.+\)"):
        to_onnx(Branching(), torch.ones(1, 3), "Branching")
