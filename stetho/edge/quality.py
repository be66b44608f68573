"""Sound quality warnings: faults of the signal, and sound unlike what a model was trained on."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .decode import resample
from .errors import StethoError
from .sound_checks import SoundCheck, failed_checks
from .windows import strip_padding

_PROFILE_VERSION = 2  # 1 has no limits on noise and rounding
_SHORTEST_SECONDS = 1.0  # when there is no model to say otherwise
_SILENT_RMS = 1e-4  # -80 dB of full scale, a quarter of the quietest recording in the public corpora
_CONVERTER_RMS = 0.0044  # 6 codes of an ESP32's ADC; white noise under this is the converter's own
_CLIPPED_SHARE = 0.02
_SAMPLES_AT_ONCE = 2**19  # so that a long recording is never copied whole
_BREATH_SECONDS = 2.0  # less than this may be all one wheeze: steady, and a tone
_WHITE_NOISE_HISS = -1.6
_HISS_SPREAD = 3.0  # dB; a level that varies more is no hiss, and may be a loud murmur
_LEAST_HEADROOM = 15.0  # dB; the public corpora seldom have less
_LEAST_STEPS = 3.0  # rounding error then lies 20 dB under the sound

_UNLIKE = {
    "harmonics": "it has the pitch of speech or music",
    "bright_harmonics": "it has the pitch of speech or music",
    "tone": "it is a sustained tone, like music or an alarm",
    "hiss": "it is mostly hiss or other high sound",
    "thinness": "it lacks the low sound of a chest",
    "steadiness": "it is a steady noise or hum, with no breaths or beats",
}
_FRAME_SECONDS = 0.128  # long enough to resolve the harmonics of a deep voice
_HERTZ = np.arange(232) / _FRAME_SECONDS  # up to 1.8 kHz, which a 4 kHz recording still holds
_MOST_FRAMES = 160  # spread over the sound, so that a long recording costs no more
_HIGHEST_RATE = 8000  # at 44.1 kHz a frame's length has a large prime factor, and its FFT is slow
_SMOOTHING_BINS = 17
_MUFFLED_HISS = -24


class Traits(NamedTuple):
    """Acoustic measures, each of which is higher for sound that is less like a chest."""

    harmonics: float  # dB, depth of the evenly spaced peaks of a voice or an instrument
    bright_harmonics: float  # the same, but 0 for sound as muffled as a wheeze is by the chest wall
    tone: float  # dB, height of the strong frequencies above their neighbours
    hiss: float  # dB, share of the power that lies above 600 Hz
    thinness: float  # dB, power above 120 Hz against that below
    steadiness: float  # dB, minus the spread of the level: breaths and beats come and go


def _power_frames(sound: np.ndarray, rate: int) -> np.ndarray:
    if rate > _HIGHEST_RATE and len(sound) >= _FRAME_SECONDS * rate:
        sound, rate = resample(sound, rate, _HIGHEST_RATE), _HIGHEST_RATE
    size = round(_FRAME_SECONDS * rate)
    if len(sound) < size:
        sound = np.resize(sound, size)
    spare = len(sound) - size
    starts = np.linspace(0, spare, min(_MOST_FRAMES, 1 + 4 * spare // size)).astype(int)
    frames = np.lib.stride_tricks.sliding_window_view(sound, size)[starts]
    frames = (frames - frames.mean(axis=1, keepdims=True)) * np.hanning(size).astype(np.float32)
    power = np.abs(np.fft.rfft(frames)[:, : len(_HERTZ)]).astype(np.float64) ** 2
    return np.pad(power, ((0, 0), (0, len(_HERTZ) - power.shape[1]))) + 1e-14


def _ripple(power: np.ndarray) -> np.ndarray:
    """The spectrum in dB less its smooth outline, which is mostly the microphone's."""
    level = 10 * np.log10(power + 1e-6 * power.max(axis=1, keepdims=True))
    half = _SMOOTHING_BINS // 2
    sums = np.pad(level, ((0, 0), (half + 1, half)), mode="edge").cumsum(axis=1)
    return level - (sums[:, _SMOOTHING_BINS:] - sums[:, :-_SMOOTHING_BINS]) / _SMOOTHING_BINS


