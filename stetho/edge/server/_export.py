"""The history as `dataset=custom` tables with their sound, in one ZIP archive."""

import io
import zipfile
from collections.abc import Iterator

from ._history import History
from ._schemas import Examination, Summary
from ._settings import Refusal
from ._sound import as_int16, wav_bytes
from ._tables import Tables


class _Outlet(io.RawIOBase):
    """Lets the archive be sent while it is written, with no copy of it on the disk."""

    def __init__(self) -> None:
        self._pending: list[bytes] = []

    def write(self, data: bytes) -> int:  # type: ignore[override]
        self._pending.append(bytes(data))
        return len(data)

    def take(self) -> bytes:
        taken, self._pending = self._pending, []
        return b"".join(taken)


def export_archive(
    history: History, recordings: list[Summary], examinations: list[Examination]
) -> Iterator[bytes]:
    outlet, tables = _Outlet(), Tables(examinations)
    with zipfile.ZipFile(outlet, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for summary in recordings:
            try:
                recording, sound = history.recording(summary.id), history.sound(summary.id)
            except Refusal:  # deleted since the export began
                continue
            compact = as_int16(sound.samples)
            stored, subtype = (sound.samples, "FLOAT") if compact is None else (compact, "PCM_16")
            file = f"audio/{recording.id}.wav"
            archive.writestr(file, wav_bytes(stored, recording.rate, subtype))
            tables.add(file, recording, sound)
            yield outlet.take()
        for name, content in tables.files().items():
            archive.writestr(name, content)
    yield outlet.take()
