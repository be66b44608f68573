import io
import wave

import numpy as np
import pytest
import soundfile

from stetho.edge.decode import MAX_BYTES, decode, resample, to_mono
from stetho.edge.errors import StethoError
from tests.corpora.sounds import encoded, noise, write


def tone(rate=8000, seconds=1.0):
    return (0.4 * np.sin(2 * np.pi * 200 * np.arange(round(rate * seconds)) / rate)).astype(np.float32)


def saved(samples, rate=8000, container="WAV", subtype=None):
    stream = io.BytesIO()
    soundfile.write(stream, samples, rate, subtype, format=container)
    return stream.getvalue()


def decoded(content, **options):
    return decode(io.BytesIO(content), name="clip", **options)


def test_sixteen_bit_values_are_scaled_by_32768(tmp_path):
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((1, 2, 11025, 0, "NONE", ""))
        file.writeframes(np.array([0, 16384, -32768], "<i2").tobytes())
    audio = decode(tmp_path / "a.wav")
    assert (audio.rate, audio.samples.dtype, audio.samples.tolist()) == (11025, np.float32, [0, 0.5, -1])


@pytest.mark.parametrize(
    ("container", "subtype"),
    [("WAV", kind) for kind in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")]
    + [("WAVEX", "PCM_24"), ("RF64", "PCM_16"), ("FLAC", "PCM_24"), ("AIFF", "PCM_16")],
)
def test_lossless_formats_give_the_samples(container, subtype):
    tolerance = 1e-2 if subtype == "PCM_U8" else 1e-4
    np.testing.assert_allclose(
        decoded(saved(tone(), 8000, container, subtype)).samples, tone(), atol=tolerance
    )


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize(
    ("container", "codec"),
    [("MP3", None), ("OGG", None), ("ipod", "aac"), ("ipod", "alac"), ("adts", "aac"), ("webm", "libopus")],
)
def test_compressed_formats_keep_pitch_level_and_length(container, codec, channels):
    sound = np.tile(tone(48000)[:, None], channels)
    audio = decoded(encoded(sound, 48000, container, codec) if codec else saved(sound, 48000, container))
    middle = audio.samples[12000:36000]
    assert audio.rate == 48000
    assert len(audio.samples) == pytest.approx(48000, abs=2400)
    assert 2 * abs(np.fft.rfft(middle)).argmax() == 200
    assert middle.std() == pytest.approx(0.4 / np.sqrt(2), rel=0.05)


@pytest.mark.parametrize("name", ["a.mp3", "a.raw", "a"])
def test_the_suffix_does_not_matter(tmp_path, name):
    (tmp_path / name).write_bytes(saved(tone()))
    assert len(decode(tmp_path / name).samples) == 8000


@pytest.mark.parametrize("riff_too", [False, True])
@pytest.mark.parametrize("claimed", [0, 2, 1001, 4096, 10**6, 0x7FFFFFFF, 0xFFFFFFFF])
def test_a_wrong_length_in_the_header_loses_no_sound(claimed, riff_too):
    content = bytearray(saved(tone()))
    content[40:44] = claimed.to_bytes(4, "little")
    if riff_too:
        content[4:8] = min(claimed + 36, 0xFFFFFFFF).to_bytes(4, "little")
    np.testing.assert_allclose(decoded(content).samples, tone(), atol=1e-4)


@pytest.mark.parametrize("tail", [b"LIST\x04\0\0\0INFO", b"TAG" + bytes(125), b"note\x02\0\0\0ab"])
def test_metadata_after_the_sound_is_not_sound(tail):
    assert len(decoded(saved(tone()) + tail).samples) == 8000


def test_a_variable_rate_mp3_without_a_length_is_read_to_its_end():
    loud_then_silent = np.pad(noise(0, 1, 44100), (0, 3 * 44100))
    content = saved(loud_then_silent, 44100, "MP3")
    without_first_frame = content[content.index(b"\xff\xfb", 4) :]
    assert len(decoded(without_first_frame).samples) / 44100 == pytest.approx(4, abs=0.1)


def test_a_streamed_flac_without_a_length():
    content = bytearray(saved(tone(), container="FLAC"))
    content[22:26] = bytes(4)
    np.testing.assert_allclose(decoded(content).samples, tone(), atol=1e-4)


@pytest.mark.parametrize(
    ("left", "right", "expected"),
    [(1, 1, 1), (1, 0, 1), (0, 1, 1), (1, -1, 1), (1, -0.5, 0.75), (0, 0, 0)],
)
def test_stereo_keeps_the_sound(left, right, expected):
    stereo = np.stack([left * tone(), right * tone()], axis=1)
    np.testing.assert_allclose(decoded(saved(stereo)).samples, expected * tone(), atol=1e-4)


def test_a_dead_channel_may_hiss_on_a_bias_and_unrelated_channels_are_averaged():
    one, other = noise(1), noise(2)
    np.testing.assert_array_equal(to_mono(np.stack([0.3 + other / 100, one], axis=1)), one)
    np.testing.assert_allclose(to_mono(np.stack([one, other], axis=1)), (one + other) / 2, atol=1e-7)


def test_resampling_keeps_a_tone():
    np.testing.assert_allclose(resample(tone(44100), 44100, 4000)[200:-200], tone(4000)[200:-200], atol=1e-3)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (saved(np.zeros(0)), "is empty"),
        (b"file,patient,label\n" * 9, "not audio"),
        (b"ffconcat version 1.0\nfile other.wav\n", "not audio"),
        (saved(tone())[:30], "damaged"),
        (encoded(tone(), 8000, "ipod", "aac")[:600], "damaged"),
        (saved(np.array([0, np.nan]), subtype="FLOAT"), "NaN"),
        (saved(np.array([0, -np.inf]), subtype="FLOAT"), "infinite"),
        (saved(tone(), rate=100), "100 Hz"),
        (saved(tone(), rate=10**6), "1,000,000 Hz"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_are_named_with_the_cause(content, cause):
    with pytest.raises(StethoError, match=f"^clip .*{cause}"):
        decoded(content)


def test_limits_on_length_and_size(tmp_path):
    for content in (saved(tone()), *(encoded(tone(), 8000, kind, "aac") for kind in ("ipod", "adts"))):
        with pytest.raises(StethoError, match=r"limit of 0\.5 s"):
            decoded(content, max_seconds=0.5)
    with write(tmp_path / "large.wav").open("r+b") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(StethoError, match="limit is 500 MB"):
        decode(tmp_path / "large.wav")


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(StethoError, match="does not exist"):
        decode(tmp_path / "absent.wav")
    with pytest.raises(StethoError, match="is not a file"):
        decode(tmp_path)


@pytest.mark.parametrize("container", ["WAV", "FLAC", "OGG", "MP3", "ipod"])
def test_damage_gives_finite_sound_or_a_message(container):
    whole = encoded(tone(), 8000, "ipod", "aac") if container == "ipod" else saved(tone(), 8000, container)
    random = np.random.default_rng(0)
    for _ in range(60):
        content = np.frombuffer(whole, np.uint8).copy()
        content[random.integers(0, random.choice([60, len(content)]), 3)] = random.integers(0, 256, 3)
        try:
            samples = decoded(content[: random.choice([len(content), 200])].tobytes()).samples
        except StethoError as error:
            assert str(error).startswith("clip ")
        else:
            assert len(samples) and np.isfinite(samples).all()


@pytest.mark.parametrize("container", ["adts", "ipod", "WAV", "FLAC", "OGG"])
def test_id3_tags_change_nothing(container):
    by_ffmpeg = container.islower()
    plain = encoded(tone(), 8000, container, "aac") if by_ffmpeg else saved(tone(), 8000, container)
    tag = b"ID3\3\0\0\0\0\1\0" + bytes(128)
    with_footer = b"ID3\4\0\x10\0\0\0\5title3DI\4\0\x10\0\0\0\5"
    tagged = [tag + plain, with_footer + plain, tag + tag + plain]
    if container == "adts":
        tagged += [tag + bytes(7) + plain, tag + plain + b"TAG" + b"title".ljust(125, b"\0")]
    for content in tagged:
        np.testing.assert_array_equal(decoded(content).samples, decoded(plain).samples)
