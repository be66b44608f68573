"""A network without its output layer: what a trained model has to pass on."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn

from stetho.models.components import build_component

_RESNET = "stetho.models.resnet.ResNet"
_OutputLayer = nn.Linear | nn.Conv1d


class Encoder(nn.Module):
    """From features (batch, rows, frames) to one embedding for each member of the network.

    An embedding is (batch, width), or with `per_frame` (batch, frames, width).
    """

    def __init__(self, network: Mapping[str, Any], rows: int, frames: int, per_frame: bool) -> None:
        super().__init__()
        self.per_frame = per_frame
        settings = {key: value for key, value in network.items() if key not in ("ordinal", "single_output")}
        self._is_ensemble = network["_target_"] == _RESNET  # whose own forward would average its members
        count = settings.pop("members", 1) if self._is_ensemble else 1
        if not isinstance(count, int) or not 1 <= count <= 32:
            raise ValueError(f"members must be a whole number from 1 to 32, not {count}")
        form = {"per_frame": True} if per_frame else {}
        self.members = nn.ModuleList(
            build_component(settings, rows=rows, frames=frames, classes=2, **form) for _ in range(count)
        )
        for member in self.members:
            self._output_name = _output_layer_name(member)
            member.set_submodule(self._output_name, nn.Identity())

    def forward(self, features: Tensor) -> list[Tensor]:
        embeddings = [member(features) for member in self.members]
        if embeddings[0].ndim > 2 + self.per_frame:  # an ensemble of one, in training
            embeddings = [own[0] for own in embeddings]
        return [own.transpose(1, 2) for own in embeddings] if self.per_frame else embeddings

    def take_from(self, network: nn.Module) -> list[tuple[Tensor, Tensor]]:
        """Copy the whole network that this was cut from. Returns each member's output weights and biases."""
        weights, outputs = network.state_dict(), []
        for number, member in enumerate(self.members):
            own = {name: weights[self._in_whole(name, number)] for name in member.state_dict()}
            member.load_state_dict(own)
            layer = self._in_whole(self._output_name, number)
            weight = weights[f"{layer}.weight"].flatten(1)
            outputs.append((weight, weights.get(f"{layer}.bias", torch.zeros(len(weight)))))
        return outputs

    def _in_whole(self, name: str, member: int) -> str:
        return name.replace("members.0.", f"members.{member}.", 1) if self._is_ensemble else name


def pooled(frames: Tensor) -> Tensor:
    """(batch, frames, width) as (batch, 2 * width): the mean keeps what lasts, the maximum what is brief."""
    return torch.cat([frames.mean(dim=1), frames.amax(dim=1)], dim=1)


def _output_layer_name(network: nn.Module) -> str:
    """The last dense layer in `head`, or in the whole network if it has no part of that name."""
    names = [name for name, layer in network.named_modules() if name and isinstance(layer, _OutputLayer)]
    if not names:
        raise ValueError(
            f"{type(network).__name__} does not end in a torch.nn.Linear, where a new head could go"
        )
    return ([name for name in names if "head" in name.split(".")] or names)[-1]