def _harmonics(ripple: np.ndarray) -> np.ndarray:
    """The cepstral peak of each frame, for pitches from 80 to 400 Hz."""
    peaks = np.maximum(ripple[:, (_HERTZ > 75) & (_HERTZ < 1090)], -6)
    bins = peaks.shape[1]
    peaks = (peaks - peaks.mean(axis=1, keepdims=True)) * np.sqrt(np.hanning(bins))
    return np.abs(np.fft.rfft(peaks, 512))[:, 10:52].max(axis=1) / bins


def _band(power: np.ndarray, low: float, high: float = np.inf) -> np.ndarray:
    return 10 * np.log10(power[:, (low < _HERTZ) & (high >= _HERTZ)].sum(axis=1))


def measure_traits(sound: np.ndarray, rate: int) -> Traits:
    """A sound's traits, as medians over its louder frames, so that a cough or a pause changes little."""
    power = _power_frames(sound, rate)
    level = _band(power, 40)
    loud = power[level >= np.median(level)]
    ripple = _ripple(loud)
    above_beats = _HERTZ > 90
    harmonics = float(np.median(_harmonics(ripple)))
    hiss = float(np.median(_band(loud, 600) - _band(loud, 40)))
    return Traits(
        harmonics=harmonics,
        bright_harmonics=harmonics if hiss > _MUFFLED_HISS else 0.0,
        tone=float(np.median(np.average(ripple[:, above_beats], axis=1, weights=loud[:, above_beats]))),
        hiss=hiss,
        thinness=float(np.median(_band(loud, 120) - _band(loud, 20, 120))),
        steadiness=-float(level.std()),
    )


def _headroom(sound: np.ndarray, rate: int) -> float:
    """dB by which the band of breaths and murmurs, when loud, exceeds the floor of a band above them."""
    power = _power_frames(sound, rate)
    chest, floor = _band(power, 200, 600) - 10 * np.log10(400), _band(power, 1200) - 10 * np.log10(600)
    return float(np.quantile(chest, 0.75) - np.quantile(floor, 0.25))


