"""Stereo WAV: I on the left, Q on the right.

`soundfile` decodes the samples. It trusts the header's length, though, so a recorder that was killed, or a
file past 4 GB, would silently lose samples: we check the length ourselves.
"""

import contextlib
import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
import soundfile

from cpmrx.arrays import Samples
from cpmrx.capture.recording import Recording
from cpmrx.errors import InputError, warn

_SUBTYPES = {
    (1, 1): "PCM_U8",
    (1, 2): "PCM_16",
    (1, 3): "PCM_24",
    (1, 4): "PCM_32",
    (3, 4): "FLOAT",
    (3, 8): "DOUBLE",
}


@dataclass(frozen=True)
class _Header:
    tag: int
    channels: int
    rate: int
    width: int  # Bytes of I or Q
    start: int
    length: int


def open_wav(path: Path) -> Recording:
    size = path.stat().st_size
    with path.open("rb") as file:
        header = _read_header(path, file)
        if header.channels != 2:
            kind = "mono audio" if header.channels == 1 else f"audio of {header.channels} channels"
            raise InputError(f"{path} is {kind}, not IQ: record the baseband, with I and Q as stereo")
        if (header.tag, header.width) not in _SUBTYPES:
            raise InputError(f"{path} is neither 8- to 32-bit PCM nor float: save it uncompressed")
        lengths = range(header.length, size - header.start + 1, 2**32)
        length = next((n for n in lengths if _only_chunks(file, header.start + n, size)), size - header.start)
    if length != header.length:
        warn(f"{path}: the header's length is unfinished or has wrapped, so the file's size is used")
    count = length // (2 * header.width)

    def read(size: int) -> Iterator[Samples]:
        subtype = _SUBTYPES[header.tag, header.width]
        with (
            contextlib.closing(_Tail(path, header.start)) as tail,
            soundfile.SoundFile(tail, "r", 1, 2, subtype, "LITTLE", "RAW") as sound,
        ):
            for first in range(0, count, size):
                yield sound.read(min(size, count - first), "float32").view(np.complex64).ravel()

    return Recording(
        name=str(path),
        prefix=path.with_suffix(""),
        source=read,
        samples=count,
        sample_rate=header.rate or None,
        files=[path],
    )


def _read_header(path: Path, file: IO[bytes]) -> _Header:
    head = file.read(12)
    if head[:4] not in (b"RIFF", b"RF64", b"BW64") or head[8:] != b"WAVE":
        raise InputError(f"{path} is not a little-endian WAV file: for raw samples, give --format")
    chunks: dict[bytes, bytes] = {}
    with contextlib.suppress(struct.error, KeyError):
        for _ in range(1000):
            name, length = struct.unpack("<4sI", file.read(8))
            start = file.tell()
            if name == b"data":
                tag, channels, rate, _, align, bits = struct.unpack_from("<HHIIHH", chunks[b"fmt "])
                if tag == 0xFFFE:
                    (tag,) = struct.unpack_from("<H", chunks[b"fmt "], 24)
                if b"ds64" in chunks:
                    (length,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
                width = -(-bits // 8)
                if align not in (0, width, channels * width):
                    break
                return _Header(tag, channels, rate, width, start, length)
            chunks[name] = file.read(min(length, 64))
            file.seek(start + length + length % 2)
    raise InputError(f"{path}: the WAV header is damaged; for raw samples, give --format")


def _only_chunks(file: IO[bytes], position: int, size: int) -> bool:
    """Whether all from `position` to the end of the file is tags and such, rather than more samples."""
    for _ in range(100):
        if position >= size - 1:
            return position <= size + 1
        file.seek(position)
        name, length = struct.unpack("<4sI", file.read(8).ljust(8, b"\0"))
        if not name.replace(b" ", b"").replace(b"_", b"").isalnum():
            return False
        position += 8 + length + length % 2
    return False


class _Tail(io.FileIO):
    """A file that seems to begin at `start`."""

    def __init__(self, path: Path, start: int) -> None:
        super().__init__(path)
        self._start = start
        self.seek(0)

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        return super().seek(offset + self._start * (whence == io.SEEK_SET), whence) - self._start

    def tell(self) -> int:
        return super().tell() - self._start
