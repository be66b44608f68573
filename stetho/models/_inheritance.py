"""What a trained model hands on: its encoder, and the output layers that were cut from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from stetho.edge.errors import StethoError
from stetho.edge.spec import ModelSpec
from stetho.models._encoder import Encoder, pooled
from stetho.models.classifier import Classifier
from stetho.models.components import fixed_chance
from stetho.models.fine_tuned import FineTuned


@dataclass(frozen=True)
class Inheritance:
    encoder: Encoder
    outputs: list[tuple[Tensor, Tensor]]  # each member's weights and biases

    @classmethod
    def of(cls, spec: ModelSpec, classifier: Classifier) -> "Inheritance":
        network = classifier.network
        if isinstance(network, FineTuned):
            return cls(network.encoder, network.output_layers())
        encoder = _build(spec.network, classifier, spec.audio.window, spec.answers.per_frame)
        return cls(encoder, encoder.take_from(network))

    @torch.no_grad()
    def embed(self, features: Tensor) -> Tensor:
        """(batch, width), from standardised features."""
        parts = self.encoder(features)
        return torch.cat([pooled(part) for part in parts] if self.encoder.per_frame else parts, dim=1)

    def fits(self, network: Mapping[str, Any], classifier: Classifier, window: int) -> bool:
        """Whether the encoder of a FineTuned with these settings has a place for each weight, and no more."""
        own = {key: value for key, value in network.items() if key not in ("encoder", "detector")}
        encoder = _build({**own, "_target_": network["encoder"]}, classifier, window, self.encoder.per_frame)
        return _shapes(encoder) == _shapes(self.encoder)

    def give_to(self, network: FineTuned) -> set[str]:
        """Copy the encoder, and name the tensors copied. A detector made of a classifier has others."""
        places = _shapes(network.encoder)
        weights = self.encoder.state_dict()
        fitting = {name: values for name, values in weights.items() if places.get(name) == values.shape}
        network.encoder.load_state_dict(fitting, strict=False)
        return set(fitting)


def _shapes(encoder: Encoder) -> dict[str, torch.Size]:
    return {name: values.shape for name, values in encoder.state_dict().items()}


def _build(network: Mapping[str, Any], classifier: Classifier, window: int, per_frame: bool) -> Encoder:
    _, rows, frames = classifier.front_end(torch.zeros(1, window)).shape
    try:
        with fixed_chance():  # leaves the caller's random numbers alone
            return Encoder(network, rows, frames, per_frame).eval()
    except ValueError as error:
        raise StethoError(f"The model has no encoder to give: {error}. Choose another model.") from error
