"""What the first bytes of an audio file say, and where they cannot be trusted."""

import io
from typing import BinaryIO

_MOST_TAGS = 8
_MOST_TAG_PADDING = 2**16


def without_tags(stream: BinaryIO) -> BinaryIO:
    """Taggers put ID3 in front of any format, and only the readers of MP3 expect it there."""
    position = 0
    for _ in range(_MOST_TAGS):
        stream.seek(position)
        head = stream.read(10)
        if len(head) < 10 or not head.startswith(b"ID3"):
            break
        footer = 10 if head[5] & 0x10 else 0
        position += 10 + _tag_length(head) + footer
    if not position:
        return stream
    stream.seek(position)
    after = stream.read(_MOST_TAG_PADDING)
    # Zeros after a tag are its padding, except that MP4 starts with some.
    padding = 0 if after[4:8] == b"ftyp" else len(after) - len(after.lstrip(b"\0"))
    head = after[padding : padding + 12]
    if not (ffmpeg_container(head) or head[:4] in (b"RIFF", b"RF64", b"FORM", b"fLaC", b"OggS")):
        return stream
    stream.seek(position + padding)
    return io.BytesIO(stream.read())


def _tag_length(head: bytes) -> int:
    return sum(byte << 7 * place for place, byte in enumerate(reversed(head[6:10])))


def with_true_wav_length(stream: BinaryIO, size: int) -> BinaryIO:
    """A recorder that was cut off leaves a header that claims less sound than the file holds."""
    position = 12
    for _ in range(100):
        stream.seek(position)
        header = stream.read(8)
        if len(header) < 8:
            break
        length = int.from_bytes(header[4:], "little")
        end = position + 8 + length
        if header[:4] == b"data":
            # Writers disagree on whether a chunk of odd length is padded.
            if any(_is_metadata_or_end(stream, at, size) for at in (end, end + length % 2)):
                break
            stream.seek(0)
            mended = io.BytesIO(stream.read())
            for at in (4, position + 4):
                mended.seek(at)
                mended.write((size - at - 4).to_bytes(4, "little"))
            return mended
        position = end + length % 2
    return stream


def _is_metadata_or_end(stream: BinaryIO, position: int, size: int) -> bool:
    if position + 8 > size:
        return True
    stream.seek(position)
    header = stream.read(8)
    named = all(32 <= byte < 127 for byte in header[:4])
    fits = position + 8 + int.from_bytes(header[4:], "little") <= size + 1
    return (named and fits) or header.startswith((b"ID3", b"TAG", b"LIST"))


def counts_its_frames(stream: BinaryIO, head: bytes) -> bool:
    """Whether an MP3 states its length. If not, libsndfile guesses one and stops there."""
    stream.seek(10 + _tag_length(head) if head.startswith(b"ID3") else 0)
    first_frame = stream.read(48)
    return b"Xing" in first_frame or b"Info" in first_frame


def ffmpeg_container(head: bytes) -> str | None:
    """Naming the container keeps FFmpeg from following a playlist to other files or addresses."""
    if head[4:8] == b"ftyp":
        return "mp4"
    if head[:4] == b"\x1a\x45\xdf\xa3":
        return "matroska"
    if head[:2] in (b"\xff\xf0", b"\xff\xf1", b"\xff\xf8", b"\xff\xf9"):
        return "aac"
    return None
