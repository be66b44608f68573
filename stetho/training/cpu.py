"""The cores that training may use, and settings of the process that make it faster on them."""

import ctypes
import math
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from unittest.mock import patch

import torch

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's malloc.h
_KEPT_BYTES = 2**29
_OWN_GROUPS, _ALL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")

_has_trained = False


def usable_cores() -> int:
    """The cores that this process may keep busy. A container sees its host's, and is given a quota."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min([visible, *map(math.ceil, _quotas())]))


def usable_threads() -> int:
    """As many as torch would take, or the user allows it, within the quota."""
    return min(torch.get_num_threads(), usable_cores())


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


def gpu_spoils_forks() -> bool:
    """No fork survives CUDA, nor the threads that autograd starts for each GPU even when it uses none."""
    return torch.cuda.is_initialized() or (_has_trained and torch.cuda.device_count() > 0)


@contextmanager
def without_gpu() -> Iterator[None]:
    """Lightning starts CUDA wherever it is available, only to save its random state."""
    with patch.object(torch.cuda, "is_available", lambda: False):
        yield


@cache
def _keep_freed_memory() -> None:
    """glibc hands large tensors back to the kernel, and the next step pays a page fault on every page."""
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, _KEPT_BYTES)
        libc.mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)


@contextmanager
def fast_cpu() -> Iterator[None]:
    global _has_trained
    _has_trained = True
    _keep_freed_memory()
    threads = torch.get_num_threads()
    torch.set_num_threads(usable_threads())
    # Gradients fade into denormal numbers along an LSTM's steps, and those are many times slower.
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)
        torch.set_num_threads(threads)
