"""A finished model on disk: a JSON specification and safetensors weights, so nothing is unpickled."""

from functools import cached_property
from pathlib import Path

import numpy as np
import torch
from safetensors import SafetensorError
from safetensors.torch import load, save

from stetho.edge.errors import StethoError
from stetho.edge.files import atomic_path
from stetho.edge.predictor import Predictor
from stetho.edge.spec import WEIGHTS_FILE, ModelSpec
from stetho.features.encoder_source import as_saved
from stetho.models._inheritance import Inheritance
from stetho.models.classifier import Classifier

_WINDOWS_PER_BATCH = 32  # bounds memory on long recordings


class TrainedModel(Predictor):
    def __init__(self, spec: ModelSpec, classifier: Classifier) -> None:
        self.spec = spec
        self.classifier = classifier.cpu().eval()

    @torch.no_grad()
    def score_windows(self, windows: np.ndarray) -> np.ndarray:
        return self.spec.answers.activate(self.classifier(torch.tensor(windows, dtype=torch.float32))).numpy()

    @cached_property
    def inheritance(self) -> Inheritance:
        return Inheritance.of(self.spec, self.classifier)

    @torch.no_grad()
    def embed(self, samples: np.ndarray, rate: int) -> np.ndarray:
        """What the encoder makes of a recording: the mean over its windows."""
        audio, classifier = self.spec.audio, self.classifier
        windows = torch.tensor(audio.windows(audio.prepare(samples, rate)), dtype=torch.float32)
        features = (
            classifier.scaler(classifier.front_end(batch)) for batch in windows.split(_WINDOWS_PER_BATCH)
        )
        return torch.cat([self.inheritance.embed(batch) for batch in features]).mean(dim=0).numpy()

    def save(self, folder: Path) -> None:
        weights = self.classifier.state_dict()
        with atomic_path(folder / WEIGHTS_FILE) as temporary:
            temporary.write_bytes(
                save({name: values.contiguous().clone() for name, values in weights.items()})
            )
        if save_within := getattr(self.classifier.front_end, "save_within", None):  # a published encoder
            save_within(folder)
        self.spec.save(folder)

    @classmethod
    def load(cls, folder: Path) -> "TrainedModel":
        spec = ModelSpec.load(folder)
        features = as_saved(spec.features, folder)
        classifier = Classifier(spec.audio, features, spec.network, len(spec.classes), spec.answers)
        path = folder / WEIGHTS_FILE
        try:
            classifier.load_state_dict(load(path.read_bytes()))
        except (OSError, SafetensorError, RuntimeError) as error:
            raise StethoError(
                f"{path} is missing, damaged or belongs to another network ({str(error).splitlines()[0]}). "
                "Copy the whole model folder again."
            ) from error
        return cls(spec, classifier)
