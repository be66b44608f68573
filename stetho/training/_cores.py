"""How many cores this process may keep busy. It imports no torch, so it can be asked first."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_OWN_GROUPS, _ALL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def usable_cores() -> int:
    """The cores that this process may keep busy. A container sees its host's, and is given a quota."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min([visible, *map(math.ceil, _quotas())]))


def _quotas() -> Iterator[float]:
    """In cores, for this process's control group and those above it, in either version of the layout."""
    try:
        entries = [line.split(":", 2) for line in _OWN_GROUPS.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, name in (entry for entry in entries if len(entry) == 3):
        if controllers and "cpu" not in controllers.split(","):
            continue
        root, group = _ALL_GROUPS / ("cpu" if controllers else ""), Path(name.lstrip("/"))
        files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):  # no such group in here, or "max"
                quota, period = map(int, " ".join((root / folder / f).read_text() for f in files).split())
                if quota > 0:
                    yield quota / period
