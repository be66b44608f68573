"""Ends a training command without the second that Python takes to free what torch and MLflow made."""

import atexit
import os
import sys
from contextlib import suppress


class QuickExit:
    """Make it before the libraries are imported: their own clean-up at exit then runs first."""

    def __init__(self) -> None:
        self.status: int | None = None  # until it is set, as after a crash, Python ends as usual
        self._process = os.getpid()
        atexit.register(self._end)

    def _end(self) -> None:
        if self.status is None or os.getpid() != self._process:
            return
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
        os._exit(self.status)
