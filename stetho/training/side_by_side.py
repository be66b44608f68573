"""Runs trainings in forked processes. Small networks gain far more from that than from threads."""

import ctypes
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import traceback
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

import torch

from stetho.edge.errors import StethoError
from stetho.training.cpu import gpu_spoils_forks
from stetho.training.progress import Tick

_T = TypeVar("_T")
_PR_SET_PDEATHSIG = 1  # Linux's prctl.h


def can_fork() -> bool:
    """Elsewhere, system libraries do not survive a fork; nor may a pool's own worker have children."""
    return sys.platform == "linux" and not multiprocessing.current_process().daemon and not gpu_spoils_forks()


def side_by_side(
    job: Callable[[int, Tick], _T], numbers: Iterable[int], workers: int, threads: int, tick: Tick
) -> Generator[tuple[int, _T], None, None]:
    """Each number with its job's result, as they finish. Closing this ends the jobs that are under way."""
    waiting = deque(numbers)
    running: dict[Any, tuple[int, BaseProcess]] = {}
    try:
        while waiting or running:
            # The last few share the cores with the round before them, or most cores would wait for them.
            while waiting and (len(running) < workers or len(waiting) <= workers // 2):
                number = waiting.popleft()
                pipe, process = _start(job, number, threads)
                running[pipe] = number, process
            for pipe in wait(list(running)):
                number, process = running[pipe]
                kind, content = _receive(pipe, process)
                if kind == "tick":
                    tick(content)
                    continue
                _end(pipe, running.pop(pipe)[1])
                if kind == "error":
                    raise content
                yield number, content
    finally:
        for pipe, (_, process) in running.items():
            _end(pipe, process)


def _start(job: Callable[[int, Tick], Any], number: int, threads: int) -> tuple[Any, BaseProcess]:
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_child, args=(job, number, threads, theirs, os.getpid()), daemon=True)
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of idle threads
        process.start()
    theirs.close()
    return ours, process


def _receive(pipe: Any, process: BaseProcess) -> tuple[str, Any]:
    try:
        return pickle.loads(pipe.recv_bytes())
    except (EOFError, OSError):
        process.join()
        raise StethoError(
            f"A fold's process ended with code {process.exitcode}; the usual cause is too little memory. "
            "Run again with trainer.workers=1. The finished folds are kept."
        ) from None


def _end(pipe: Any, process: BaseProcess) -> None:
    process.kill()
    process.join()
    pipe.close()


def _child(job: Callable[[int, Tick], Any], number: int, threads: int, pipe: Connection, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        return

    def send(kind: str, content: Any) -> None:
        pipe.send_bytes(pickle.dumps((kind, content)))

    def work() -> None:
        torch.set_num_threads(threads)
        try:
            send("result", job(number, lambda loss: send("tick", loss)))
        except BaseException as error:
            send("error", _portable(error))

    # OpenMP's pool belongs to the thread that made it and is dead after a fork. A new thread gets a new one.
    worker = threading.Thread(target=work)
    worker.start()
    worker.join()


def _portable(error: BaseException) -> BaseException:
    """The error as the parent can raise it. Pickling drops tracebacks, and some errors do not survive it."""
    trace = "".join(traceback.format_exception(error))
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    copy.add_note(trace)
    return copy
