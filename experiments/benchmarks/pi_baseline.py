"""What a user would deploy without a bundle: librosa's features into the same network in eager torch.

python -m experiments.benchmarks.pi_baseline MODEL_FOLDER FRONT_END FILE
"""

import sys
from pathlib import Path

import librosa
import numpy as np
import torch

from experiments.benchmarks.librosa_reference import with_librosa
from stetho.edge.preprocess import apply_steps
from stetho.edge.windows import strip_padding
from stetho.models.trained import TrainedModel


class Baseline:
    def __init__(self, folder: Path, front_end: str) -> None:
        self._model, self._front_end = TrainedModel.load(folder), front_end
        features, rate = self._model.spec.features, self._model.spec.audio.sample_rate
        n_fft = features["n_fft"] or 2 ** int(np.ceil(np.log2(0.064 * rate)))
        self._sizes = features["rows"], n_fft, features["hop"] or n_fft // 2

    @torch.inference_mode()
    def __call__(self, file: Path) -> np.ndarray:
        audio, classifier = self._model.spec.audio, self._model.classifier
        samples = strip_padding(librosa.load(file, sr=audio.sample_rate)[0])
        windows = audio.windows(apply_steps(samples, audio.sample_rate, audio.preprocess))
        # All windows go to librosa and to torch in one call, which is their quickest way.
        features = with_librosa(self._front_end, windows, audio.sample_rate, *self._sizes)
        logits = classifier.network(classifier.scaler(torch.from_numpy(features).float()))
        return logits.softmax(1).mean(0).numpy()


if __name__ == "__main__":
    print(Baseline(Path(sys.argv[1]), sys.argv[2])(Path(sys.argv[3])), flush=True)
