"""A user's channel: a .npy file, or text."""

import re
from pathlib import Path

import numpy as np

from cpmrx.arrays import Samples, as_samples
from cpmrx.capture.npy import NpyReader, is_npy
from cpmrx.capture.text import read_text
from cpmrx.errors import InputError, show

_REAL = r"(re|real|real[ _]?part|i)"
_IMAGINARY = r"(im|imag|imaginary|imag(inary)?[ _]?part|q)"
_ONE_COLUMN = rf"{_REAL}|taps?|h|gains?|amplitudes?|values?|coefficients?"


def load_taps(path: Path) -> Samples:
    """Text holds one row of taps, or a tap a line: `0.5`, `0.5-0.2j`, or a real and an imaginary part."""
    if is_npy(path):
        array = NpyReader(path)
        if sorted(array.shape)[:-1] not in ([], [1]) or max(array.shape, default=1) > 2**16:
            raise InputError(f"{path} has shape {array.shape}: a channel is one row of taps")
        return as_samples(str(path), array.rows(0, 2**16).ravel(), "iufc", complex)
    text = read_text(path)
    try:
        return _parse(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(text: str) -> Samples:
    lines = {}
    for number, line in enumerate(text.replace("−", "-").lower().split("\n"), 1):
        line = re.sub(r"""[\[\]()"']""", "", re.split("[#%]", line)[0]).strip(" \t,;")
        if line and not re.fullmatch("sep=?", line):
            lines[number] = re.sub(r"(?<=[\d.]) *([+-]) +(?=[\d.e+-]+[ij])", r"\1", line)  # MATLAB's 1 + 2i
    if not lines:
        raise InputError("there are no taps in it")
    first = next(iter(lines.values()))
    headed = bool(re.fullmatch(rf"{_REAL}[\s,;|]+{_IMAGINARY}", first))
    single = bool(re.fullmatch(_ONE_COLUMN, first))
    if headed or single:
        del lines[next(iter(lines))]
    rows = [[_number(cell, number) for cell in _cells(line, single)] for number, line in lines.items()]
    if not headed and not single:
        _check_no_decimal_commas(lines)
    widths = {len(row) for row in rows}
    if not headed and (len(rows) == 1 or widths == {1}):
        return np.concatenate(rows)
    if widths != {2} or np.iscomplex(rows).any():
        raise InputError("write one row of taps, or on every line one tap or its real and imaginary parts")
    real, imaginary = np.real(rows).T
    if not headed and (real == np.rint(real)).all() and (np.diff(real) > 0).all():
        raise InputError("the first column looks like delays: list every tap, zeros too, or head it re,im")
    taps: Samples = real.astype(complex)
    taps.imag = imaginary
    return taps


def _cells(line: str, single: bool) -> list[str]:
    if single or re.search(r"[;\t]", line):  # Then a comma can only be a decimal one.
        return re.split(r"\s*;\s*|,?\s+", line)
    return re.split(r"\s*[,|]\s*|\s+", line)


def _check_no_decimal_commas(lines: dict[int, str]) -> None:
    if any(re.search(r"[.;\t]", line) for line in lines.values()):
        return
    for number, line in lines.items():
        if re.search(r"(^|[\s+-])\d+,\d+(e[+-]?\d+)?($|[\sij+-])", line):
            raise InputError(
                f"line {number}, {show(line)}, may hold a decimal comma: write points, as in 1.0"
            )


def _number(cell: str, line: int) -> complex:
    try:
        return complex(re.sub("i$", "j", cell.replace(",", ".").replace("+-", "-").replace("_", "?")))
    except ValueError:
        raise InputError(f"{show(cell)} on line {line} is not a number; start a comment with #") from None
