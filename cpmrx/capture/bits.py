"""Files of bits, ours or another tool's."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpmrx.arrays import Bits, Ints, as_bits
from cpmrx.capture.npy import NpyReader, is_npy
from cpmrx.capture.text import read_text
from cpmrx.errors import InputError


class BitFile:
    """A .npy array, a byte a bit, or text with a frame a line. One row or column is a stream of bits."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.npy = NpyReader(path) if is_npy(path) else None
        self._loaded = np.zeros(0) if self.npy else _load(path)
        shape = self.npy.shape if self.npy else self._loaded.shape
        self.size = math.prod(shape)
        self.width = shape[1] if len(shape) == 2 else 1
        self.framed = len(shape) == 2 and 1 not in shape
        self.stamp = self.npy.stamp if self.npy else {}

    def __str__(self) -> str:
        return (
            f"{self.size // self.width} frames of {self.width} bits" if self.framed else f"{self.size} bits"
        )

    def pick(self, rows: Ints) -> Bits:
        return as_bits(str(self.path), self.npy.pick(rows) if self.npy else self._loaded[rows])

    def frames(self, start: int, stop: int, width: int) -> Bits:
        """The file's bits taken `width` at a time."""
        first, last = start * width // self.width, -(-stop * width // self.width)
        rows = self.npy.rows(first, last) if self.npy else self._loaded[first:last]
        bits = rows.ravel()[start * width - first * self.width :][: (stop - start) * width]
        return as_bits(str(self.path), bits.reshape(-1, width))


def _load(path: Path) -> NDArray[Any]:
    text = read_text(path, limit=2**26)
    with path.open("rb") as file:
        if not file.read(64).strip(b"\0\1"):
            return np.fromfile(path, np.uint8)
    text = re.sub(r"(?<=[01])\.0+(e\+0+)?", "", re.sub("#.*", "", text))
    rows = [row for row in re.sub(r'[ \t,;\[\]"]', "", text).split("\n") if row]
    joined = "".join(rows)
    if not joined or joined.strip("01") or len({len(row) for row in rows}) > 1:
        raise InputError(f"{path} is not a file of bits: use .npy, a byte a bit, or equal lines of 0 and 1")
    return (np.frombuffer(joined.encode(), np.uint8) - ord("0")).reshape(len(rows), -1)
