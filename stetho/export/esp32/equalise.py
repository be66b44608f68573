"""Evens out the ranges of a network's channels, since an int8 activation has one scale for them all."""

import copy
from itertools import pairwise

import torch
from torch import Tensor, nn

_PASS_A_SCALE_ON = (nn.ReLU, nn.MaxPool1d, nn.MaxPool2d, nn.Dropout, nn.Dropout1d, nn.Dropout2d, nn.Identity)
_NORMS = (nn.BatchNorm1d, nn.BatchNorm2d)
_CONVOLUTIONS = (nn.Conv1d, nn.Conv2d)
_MOST_GAIN = 32  # a channel that was nearly silent in calibration may speak later


@torch.no_grad()
def equalised(original: nn.Module, features: Tensor) -> nn.Module:
    """The same function. Between two convolutions, the first scales a channel up and the second back down."""
    network = copy.deepcopy(original).eval()
    links = [link for part in network.modules() if isinstance(part, nn.Sequential) for link in _links(part)]
    expected = network(features[:8])
    peaks = _peaks(network, [reader for _, reader in links], features)
    for writer, reader in links:
        if reader not in peaks:
            continue
        gain = (peaks[reader].max() / peaks[reader]).nan_to_num(1, 1).clamp(max=_MOST_GAIN)
        for values in writer.parameters():
            values.mul_(gain.view(-1, *[1] * (values.ndim - 1)))
        by_group = reader.weight.unflatten(0, (reader.groups, -1))  # (groups, outputs, inputs, *kernel)
        by_group.div_(gain.view(reader.groups, 1, -1, *[1] * len(reader.kernel_size)))
    # A network of the user's may tap its Sequential in the middle, or share a layer.
    return network if torch.allclose(network(features[:8]), expected, rtol=1e-3, atol=1e-4) else original


def _links(layers: nn.Sequential) -> list[tuple[nn.Module, nn.Conv1d | nn.Conv2d]]:
    kept = [layer for layer in layers if type(layer) not in _PASS_A_SCALE_ON]
    return [
        (writer, reader)
        for writer, reader in pairwise(kept)
        if type(writer) in _CONVOLUTIONS or (type(writer) in _NORMS and writer.affine)
        if isinstance(reader, _CONVOLUTIONS)
    ]


def _peaks(
    network: nn.Module, readers: list[nn.Conv1d | nn.Conv2d], features: Tensor
) -> dict[nn.Module, Tensor]:
    """The largest size of each of a reader's input channels."""
    peaks: dict[nn.Module, Tensor] = {}

    def record(reader: nn.Module, inputs: tuple[Tensor, ...]) -> None:
        peak = inputs[0].abs().transpose(0, 1).flatten(1).amax(1)
        peaks[reader] = torch.maximum(peak, peaks.get(reader, peak))

    hooks = [reader.register_forward_pre_hook(record) for reader in readers]
    for batch in features.split(32):
        network(batch)
    for hook in hooks:
        hook.remove()
    return peaks
