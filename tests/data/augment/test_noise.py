"""The transforms that add noise, against scipy's spectra."""

import numpy as np
import pytest
import soundfile
from scipy.signal import periodogram

from stetho.data.augment.noise import Ambient, Electronics, Overload
from stetho.edge.errors import StethoError
from tests.data.augment.test_transforms import RATE, TIME, chest_noise, decibels


@pytest.fixture(autouse=True)
def seeded():
    np.random.seed(0)


def changed_by(transform, sounds):
    changed = sounds.copy()
    transform.change_batch(changed, np.arange(len(sounds)), RATE)
    return changed


@pytest.mark.parametrize(("kind", "level"), [("hiss", -25), ("rounding", -25), ("hum", -15)])
def test_each_noise_has_its_level_at_any_gain(kind, level):
    sounds = chest_noise(6) * np.float32([1, 0.01] * 3)[:, None]
    only = dict.fromkeys(("hiss", "hum", "rounding"), 0) | {kind: 1}
    added = changed_by(Electronics(**only, min_snr_db=25, max_snr_db=25), sounds) - sounds
    assert 20 * np.log10(added.std(axis=1) / sounds.std(axis=1)) == pytest.approx(level, abs=0.3)
    if kind == "hum":
        hertz, power = periodogram(added, RATE)
        assert all(min(hz % 50, -hz % 50, hz % 60, -hz % 60) < 2 for hz in hertz[power.argmax(axis=1)])


@pytest.mark.parametrize("transform", [Electronics(hiss=1, hum=1, rounding=1), Overload()])
def test_silence_stays_silent(transform):
    assert not changed_by(transform, np.zeros((3, len(TIME)), np.float32)).any()


def test_overload_gives_a_tone_overtones():
    tones = np.tile(np.sin(2 * np.pi * 100 * TIME, dtype=np.float32), (20, 1))
    assert np.median(decibels(changed_by(Overload(), tones), 280, 320) - decibels(tones, 280, 320)) > 20


def test_background_comes_from_the_folder_in_the_colour_of_the_window(tmp_path):
    time = np.arange(4 * 8000) / 8000
    bursts = np.random.normal(0, 0.1, len(time)) * (time % 0.5 < 0.1)
    soundfile.write(tmp_path / "bursts.wav", bursts, 8000)
    soundfile.write(tmp_path / "silent.wav", np.zeros(8000), 8000)
    sounds = chest_noise(20)
    added = changed_by(Ambient(folders=[str(tmp_path)], min_snr_db=6, max_snr_db=6), sounds) - sounds
    for band in ((80, 150), (500, 700)):
        assert (decibels(added, *band) - decibels(sounds, *band)).mean() == pytest.approx(-6, abs=2)
    hertz, power = periodogram(np.abs(added), RATE)
    assert hertz[power.mean(axis=0).argmax()] == pytest.approx(2)


def test_a_missing_folder_is_named_unless_the_transform_is_off(tmp_path):
    with pytest.raises(StethoError, match=r"no audio in .*nowhere"):
        Ambient(folders=[str(tmp_path / "nowhere")])
    sounds = chest_noise(1)[0]
    assert np.array_equal(Ambient(folders=["nowhere"], p=0)(sounds, RATE), sounds)
