"""Keeps in the cache what every run on the same items would compute again."""

import json
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

from stetho._paths import cache_dir
from stetho.data.cache import ClipReader, clips_of
from stetho.data.probe import decoder_versions
from stetho.data.tasks import TaskData, evenly_spread
from stetho.edge.files import file_digest, value_digest, write_json
from stetho.edge.quality import fit_sound_profile

_T = TypeVar("_T")
_PACKAGE = Path(__file__).parents[1]
_CLIPS_IN_PROFILE = 300
_LIBRARIES = ("numpy", "pandas", "scikit-learn", "scipy", "soxr")


def remembered(kind: str, code: str, inputs: Any, compute: Callable[[], _T]) -> _T:
    """What `compute` gives, as JSON holds it. `code` matches the files of stetho that compute it."""
    path = cache_dir() / kind / f"{value_digest([_code_digest(code), inputs])[:32]}.json"
    with suppress(OSError, ValueError):  # absent or damaged
        return json.loads(path.read_bytes())
    value = compute()
    with suppress(OSError):  # it only saves time
        write_json(path, value)
    return value


@cache
def _code_digest(pattern: str) -> str:
    sources = [file_digest(path) for path in sorted(_PACKAGE.glob(pattern))]
    return value_digest([sources, [version(name) for name in _LIBRARIES], decoder_versions()])


def sound_profile(data: TaskData) -> dict[str, Any]:
    """The limits that a model trained on this data sets for later sound."""
    clips = clips_of(data.items.iloc[evenly_spread(len(data.items), _CLIPS_IN_PROFILE)])
    sounds = [(clip.content, clip.start, clip.end) for clip in clips]
    return remembered(
        "profiles", "edge/*.py", sounds, lambda: fit_sound_profile(map(ClipReader().read, clips))
    )
