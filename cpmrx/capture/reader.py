"""One way to open whatever people have."""

import contextlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cpmrx.arrays import Samples
from cpmrx.capture.datatypes import RAW_FORMATS, Datatype
from cpmrx.capture.names import DATA, META
from cpmrx.capture.npy import MAGIC, NpyReader
from cpmrx.capture.outputs import beside
from cpmrx.capture.recording import Recording, byte_source
from cpmrx.capture.sigmf import open_archive, open_sigmf
from cpmrx.errors import InputError, warn

_ARCHIVE = re.compile(r"\.sigmf(\.gz|\.xz|\.zip)?$", re.IGNORECASE)
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_\d+_(\d+)_fc", re.IGNORECASE)
_RTL_433 = re.compile(
    r"(?:\dM(?:Hz)?_(?=[\d.]+k)|[_-](?=[\d.]+[kM]?sps))(\d+(?:\.\d+)?)([kM]?)(?:sps)?[_.-]", re.I
)
_CONTAINERS = ("sigmf", "wav", "npy")
_ENDLESS = 2**62


def open_recording(name: str, format: str | None = None) -> Recording:
    """`name` is a file, a SigMF recording without its extension, or "-" for standard input."""
    format = format.lower() if format else None
    raw = None if format is None or format in _CONTAINERS else format
    if name == "-":
        if not raw:
            raise InputError("standard input needs a raw --format: cf32, cf64, cs16, cs8 or cu8")
        source = byte_source("standard input", lambda: sys.stdin.buffer, Datatype.parse(raw), [(0, _ENDLESS)])
        return Recording(name="standard input", prefix=Path("stdin"), source=source, samples=None)
    path = Path(name)
    if meta := _find_metadata(path):
        recording = open_sigmf(meta, raw)
        if path.suffix.lower() == DATA and path not in recording.files:
            raise InputError(f"{meta} describes {recording.name}, not {path}: name that file instead")
        return recording
    if not path.exists() and beside(path, ".sigmf").is_file():
        path = beside(path, ".sigmf")
    if not path.exists() or path.is_dir():
        raise InputError(f"{name}: {'a folder, not a recording' if path.is_dir() else 'no such recording'}")
    if _ARCHIVE.search(path.name):
        return open_archive(path, path.with_name(_ARCHIVE.sub("", path.name) or "archive"), raw)
    if described := _described(path, raw):
        return described
    marked = _marked_format(path)
    if raw and marked:
        warn(f"{path} starts like a .{marked} file, but --format reads it as raw samples")
    format = format or marked or path.suffix[1:].lower()
    if format == "wav":
        from cpmrx.capture.wav import open_wav

        return open_wav(path)
    if format == "npy":
        return _open_npy(path)
    if format in ("sigmf", DATA[1:]):
        raise InputError(f"{path.with_suffix(META)} is missing: restore it, or give --format")
    if not raw and format not in RAW_FORMATS:
        if not _GQRX.match(path.name):
            raise InputError(
                f"the name of {path} does not give its sample type: add --format=cf32, cs16, cs8 or cu8"
            )
        format = "cf32"
    return _open_raw(path, Datatype.parse(format))


def _find_metadata(path: Path) -> Path | None:
    if path.suffix.lower() == META:
        return path
    if path.suffix.lower() == DATA:
        meta = path.with_suffix(META.upper() if path.suffix.isupper() else META)
        return meta if meta.exists() else None
    return beside(path, META) if not path.is_file() and beside(path, META).exists() else None


def _described(path: Path, raw: str | None) -> Recording | None:
    """The SigMF recording whose metadata names this file, unless the file has since been replaced."""
    if path.is_file() and path.with_suffix(META).is_file():
        with contextlib.suppress(InputError):
            recording = open_sigmf(path.with_suffix(META), raw)
            stated = recording.description.samples if recording.description else recording.samples
            if path in recording.files and stated == recording.samples:
                return recording
    return None


def _marked_format(path: Path) -> str | None:
    if not path.is_file():  # Reading a named pipe would consume it.
        return None
    with path.open("rb") as file:
        head = file.read(12)
    return "wav" if head[8:] == b"WAVE" else "npy" if head.startswith(MAGIC) else None


def _open_raw(path: Path, datatype: Datatype) -> Recording:
    return Recording(
        name=str(path),
        prefix=path.with_suffix(""),
        source=byte_source(str(path), lambda: path.open("rb"), datatype, [(0, _ENDLESS)]),
        samples=path.stat().st_size // datatype.size if path.is_file() else None,
        sample_rate=_rate_in_name(path.name),
        files=[path],
    )


def _rate_in_name(name: str) -> float | None:
    if match := _GQRX.match(name):
        return float(match[1])
    if match := _RTL_433.search(name):
        return float(match[1]) * {"": 1.0, "k": 1e3, "m": 1e6}[match[2].lower()]
    return None


def _open_npy(path: Path) -> Recording:
    array = NpyReader(path)
    if array.dtype.kind != "c" or not array.shape:
        raise InputError(f"{path} holds {array.dtype} values, not IQ: save a complex array")
    width = array.shape[1] if len(array.shape) == 2 else 1

    def read(size: int) -> Iterator[Samples]:
        step = max(1, size // max(width, 1))
        for first in range(0, array.shape[0] if width else 0, step):
            with np.errstate(over="ignore", invalid="ignore"):
                samples = array.rows(first, first + step).astype(np.complex64).ravel()
            yield from np.split(samples, range(size, len(samples), size))

    return Recording(
        name=str(path), prefix=path.with_suffix(""), source=read, samples=array.shape[0] * width, files=[path]
    )
