"""Finds a run's audio again, by checksum, so that the page never plays another sound under its label."""

from collections import defaultdict
from contextlib import suppress
from functools import cached_property
from pathlib import Path, PureWindowsPath

from stetho.edge.decode import AUDIO_SUFFIXES
from stetho.edge.errors import StethoError
from stetho.edge.files import file_digest


class AudioFinder:
    def __init__(self, folder: Path | None) -> None:
        self._folder = folder

    @cached_property
    def _by_name(self) -> dict[str, list[Path]]:
        found = defaultdict(list)
        for path in self._folder.rglob("*") if self._folder else ():
            if path.suffix.lower() in AUDIO_SUFFIXES:
                found[path.name.casefold()].append(path)
        return found

    def find(self, recorded: str, content: str) -> Path:
        if _holds(Path(recorded), content):
            return Path(recorded)
        name = PureWindowsPath(recorded).name  # this kind of path reads both kinds of slash
        namesakes = self._by_name.get(name.casefold(), [])
        if moved := next((path for path in namesakes if _holds(path, content)), None):
            return moved
        if Path(recorded).is_file():
            raise StethoError(f"{recorded} has changed since the run, or cannot be read.")
        raise StethoError(f"{recorded} is no longer there.")


def _holds(path: Path, content: str) -> bool:
    with suppress(OSError):
        return path.is_file() and file_digest(path) == content
    return False
