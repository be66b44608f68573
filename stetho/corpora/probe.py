"""Decodes each file once, and remembers what it found by the file's content."""

import hashlib
import json
import sqlite3
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from tqdm import tqdm

from stetho._paths import cache_dir
from stetho.corpora._padding import Stretches, quiet_stretches, zero_stretches
from stetho.corpora._signature import make_signature
from stetho.edge.decode import MAX_BYTES, decode
from stetho.edge.errors import StethoError
from stetho.edge.files import file_digest
from stetho.edge.quality import signal_faults

_FORMAT_VERSION = 2  # raise it when decoding, faults, padding or signatures change
_BATCH = 200


@dataclass(frozen=True)
class Probe:
    content: str = ""  # digest of the file's bytes
    fingerprint: str = ""  # digest of the decoded sound, the same in WAV and FLAC
    duration: float = 0.0
    sample_rate: int = 0
    error: str = ""  # why it cannot be read
    faults: dict[str, str] = field(default_factory=dict)  # kind -> reason
    signature: bytes = field(default=b"", repr=False)  # survives re-encoding; empty for silence
    zeros: Stretches = field(default_factory=list, repr=False)
    quiet: Stretches = field(default_factory=list, repr=False)


def probe_files(paths: Sequence[str]) -> dict[str, Probe]:
    """A probe for every path but "". A file that cannot be read gets one with its `error` set."""
    wanted = [path for path in dict.fromkeys(paths) if path]
    probes = {}
    with (
        closing(_Cache(cache_dir() / f"probes-{_FORMAT_VERSION}.sqlite")) as cache,
        tqdm(wanted, "Reading audio", unit="file", delay=1, leave=False, mininterval=1) as progress,
    ):
        for path in progress:
            content = _content(Path(path))
            probe = cache.get(content)
            if probe is None:
                probe = _probe(Path(path), content)
                # An error names the path, which the content does not determine.
                if content and not probe.error:
                    cache.add(probe)
            probes[path] = probe
    return probes


def _content(path: Path) -> str:
    try:
        return file_digest(path) if path.is_file() and path.stat().st_size <= MAX_BYTES else ""
    except (OSError, ValueError):
        return ""


def _probe(path: Path, content: str) -> Probe:
    try:
        audio = decode(path)
    except StethoError as error:
        return Probe(content, error=str(error))
    fingerprint = hashlib.sha256(f"{audio.rate} ".encode())
    fingerprint.update(audio.samples.data)
    faults = signal_faults(audio.samples, audio.rate)
    return Probe(
        content,
        fingerprint.hexdigest(),
        duration=len(audio.samples) / audio.rate,
        sample_rate=audio.rate,
        faults=faults,
        signature=make_signature(audio),
        zeros=zero_stretches(audio),
        quiet=quiet_stretches(audio),
    )


class _Cache:
    """Only saves time, so a store that is busy, damaged or read-only counts as empty."""

    def __init__(self, path: Path) -> None:
        self._pending: list[tuple[str, str, bytes]] = []
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._store = sqlite3.connect(path, timeout=10)
        except (OSError, sqlite3.Error):
            self._store = sqlite3.connect(":memory:")
        with suppress(sqlite3.Error):
            self._store.execute(
                "CREATE TABLE IF NOT EXISTS probes (content TEXT PRIMARY KEY, facts, signature)"
            )

    def get(self, content: str) -> Probe | None:
        with suppress(sqlite3.Error, ValueError, TypeError):
            query = "SELECT facts, signature FROM probes WHERE content = ?"
            for facts, signature in self._store.execute(query, (content,)).fetchall():
                return Probe(**json.loads(facts), signature=signature)
        return None

    def add(self, probe: Probe) -> None:
        facts = asdict(probe)
        signature = facts.pop("signature")
        self._pending.append((probe.content, json.dumps(facts), signature))
        if len(self._pending) >= _BATCH:
            self._save()

    def close(self) -> None:
        self._save()
        self._store.close()

    def _save(self) -> None:
        with suppress(sqlite3.Error), self._store:
            self._store.executemany("INSERT OR REPLACE INTO probes VALUES (?, ?, ?)", self._pending)
        self._pending.clear()
