"""A finished model on disk: a JSON specification and safetensors weights, so nothing is unpickled."""

from pathlib import Path

import numpy as np
import torch
from safetensors import SafetensorError
from safetensors.torch import load, save

from stetho.edge.errors import StethoError
from stetho.edge.files import atomic_path
from stetho.edge.predictor import Predictor
from stetho.edge.spec import ModelSpec
from stetho.models.classifier import Classifier

_WEIGHTS_FILE = "weights.safetensors"


class TrainedModel(Predictor):
    def __init__(self, spec: ModelSpec, classifier: Classifier) -> None:
        self.spec = spec
        self.classifier = classifier.cpu().eval()

    @torch.no_grad()
    def score_windows(self, windows: np.ndarray) -> np.ndarray:
        return self.spec.answers.activate(self.classifier(torch.tensor(windows, dtype=torch.float32))).numpy()

    def save(self, folder: Path) -> None:
        weights = self.classifier.state_dict()
        with atomic_path(folder / _WEIGHTS_FILE) as temporary:
            temporary.write_bytes(
                save({name: values.contiguous().clone() for name, values in weights.items()})
            )
        self.spec.save(folder)

    @classmethod
    def load(cls, folder: Path) -> "TrainedModel":
        spec = ModelSpec.load(folder)
        classifier = Classifier(spec.audio, spec.features, spec.network, len(spec.classes), spec.answers)
        path = folder / _WEIGHTS_FILE
        try:
            classifier.load_state_dict(load(path.read_bytes()))
        except (OSError, SafetensorError, RuntimeError) as error:
            raise StethoError(
                f"{path} is missing, damaged or belongs to another network ({str(error).splitlines()[0]}). "
                "Copy the whole model folder again."
            ) from error
        return cls(spec, classifier)
