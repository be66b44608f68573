import json
import shutil

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from experiments.benchmarks.synthetic_sounds import RATE, breathing, music, speech, white_noise
from stetho.edge.decode import decode, resample
from stetho.edge.errors import StethoError
from stetho.edge.quality import fit_sound_profile, signal_faults, sound_warnings
from tests.support import need


def sine(hertz, seconds=6):
    return (0.3 * np.sin(2 * np.pi * hertz * np.arange(seconds * RATE) / RATE)).astype(np.float32)


@pytest.fixture(scope="module")
def profile():
    fitted = fit_sound_profile((breathing(seed), RATE) for seed in range(20))
    return json.loads(json.dumps(fitted, allow_nan=False))


@pytest.mark.parametrize(
    ("samples", "kinds"),
    [
        (breathing(0), set()),
        (breathing(0) / 100, set()),
        (sine(100), set()),
        (np.zeros(8000), {"silent"}),
        (np.full(8000, 0.4), {"silent"}),
        (np.r_[np.full(8000, 1e-5), 0.9, np.full(8000, 1e-5)], {"silent"}),
        (np.zeros(0), {"silent", "too_short"}),
        (breathing(0, 0.5), {"too_short"}),
        (np.pad(breathing(0, 0.5), 8000), {"too_short"}),
        (np.clip(30 * breathing(0), -1, 1), {"clipped"}),
        (np.clip(30 * breathing(0), -0.2, 0.3), {"clipped"}),
    ],
)
def test_signal_faults(samples, kinds):
    assert set(signal_faults(samples.astype(np.float32), RATE)) == kinds


@pytest.mark.parametrize("rate", [2000, 4000, 11025, 48000])
def test_familiar_sound_passes_at_any_rate_and_level(profile, rate):
    for gain in (0.02, 1):
        assert sound_warnings(resample(gain * breathing(99), RATE, rate), rate, profile) == []


def test_a_wheeze_is_not_taken_for_music(profile):
    on_breathing_out = np.sin(2 * np.pi * 0.3 * np.arange(6 * RATE) / RATE + 99) > 0.3
    assert sound_warnings(breathing(99) + 0.3 * sine(400) * on_breathing_out, RATE, profile) == []


@pytest.mark.parametrize("rate", [4000, 44100])
@pytest.mark.parametrize(("make", "word"), [(speech, "speech"), (music, "music"), (white_noise, "hiss")])
def test_foreign_sound_is_turned_away_with_its_reason(profile, make, word, rate):
    need(make is not speech or shutil.which("espeak-ng"), "needs espeak-ng: apt-get install espeak-ng")
    [warning] = sound_warnings(make(0, rate, 4), rate, profile)
    assert word in warning
    assert warning.endswith("Record again.")


def test_an_instrument_over_a_heavy_bass_is_turned_away(profile):
    instrument = sum(sine(220 * overtone) for overtone in range(1, 8))
    [warning] = sound_warnings(breathing(99) + 0.02 * instrument, RATE, profile)
    assert "music" in warning


def test_one_breath_that_is_all_wheeze_passes():
    events = fit_sound_profile((breathing(seed, 1), RATE) for seed in range(20))
    assert sound_warnings(breathing(99, 1) + 0.4 * sine(300, 1), RATE, events) == []


def test_mains_hum_is_turned_away(profile):
    [warning] = sound_warnings(sine(50) + 0.01 * breathing(0), RATE, profile)
    assert "hum" in warning


def test_some_noise_in_the_corpus_does_not_make_noise_familiar():
    clips = [breathing(seed) for seed in range(36)] + [white_noise(seed, RATE, 6) for seed in range(4)]
    profile = fit_sound_profile((clip, RATE) for clip in clips)
    assert "hiss" in sound_warnings(white_noise(9, RATE, 6), RATE, profile)[0]


def test_a_model_trained_on_tones_accepts_them(profile):
    tones = fit_sound_profile((sine(hertz), RATE) for hertz in range(300, 900, 37))
    assert sound_warnings(sine(555), RATE, tones) == []
    assert sound_warnings(sine(555), RATE, profile) != []


def test_a_model_of_single_breaths_accepts_a_breath_and_a_whole_recording(profile):
    events = fit_sound_profile((breathing(seed, 0.4 + seed / 10), RATE) for seed in range(20))
    assert sound_warnings(breathing(99, 0.4), RATE, events) == []
    assert sound_warnings(breathing(99, 15), RATE, events) == []
    assert "too short: 0.4 s, where 2 s" in sound_warnings(breathing(99, 0.4), RATE, profile)[0]


def test_a_later_profile_format_is_refused(profile):
    with pytest.raises(StethoError, match="Upgrade"):
        sound_warnings(breathing(0), RATE, {**profile, "format_version": 3})


def test_new_patients_of_a_real_corpus_pass(real_corpus):
    files = sorted(path for path in real_corpus("kauh").rglob("DP*") if path.suffix in (".wav", ".flac"))
    clips = [(audio.samples, audio.rate) for audio in map(decode, files)]
    profile = fit_sound_profile(clips[::2])
    assert sum(bool(sound_warnings(*clip, profile)) for clip in clips[1::2]) <= 1
    assert sound_warnings(white_noise(0, RATE, 6), RATE, profile)


def muffled(seed):
    """Breaths as a chest gives them, with next to nothing above 1 kHz."""
    return sosfilt(butter(6, 500, fs=RATE, output="sos"), breathing(seed)).astype(np.float32)


def test_hiss_and_few_bits_are_named_unless_training_had_them():
    def rounded(sound):
        return np.rint(sound / sound.std()) / 128

    def hissing(sound):
        return sound + sound.std() * np.random.default_rng(0).normal(0, 0.3, len(sound))

    clean = fit_sound_profile((muffled(seed), RATE) for seed in range(10))
    first_format = {key: clean[key] for key in ("shortest_seconds", "limits")} | {"format_version": 1}
    assert sound_warnings(np.rint(muffled(99) * 2**15) / 2**15, RATE, clean) == []
    for spoil, reason in ((rounded, "so few bits"), (hissing, "Hiss hides")):
        assert reason in sound_warnings(spoil(muffled(99)), RATE, clean)[0]
        alike = fit_sound_profile((spoil(muffled(seed)), RATE) for seed in range(10))
        assert sound_warnings(spoil(muffled(99)), RATE, alike) == []
        assert sound_warnings(spoil(muffled(99)), RATE, first_format) == []


def test_a_loud_murmur_is_not_taken_for_hiss(profile):
    hiss = white_noise(0, RATE, 6)
    in_systole = np.arange(len(hiss)) / RATE % 0.7 < 0.25
    assert "hiss" in sound_warnings(hiss + 0.01 * breathing(0), RATE, profile)[0]
    assert not any(
        "mostly hiss" in own for own in sound_warnings(hiss * in_systole + 0.01 * breathing(0), RATE, profile)
    )
