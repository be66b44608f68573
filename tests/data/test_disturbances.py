import numpy as np
import pytest
import soundfile
from scipy.signal import welch

from stetho.data.disturbances import DISTURBANCES, disturb


def disturbed(sound, rate):
    return dict(zip(DISTURBANCES, disturb(sound.astype(np.float32), rate), strict=True))


def decibels(changed, sound):
    return 20 * np.log10(changed.std() / sound.std())


@pytest.mark.parametrize("rate", [4000, 44_100])
@pytest.mark.parametrize(
    ("hertz", "colour"), [(60, 6), (283, -3), (400, -6), (800, 3), (1050, -1.7), (1800, -9)]
)
def test_levels_of_a_tone(rate, hertz, colour):
    tone, middle = 0.9 * np.cos(2 * np.pi * hertz * np.arange(2 * rate) / rate), slice(rate // 2, -rate // 2)
    level = {name: decibels(own[middle], tone[middle]) for name, own in disturbed(tone, rate).items()}
    assert [level["colour"], level["louder"], level["quieter"]] == pytest.approx([colour, 12, -12], abs=0.05)
    assert abs(level["band_limit"]) < 0.01 if hertz < 900 else level["band_limit"] < -80


@pytest.mark.parametrize("rate", [4000, 44_100])
def test_noise_is_white_to_2_khz_repeats_and_ignores_offset_and_padding(rate):
    sound = (0.3 + 0.01 * np.cos(np.arange(4 * rate) / 20)).astype(np.float32)
    noise = disturbed(sound, rate)["noise"] - sound
    assert decibels(noise, sound) == pytest.approx(-20, abs=0.01)
    hertz, power = welch(noise, rate, nperseg=rate // 4)
    shares = [power[(hertz >= low) & (hertz < low + 1000)].sum() / power.sum() for low in (0, 1000)]
    assert shares == pytest.approx([0.5, 0.5], abs=0.03)
    np.testing.assert_array_equal(disturb(np.pad(sound, 999), rate), disturb(sound, rate))


@pytest.mark.parametrize("sound", [np.zeros(4000), np.ones(1), np.array([0.1, -0.1])])
def test_silence_and_single_samples_stay_finite(sound):
    for own in disturbed(sound, 500).values():
        assert own.shape == sound.shape and own.dtype == np.float32 and np.isfinite(own).all()


def test_hum_and_eight_bits(tmp_path):
    sound = (0.1 * np.sin(2 * np.pi * 333 * np.arange(1, 8001) / 4000)).astype(np.float32)
    changed = disturbed(sound, 4000)
    hertz, power = welch(hum := changed["hum"] - sound, 4000, nperseg=4000)
    assert decibels(hum, sound) == pytest.approx(-18, abs=0.01) and hertz[power.argmax()] == 50
    soundfile.write(tmp_path / "a.wav", sound + 0.5 / 128, 4000, "PCM_U8")  # libsndfile rounds down
    np.testing.assert_allclose(changed["eight_bits"][1:-1], soundfile.read(tmp_path / "a.wav")[0][1:-1])
