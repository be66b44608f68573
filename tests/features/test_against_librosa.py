"""Each front end against librosa. docs/reference/features.md points here for the tolerances."""

import librosa
import numpy as np
import pytest
import torch

from experiments.benchmarks.librosa_reference import build, with_librosa
from stetho.edge.preprocess import apply_steps

# Largest and mean absolute difference, in the front end's own unit.
TOLERANCES = {
    "logmel": (0.2, 0.005),
    "logmel_relative": (0.2, 0.005),
    "mfcc": (0.1, 0.01),
    "mfcc_librosa": (0.005, 0.0005),
    "mfcc_mean": (0.005, 0.0005),
    "chroma_stft": (1e-5, 1e-6),
    "chroma_cqt": (0.2, 0.005),
    "chroma_cens": (0.1, 0.003),
    "tonnetz": (0.03, 0.001),
    "spectral_contrast": (0.3, 0.005),
}
FIXED_ROWS = {"tonnetz": 6, "spectral_contrast": 7, "stack193": 193}
SETTINGS = pytest.mark.parametrize(("rate", "n_fft", "hop"), [(4000, 256, 128), (22050, 2048, 512)])


def both(name, windows, rate, n_fft, hop):
    rows = FIXED_ROWS.get(name, 40 if rate == 22050 else 12)
    ours = build(name, rate, rows=rows, n_fft=n_fft, hop=hop)(torch.from_numpy(windows)).numpy()
    theirs = np.stack([with_librosa(name, window, rate, rows, n_fft, hop) for window in windows])
    assert ours.shape == theirs.shape
    return ours, theirs


@SETTINGS
@pytest.mark.parametrize("name", TOLERANCES)
def test_equals_librosa(real_windows, name, rate, n_fft, hop):
    ours, theirs = both(name, real_windows(rate, 4), rate, n_fft, hop)
    largest, mean = TOLERANCES[name]
    assert np.abs(ours - theirs).max() < largest
    assert np.abs(ours - theirs).mean() < mean


@SETTINGS
def test_constant_q_differs_only_near_the_ends(real_windows, rate, n_fft, hop):
    ours, theirs = both("chroma_cqt", real_windows(rate, 4), rate, n_fft, hop)
    second = rate // hop
    assert np.abs(ours - theirs)[..., second:-second].max() < 0.005


@SETTINGS
def test_mel_power_equals_librosa(real_windows, rate, n_fft, hop):
    windows = real_windows(rate, 4)
    ours, theirs = both("melspectrogram", windows, rate, n_fft, hop)
    assert (np.abs(ours - theirs) <= 1e-10 + 1e-5 * theirs.max(1, keepdims=True)).all()
    in_db = build("melspectrogram", rate, rows=ours.shape[1], n_fft=n_fft, hop=hop, db=True)
    expected = [librosa.power_to_db(window) for window in theirs]
    np.testing.assert_allclose(in_db(torch.from_numpy(windows)), expected, atol=0.005)


@SETTINGS
def test_stack_equals_librosa_part_by_part(real_windows, rate, n_fft, hop):
    ours, theirs = both("stack193", real_windows(rate, 4), rate, n_fft, hop)
    mfcc, chroma, mel, contrast, tonnetz = np.split(np.abs(ours - theirs), [40, 52, 180, 187], axis=2)
    assert mfcc.max() < 0.005
    assert chroma.max() < 1e-5
    assert (mel <= 1e-10 + 1e-5 * theirs[..., 52:180].max(2, keepdims=True)).all()
    assert contrast.max() < 0.005
    assert tonnetz.max() < 0.003


def test_30_ms_hamming_frames_after_pre_emphasis(real_windows):
    window = real_windows(11025, 4)[0]
    emphasised = apply_steps(window, 11025, [{"name": "pre_emphasis"}])
    front_end = build("mfcc", 11025, rows=13, n_fft=330, hop=165, window="hamming", center=False, top_db=80)
    theirs = librosa.feature.mfcc(
        y=librosa.effects.preemphasis(window, coef=0.97, zi=0),
        sr=11025,
        n_mfcc=13,
        n_mels=40,
        n_fft=330,
        hop_length=165,
        window="hamming",
        center=False,
    )
    np.testing.assert_allclose(front_end(torch.from_numpy(emphasised)[None])[0], theirs, atol=0.01)


@pytest.mark.parametrize(("rate", "hop"), [(4400, 128), (8000, 256), (11025, 512), (4000, 100)])
def test_constant_q_at_other_rates_and_hops(real_windows, rate, hop):
    ours, theirs = both("chroma_cqt", real_windows(rate, 4)[:1], rate, 512, hop)
    assert np.abs(ours - theirs).mean() < TOLERANCES["chroma_cqt"][1]
