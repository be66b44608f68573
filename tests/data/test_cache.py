import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile

from stetho.data import cache as cache_module
from stetho.data.cache import Clip, ClipReader, FeatureCache, spool
from stetho.edge.files import file_digest
from stetho.edge.spec import AudioSpec

AUDIO = AudioSpec(4000, 4000, 2000)
LOGMEL = {"_target_": "stetho.features.mel.LogMel"}


@pytest.fixture
def decoded(tmp_path, monkeypatch):
    """The files decoded so far, on an empty cache."""
    monkeypatch.setenv("STETHO_HOME", str(tmp_path / "home"))
    paths, decode = [], cache_module.decode
    monkeypatch.setattr(cache_module, "decode", lambda path: paths.append(path) or decode(path))
    return paths


def clip_of(path, start=np.nan, end=np.nan):
    return Clip(str(path), file_digest(path), start, end)


def noise_file(path, seed=0):
    soundfile.write(path, np.random.default_rng(seed).normal(0, 0.1, 16000), 8000)
    return path


def test_the_cache_follows_content_and_not_names(tmp_path, decoded):
    path = noise_file(tmp_path / "a.wav")
    first = FeatureCache(AUDIO, LOGMEL).features(clip_of(path))
    renamed = FeatureCache(AUDIO, LOGMEL).features(clip_of(shutil.copy(path, tmp_path / "b.wav")))
    np.testing.assert_array_equal(renamed, first)
    assert len(decoded) == 1
    assert not np.allclose(FeatureCache(AUDIO, LOGMEL).features(clip_of(noise_file(path, seed=1))), first)


def test_other_settings_give_other_features_from_the_cached_sound(tmp_path, decoded):
    clip = clip_of(noise_file(tmp_path / "a.wav"))
    assert [FeatureCache(AUDIO, {**LOGMEL, "rows": n}).features(clip).shape[:2] for n in (8, 9)] == [
        (3, 8),
        (3, 9),
    ]
    assert len(decoded) == 1


def test_a_damaged_entry_is_computed_again(tmp_path, decoded):
    clip = clip_of(noise_file(tmp_path / "a.wav"))
    first = FeatureCache(AUDIO, LOGMEL).features(clip)
    for entry in (tmp_path / "home").rglob("*.npy"):
        entry.write_bytes(entry.read_bytes()[:200])
    np.testing.assert_array_equal(FeatureCache(AUDIO, LOGMEL).features(clip), first)
    assert len(decoded) == 2


def test_writers_side_by_side_agree_and_leave_no_litter(tmp_path, decoded):
    clip = clip_of(noise_file(tmp_path / "a.wav"))
    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(lambda _: FeatureCache(AUDIO, LOGMEL).features(clip), range(16)))
    assert all(np.array_equal(result, results[0]) for result in results)
    assert len(list((tmp_path / "home").rglob("*.npy"))) == 2


def test_an_event_is_its_stretch_of_the_file_even_when_it_overruns(tmp_path):
    path = noise_file(tmp_path / "a.wav")
    samples = soundfile.read(path, dtype="float32")[0]
    np.testing.assert_array_equal(ClipReader().read(clip_of(path, 0.5, 0.75))[0], samples[4000:6000])
    np.testing.assert_array_equal(ClipReader().read(clip_of(path, 1.5, 9))[0], samples[12000:])


def test_spooled_arrays_keep_their_values():
    arrays = [np.arange(6, dtype=np.float32).reshape(2, 3).T, np.ones(5, dtype=np.float32)]
    for spooled, original in zip(spool(arrays), arrays, strict=True):
        np.testing.assert_array_equal(spooled, original)


@pytest.mark.parametrize("shape", [(), (0,), (5,), (2, 3, 4)])
@pytest.mark.parametrize(("kind", "order"), [("<f4", "C"), ("<f4", "F"), ("<f8", "C")])
def test_an_entry_is_read_back_as_numpy_wrote_it(tmp_path, decoded, shape, kind, order):
    cache, clip = cache_module.ArrayCache("test", None), Clip("a.wav", "content", 0, 1)
    values = np.array(np.random.default_rng(0).normal(size=shape), kind, order=order)
    cache.get(clip, lambda _: values)
    again = cache.get(clip, lambda _: pytest.fail("computed again"))
    np.testing.assert_array_equal(again, values, strict=True)
    assert again.flags.writeable
