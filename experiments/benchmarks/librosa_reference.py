"""Each shipped front end, and the librosa call with the same settings. The tests use these too."""

from typing import Any

import librosa
import numpy as np
import yaml
from torch import nn

from stetho._paths import shipped
from stetho.models.components import build_component


def configured(name: str, **settings: Any) -> dict[str, Any]:
    return {**yaml.safe_load((shipped("conf") / "features" / f"{name}.yaml").read_text()), **settings}


def build(name: str, rate: int, **settings: Any) -> nn.Module:
    return build_component(configured(name, **settings), sample_rate=rate)


def _constant_q(rate: int, hop: int, classes: int) -> dict[str, Any]:
    octaves = {4000: 5, 4400: 6, 8000: 6, 11025: 7, 22050: 7}[rate]
    bins = 36 if classes == 12 else classes
    return {"sr": rate, "hop_length": hop, "n_octaves": octaves, "bins_per_octave": bins, "tuning": 0.0}


def _contrast(magnitude: np.ndarray, rate: int) -> np.ndarray:
    fmin = {4000: 50, 8000: 100, 11025: 100, 22050: 200}[rate]
    floor = np.maximum(1e-6 * magnitude.max(-2, keepdims=True), 1e-5)
    return librosa.feature.spectral_contrast(S=np.maximum(magnitude, floor), sr=rate, fmin=fmin)


def _stack(y: np.ndarray, rate: int, n_fft: int, hop: int) -> np.ndarray:
    """The quickest way to write it with librosa: one spectrogram serves four of the five."""
    magnitude = np.abs(librosa.stft(y, n_fft=n_fft, hop_length=hop))
    power = magnitude**2
    mel = librosa.feature.melspectrogram(S=power, sr=rate)
    parts = [
        librosa.feature.mfcc(S=librosa.power_to_db(mel), n_mfcc=40),
        librosa.feature.chroma_stft(S=power, sr=rate, tuning=0.0),
        mel,
        _contrast(magnitude, rate),
        librosa.feature.tonnetz(y=y, **_constant_q(rate, hop, 12)),
    ]
    return np.concatenate([part.mean(-1) for part in parts], -1)[..., None, :]


def with_librosa(name: str, y: np.ndarray, rate: int, rows: int, n_fft: int, hop: int) -> np.ndarray:
    feature = librosa.feature
    framed = {"y": y, "sr": rate, "n_fft": n_fft, "hop_length": hop}
    match name:
        case "logmel":
            return librosa.power_to_db(feature.melspectrogram(**framed, n_mels=rows, fmin=50), top_db=None)
        case "logmel_relative":
            level = librosa.power_to_db(feature.melspectrogram(**framed, n_mels=rows, fmin=25))
            return level - level.mean((-2, -1), keepdims=True)
        case "melspectrogram":
            return feature.melspectrogram(**framed, n_mels=rows)
        case "mfcc":
            level = librosa.power_to_db(feature.melspectrogram(**framed, n_mels=40), top_db=None)
            return feature.mfcc(S=level, n_mfcc=rows)
        case "mfcc_librosa":
            return feature.mfcc(**framed, n_mfcc=rows)
        case "mfcc_mean":
            return feature.mfcc(**framed, n_mfcc=rows).mean(-1)[..., None, :]
        case "chroma_stft":
            return feature.chroma_stft(**framed, n_chroma=rows, tuning=0.0)
        case "chroma_cqt":
            return feature.chroma_cqt(y=y, n_chroma=rows, **_constant_q(rate, hop, rows))
        case "chroma_cens":
            return feature.chroma_cens(y=y, n_chroma=rows, **_constant_q(rate, hop, rows))
        case "tonnetz":
            return feature.tonnetz(y=y, **_constant_q(rate, hop, 12))
        case "spectral_contrast":
            return _contrast(np.abs(librosa.stft(y, n_fft=n_fft, hop_length=hop)), rate)
        case "stack193":
            return _stack(y, rate, n_fft, hop)
    raise KeyError(name)
