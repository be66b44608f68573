"""Computes the features that the cache lacks, on all the cores."""

from collections import deque

from stetho.data.cache import Clip, FeatureCache
from stetho.data.examples import counting_bar
from stetho.training.progress import Tick
from stetho.training.side_by_side import side_by_side

_WORTH_FORKING = 100  # clips


def fill_cache(cache: FeatureCache, clips: list[Clip], workers: int) -> None:
    missing = [clip for clip in clips if not cache.holds(clip)]
    if len(missing) < _WORTH_FORKING:
        return

    def fill(part: int, tick: Tick) -> None:
        # In stretches, so that the events of one file are decoded together.
        for clip in missing[part * len(missing) // workers : (part + 1) * len(missing) // workers]:
            cache.features(clip)
            tick(0)

    with counting_bar("Features", len(missing)) as bar:
        deque(side_by_side(fill, range(workers), workers, 1, lambda _: bar.update()), maxlen=0)
