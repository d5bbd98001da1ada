"""A file spread over numbered frames.

The first frame and the last both describe the file, so either may be lost. Frame n in between holds the
file's bytes from (n − 1)·width on.
"""

import hashlib
import io
import struct
import tempfile
from collections.abc import Iterator
from itertools import islice
from typing import IO

import numpy as np
from numpy.typing import ArrayLike

from cpmrx.arrays import Bits, Ints, as_bits
from cpmrx.errors import InputError, check_type
from cpmrx.link import framing
from cpmrx.link.link import Link

_DESCRIPTOR = struct.Struct(">I8s")  # The file's length, and the start of its SHA-256.


def frame_bytes(link: Link) -> int:
    """Bytes of a file in each frame. One more bit marks the frames that describe it."""
    if link.frame is None:
        raise InputError("a file needs numbered frames: use the link air, or add a [frame] table to yours")
    width = (link.content_bits - 1) // 8
    if width < _DESCRIPTOR.size:
        raise InputError(
            f"a frame must hold {_DESCRIPTOR.size} bytes to carry a file, not {width}: raise symbols"
        )
    return width


def frames_for(link: Link, length: int) -> int:
    frames = -(-length // frame_bytes(link)) + 2
    if frames > framing.MAX_FRAMES or length >= 2**32:
        limit = min((framing.MAX_FRAMES - 2) * frame_bytes(link), 2**32 - 1)
        raise InputError(f"the file is too long for this link: the limit is {limit} bytes")
    return frames


def _descriptor(file: IO[bytes]) -> bytes:
    file.seek(0)
    digest = hashlib.sha256()
    while data := file.read(2**20):
        digest.update(data)
    return _DESCRIPTOR.pack(file.tell(), digest.digest())


def split_file(link: Link, file: IO[bytes], chunk_frames: int) -> Iterator[Bits]:
    """The information bits of the file's frames, `chunk_frames` at a time."""
    width, total = frame_bytes(link), frames_for(link, file.seek(0, 2))
    descriptor = _descriptor(file)
    file.seek(0)
    for first in range(0, total, chunk_frames):
        numbers = np.arange(first, min(first + chunk_frames, total))
        describes = (numbers == 0) | (numbers == total - 1)
        data = b"".join((descriptor if flag else file.read(width)).ljust(width, b"\0") for flag in describes)
        content = np.zeros((len(numbers), link.content_bits), np.uint8)
        content[:, : 8 * width] = np.unpackbits(np.frombuffer(data, np.uint8)).reshape(len(numbers), -1)
        content[:, -1] = describes
        yield framing.seal(content, numbers)


class FileAssembler:
    """Writes frames into their places in `file`, in any order and any number of times."""

    def __init__(self, link: Link, file: IO[bytes]) -> None:
        self._width, self._file = frame_bytes(link), file
        self._have = np.zeros(framing.MAX_FRAMES, bool)  # Pages that are never touched cost nothing.
        self._descriptor = b""
        self._mixed = False
        self._last = 0

    def add(self, bits: Bits) -> None:
        good = bits[framing.crc_ok(bits)]
        content = framing.content(good)
        rows = np.packbits(content[:, : 8 * self._width], axis=1)
        for number, describes, row in zip(
            framing.frame_numbers(good).tolist(), content[:, -1], rows, strict=True
        ):
            if describes:
                descriptor = row.tobytes()[: _DESCRIPTOR.size]
                self._descriptor = self._descriptor or descriptor
                self._mixed |= descriptor != self._descriptor
            elif number and not self._have[number]:
                self._file.seek((number - 1) * self._width)
                self._file.write(row.tobytes())
                self._have[number], self._last = True, max(self._last, number)

    @property
    def empty(self) -> bool:
        return not self._last

    def finish(self) -> str | None:
        """Cut the file to its length. Returns what is wrong with it, if anything."""
        length = _DESCRIPTOR.unpack(self._descriptor)[0] if self._descriptor else self._last * self._width
        last = -(-length // self._width)
        if not self._descriptor and self.empty:
            return "no frame of a file was decoded"
        if last >= framing.MAX_FRAMES or self._last > last:
            return "the frames are not those of one file: was it sent with cpmtx --input?"
        self._file.truncate(length)
        missing = np.flatnonzero(~self._have[1 : last + 1]) + 1
        if not self._descriptor:
            return f"frames {_ranges(np.r_[0, missing])} and from {last + 1} on are missing"
        if len(missing):
            return f"{len(missing)} of {last} frames are missing: {_ranges(missing)}"
        if _descriptor(self._file) != self._descriptor:
            return "its checksum fails: the recording may hold frames of more than one file"
        return None

    @property
    def other_files(self) -> bool:
        """Whether frames described some other file too."""
        return self._mixed


def pack_file(link: Link, data: bytes) -> Bits:
    """The information bits of the frames that carry `data`, as `cpmtx --input` sends them.

    >>> import cpmrx
    >>> pack_file(cpmrx.load_link("air"), bytes(100)).shape
    (4, 506)
    """
    file = io.BytesIO(check_type("data", data, bytes))
    return np.concatenate(list(split_file(check_type("link", link, Link), file, 4096)))


def unpack_file(link: Link, bits: ArrayLike) -> bytes:
    """The data in decoded frames, which may be in any order, repeated or bad. Raises if it is not whole.

    >>> import cpmrx
    >>> link = cpmrx.load_link("air")
    >>> unpack_file(link, pack_file(link, b"any bytes")[::-1])
    b'any bytes'
    """
    rows = as_bits("bits", bits)
    if rows.shape[1] != check_type("link", link, Link).info_bits:
        raise InputError(f"bits must have shape (frames, {link.info_bits}), not {rows.shape}")
    with tempfile.TemporaryFile() as file:
        assembler = FileAssembler(link, file)
        assembler.add(rows)
        if problem := assembler.finish():
            raise InputError(f"the file is incomplete: {problem}")
        file.seek(0)
        return file.read()


def _ranges(numbers: Ints) -> str:
    """
    >>> _ranges(np.array([3, 4, 5, 9]))
    '3-5, 9'
    """
    gaps = np.flatnonzero(np.diff(numbers) > 1)
    runs = zip(numbers[np.r_[0, gaps + 1]], numbers[np.r_[gaps, -1]], strict=True)
    text = ", ".join(f"{first}" if first == last else f"{first}-{last}" for first, last in islice(runs, 200))
    return text + ", ..." * (len(gaps) >= 200)
