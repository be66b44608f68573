"""Keeps Python's garbage collector away from the million objects that the large libraries make."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def quick_imports(for_good: bool = False) -> Iterator[None]:
    """No collecting inside. `for_good` is for a process of stetho's own: what exists is never searched."""
    was_on, was_frozen = gc.isenabled(), gc.get_freeze_count()
    gc.disable()
    try:
        yield
    finally:
        if for_good or not was_frozen:
            gc.freeze()
        if not (for_good or was_frozen):
            gc.unfreeze()  # into the oldest generation, which is seldom searched
        if was_on:
            gc.enable()
