"""Computes what a cache lacks, on all the cores."""

from collections.abc import Callable

from threadpoolctl import threadpool_limits

from stetho.data.cache import Clip
from stetho.data.examples import counting_bar
from stetho.training.progress import Tick
from stetho.training.side_by_side import side_by_side

_WORTH_FORKING = 100  # clips
_CLIPS_A_TICK = 10


def fill_cache(
    title: str,
    clips: list[Clip],
    holds: Callable[[Clip], bool],
    store: Callable[[Clip], object],
    workers: int,
) -> None:
    """Only saves time: where that is not worth a fork, whoever reads the cache next fills it."""
    if workers == 1:
        return
    missing = [clip for clip in clips if not holds(clip)]
    if len(missing) < _WORTH_FORKING:
        return

    def fill(part: int, tick: Tick) -> None:
        # In stretches, so that the events of one file are decoded together.
        own = missing[part * len(missing) // workers : (part + 1) * len(missing) // workers]
        for done, clip in enumerate(own, 1):
            store(clip)
            if done % _CLIPS_A_TICK == 0:
                tick(0)

    # numpy's threads in each process would fight for the cores, and undo the gain.
    with threadpool_limits(1, "blas"), counting_bar(title, len(missing)) as bar:
        list(side_by_side(fill, range(workers), workers, 1, lambda _: bar.update(_CLIPS_A_TICK)))
