import numpy as np
import pytest
import torch

from experiments.benchmarks.librosa_reference import build
from stetho._paths import shipped
from stetho.edge.errors import StethoError
from stetho.features.spectrogram import Spectrogram, quick_copy

# A published encoder needs a download, and has its own tests.
NAMES = sorted(path.stem for path in shipped("conf/features").glob("*.yaml") if path.stem != "encoder")


def noise(*shape):
    return 0.1 * torch.randn(shape, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("rate", [4000, 4186, 6400, 8000, 11025, 16000, 22050])
@pytest.mark.parametrize("name", NAMES)
def test_defaults_are_finite_at_any_rate_for_sound_silence_and_short_windows(name, rate):
    front_end = build(name, rate)
    assert not front_end.state_dict()
    for length in (rate, 50):
        windows = noise(3, length) * torch.tensor([[1.0], [0.0], [1e-25]])
        values = front_end(windows)
        assert values.dtype == torch.float32
        assert values.isfinite().all()
        assert (values.shape[1] == 1) == front_end.time_averaged
        assert name != "stack193" or values.shape == (3, 1, 193)


@pytest.mark.parametrize("rate", [4000, 22050])
@pytest.mark.parametrize("name", NAMES)
def test_a_window_is_not_affected_by_its_batch(name, rate):
    front_end = build(name, rate)
    windows = noise(2, rate) * torch.tensor([[1e-3], [1e3]])
    torch.testing.assert_close(front_end(windows)[:1], front_end(windows[:1]), atol=1e-4, rtol=1e-5)
    assert torch.equal(front_end(windows), front_end(windows))


@pytest.mark.parametrize("n_fft", [128, 256, 330])
def test_the_quick_copy_for_training_agrees_and_leaves_the_original_alone(n_fft):
    front_end, windows = build("logmel_relative", 4000, n_fft=n_fft), noise(3, 8000)
    before = front_end(windows)
    torch.testing.assert_close(quick_copy(front_end)(windows), before, atol=0.01, rtol=0)
    assert torch.equal(front_end(windows), before)


@pytest.mark.parametrize("name", [name for name in NAMES if name != "logmel_crest"])
def test_time_average_is_one_row_of_means(name):
    windows = noise(2, 8000)
    frames = build(name, 4000, time_average=False)(windows)
    assert frames.shape[2] == 63
    torch.testing.assert_close(build(name, 4000, time_average=True)(windows), frames.mean(2)[:, None])


@pytest.mark.parametrize(
    "name", ["mfcc_librosa", "melspectrogram", "chroma_stft", "chroma_cqt", "chroma_cens"]
)
def test_published_settings_give_40_by_862(name):
    assert build(name, 22050, rows=40, n_fft=2048, hop=512)(noise(1, 20 * 22050)).shape == (1, 40, 862)


@pytest.mark.parametrize(("how", "axes"), [("window", (1, 2)), ("band", (2,))])
def test_subtracting_the_mean_removes_the_gain(how, axes):
    windows = noise(2, 16000)
    plain, centred = build("logmel", 4000)(windows), build("logmel", 4000, subtract_mean=how)
    torch.testing.assert_close(
        centred(windows / 30), plain - plain.mean(axes, keepdim=True), atol=1e-3, rtol=0
    )


@pytest.mark.parametrize(
    ("n_fft", "hop", "length", "center"),
    [
        (1024, 333, 20001, True),
        (1024, 1024, 16 * 1024 + 1023, False),
        (1024, 1, 1100, False),
        (1024, 1500, 9000, True),
        (2048, 512, 7, True),
        (4096, 100, 4096, False),
        (331, 165, 3300, True),
    ],
)
def test_spectrogram_equals_a_float64_fft(n_fft, hop, length, center):
    windows = noise(length, 2).T  # not contiguous
    padded = np.pad(windows.double().numpy(), [(0, 0), (n_fft // 2 * center,) * 2])
    frames = np.lib.stride_tricks.sliding_window_view(padded, n_fft, axis=1)[:, ::hop]
    expected = np.abs(np.fft.rfft(frames * np.hanning(n_fft + 1)[:-1])) ** 2
    found = Spectrogram(8000, n_fft, hop, center=center)(windows)
    np.testing.assert_allclose(found, expected, atol=1e-5 * expected.max())


def test_gradients_reach_the_waveform():
    windows = noise(1, 22050).requires_grad_()
    front_end = build("stack193", 22050)
    values = front_end(windows)
    values.sum().backward()
    assert windows.grad.abs().max() > 0
    torch.testing.assert_close(values, front_end(windows.detach()), atol=1e-3, rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("logmel", {"fmax": 3000}, "fmax is 3000.*to 2000"),
        ("logmel", {"fmin": 900, "fmax": 800}, "fmin is 900"),
        ("logmel", {"rows": 300}, "fall between FFT bins"),
        ("logmel", {"rows": "32"}, "whole number"),
        ("logmel", {"hop": 0}, "hop is 0"),
        ("logmel", {"n_fft": 10**9}, "n_fft is"),
        ("logmel", {"n_fft": 16381}, "prime factor"),
        ("logmel", {"window": "kaiser"}, "hann, hamming"),
        ("logmel", {"floor_db": float("nan")}, "floor_db is nan"),
        ("logmel", {"time_average": "yes"}, "true or false"),
        ("logmel", {"subtract_mean": "band", "time_average": True}, "zero"),
        ("logmel", {"n_fft": 8192, "center": False}, "shorter than"),
        ("mfcc", {"rows": 41}, "40 mel bands cannot give 41"),
        ("chroma_cqt", {"octaves": 7}, "5 or fewer"),
        ("chroma_cqt", {"rows": 40, "bins_per_octave": 36}, "multiple of 40"),
        ("chroma_cens", {"smoothing": 0}, "smoothing is 0"),
        ("tonnetz", {"rows": 40}, "always has 6"),
        ("spectral_contrast", {"fmin": 200}, "below 62.5"),
        ("spectral_contrast", {"n_fft": 32}, "Raise features.n_fft"),
        ("stack193", {"rows": 40}, "always has 193"),
    ],
)
def test_impossible_settings_are_refused(name, settings, message):
    with pytest.raises(StethoError, match=message):
        build(name, 4000, **settings)(noise(1, 4000))