def _steps(sound: np.ndarray) -> float:
    """The sound's standard deviation, in steps of the samples that it was saved with."""
    part = sound[:: 1 + len(sound) // _SAMPLES_AT_ONCE]
    return float(part.std() / np.diff(np.unique(part)).min(initial=1))


def signal_faults(samples: np.ndarray, rate: int) -> dict[str, str]:
    """Kind ("silent", "clipped" or "too_short") -> reason, for mono samples between -1 and 1."""
    return _faults(strip_padding(samples), rate, _SHORTEST_SECONDS)


def fit_sound_profile(clips: Iterable[tuple[np.ndarray, int]]) -> dict[str, Any]:
    """The limits that a model's training clips, each (mono samples, rate), set for later sound."""
    sounds = ((strip_padding(samples), rate) for samples, rate in clips if len(samples))
    measured = np.array(
        [
            (len(sound) / rate, _headroom(sound, rate), _steps(sound), *measure_traits(sound, rate))
            for sound, rate in sounds
        ]
    )
    if not len(measured):
        raise StethoError("None of the training recordings holds any sound. Run `stetho data check`.")
    # Not the extremes: a corpus may hold some speech and noise itself, as PASCAL's artifact class does.
    usual = Traits(*np.quantile(measured[:, 3:], 0.85, axis=0).tolist())
    headroom, steps = np.quantile(measured[:, 1:3], 0.02, axis=0).tolist()
    # The constants keep a narrow corpus from turning away a wheeze or a slightly different stethoscope.
    limits = Traits(
        harmonics=max(1.4, usual.harmonics + 0.5),
        bright_harmonics=max(0.85, usual.bright_harmonics + 0.2),
        tone=max(20.0, usual.tone + 6),
        hiss=max(-8.0, usual.hiss + max(0.5, (_WHITE_NOISE_HISS - usual.hiss) / 2)),
        thinness=max(8.0, usual.thinness + 15),
        steadiness=max(-1.0, usual.steadiness / 2),
    )
    return {
        "format_version": _PROFILE_VERSION,
        "shortest_seconds": round(float(np.clip(np.quantile(measured[:, 0], 0.05) / 2, 0.1, 2.0)), 2),
        "limits": {name: round(limit, 3) for name, limit in limits._asdict().items()},
        "least_headroom": round(min(_LEAST_HEADROOM, headroom - 1), 1),
        "least_steps": round(min(_LEAST_STEPS, steps / 2), 2),
    }


def sound_warnings(
    samples: np.ndarray, rate: int, profile: dict[str, Any] | None, checks: Sequence[SoundCheck] = ()
) -> list[str]:
    """Why a model's answer on this sound should not be trusted; empty when there is no reason."""
    if profile and profile.get("format_version") not in range(1, _PROFILE_VERSION + 1):
        raise StethoError("The model's sound profile is in a format this stetho cannot read. Upgrade stetho.")
    sound = strip_padding(samples)
    reasons = list(
        _faults(sound, rate, profile["shortest_seconds"] if profile else _SHORTEST_SECONDS).values()
    )
    if profile and not reasons:
        reasons = _unfamiliar(sound, rate, profile.get("limits", {})) or _masked(sound, rate, profile)
    reasons = reasons or [check.warning for check in failed_checks(checks, sound, rate)[:1]]
    return [f"{reason} Record again." for reason in reasons]


def _unfamiliar(sound: np.ndarray, rate: int, limits: dict[str, float]) -> list[str]:
    traits = measure_traits(sound, rate)._asdict()
    if traits["steadiness"] < -_HISS_SPREAD:
        del traits["hiss"]
    if len(sound) < _BREATH_SECONDS * rate:
        del traits["steadiness"], traits["tone"], traits["bright_harmonics"]
    exceeded = [_UNLIKE[name] for name, value in traits.items() if value > limits.get(name, np.inf)]
    return [f"The sound is unlike what the model was trained on: {why}." for why in exceeded[:1]]


def _masked(sound: np.ndarray, rate: int, profile: dict[str, Any]) -> list[str]:
    if "least_steps" not in profile:
        return []
    if _steps(sound) < profile["least_steps"]:
        return ["The sound is too faint for so few bits: raise the gain, or save it with 16 bits."]
    if len(sound) >= _BREATH_SECONDS * rate and _headroom(sound, rate) < profile["least_headroom"]:
        return ["Hiss hides the fainter sounds of the chest: raise the gain, and save with 16 bits."]
    return []


def _faults(sound: np.ndarray, rate: int, shortest: float) -> dict[str, str]:
    faults = {}
    if _is_silent(sound, rate):
        faults["silent"] = "The recording is silent: check the microphone and its contact with the chest."
    elif (share := _clipped_share(sound)) > _CLIPPED_SHARE:
        faults["clipped"] = f"The sound is clipped in {share:.0%} of its samples: lower the gain."
    if len(sound) < shortest * rate:
        seconds = len(sound) * 100 // rate / 100
        faults["too_short"] = f"The sound is too short: {seconds:g} s, where {shortest:g} s is the least."
    return faults


def _is_silent(sound: np.ndarray, rate: int) -> bool:
    """Judged on tenths of a second, so that neither a DC bias nor a single click counts as sound."""
    if len(sound) == 0:
        return True
    size = min(len(sound), max(rate // 10, 2))
    blocks = sound[: len(sound) // size * size].reshape(-1, size)
    parts = np.array_split(blocks, 1 + len(sound) // _SAMPLES_AT_ONCE)
    return bool(np.mean(np.concatenate([_has_sound(part) for part in parts])) < 0.1)


def _has_sound(blocks: np.ndarray) -> np.ndarray:
    """A chest may be recorded as faintly as a converter hisses, but its neighbouring samples are alike."""
    levels = blocks.std(axis=1)
    steps = np.square(np.diff(blocks, axis=1)).sum(axis=1) / blocks.shape[1]
    is_white = steps > levels**2  # white noise has twice that
    return levels >= np.where(is_white, _CONVERTER_RMS, _SILENT_RMS)


def _clipped_share(sound: np.ndarray) -> float:
    """Samples at full scale, or on the flat tops left by a converter whose rails lie below it."""
    rails, at_full_scale, flat = (sound.min(), sound.max()), 0, 0
    for first in range(0, len(sound), _SAMPLES_AT_ONCE):
        at_full_scale += int(np.count_nonzero(np.abs(sound[first : first + _SAMPLES_AT_ONCE]) >= 0.99))
        part = sound[first : first + _SAMPLES_AT_ONCE + 2]
        extreme = (part[1:-1] == rails[0]) | (part[1:-1] == rails[1])
        flat += int(np.count_nonzero(extreme & (part[1:-1] == part[:-2]) & (part[1:-1] == part[2:])))
    return max(at_full_scale, flat) / len(sound)
