"""Computes the features that the cache lacks, on all the cores."""

from stetho.data.cache import Clip, FeatureCache
from stetho.data.examples import counting_bar
from stetho.training.progress import Tick
from stetho.training.side_by_side import side_by_side

_WORTH_FORKING = 100  # clips
_CLIPS_A_TICK = 10


def fill_cache(cache: FeatureCache, clips: list[Clip], workers: int) -> None:
    missing = [clip for clip in clips if not cache.holds(clip)]
    if len(missing) < _WORTH_FORKING:
        return

    def fill(part: int, tick: Tick) -> None:
        # In stretches, so that the events of one file are decoded together.
        own = missing[part * len(missing) // workers : (part + 1) * len(missing) // workers]
        for done, clip in enumerate(own, 1):
            cache.features(clip)
            if done % _CLIPS_A_TICK == 0:
                tick(0)

    with counting_bar("Features", len(missing)) as bar:
        list(side_by_side(fill, range(workers), workers, 1, lambda _: bar.update(_CLIPS_A_TICK)))
