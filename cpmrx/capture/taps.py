"""A user's channel: a .npy file, or text."""

import re
import unicodedata
from pathlib import Path

import numpy as np

from cpmrx.arrays import Samples, as_samples
from cpmrx.capture.npy import NpyReader, is_npy
from cpmrx.capture.text import read_text
from cpmrx.errors import InputError, show

_COLUMNS = {  # What a heading means.
    "real": r"re|real|real[ _]?part|i|taps?|h|gains?|amplitudes?|values?|coefficients?",
    "imaginary": r"im|imag|imaginary|imag(inary)?[ _]?part|q",
    "delay": r"delays?([ _]samples)?",
    "unsupported": r".*(phase|angle|power|db|delay).*",
}
_SPREADSHEET_ERROR = r"#(n/a|div/0!|value!|ref!|name\?|num!|null!)"
_LONGEST = 2**16


def load_taps(path: Path) -> Samples:
    """Text holds one row of taps; or a tap a line, as `0.5`, `0.5-0.2j` or `0.5 -0.2`; or headed columns."""
    if is_npy(path):
        array = NpyReader(path)
        if sorted(array.shape)[:-1] not in ([], [1]) or max(array.shape, default=1) > _LONGEST:
            raise InputError(f"{path} has shape {array.shape}: a channel is one row of taps")
        return as_samples(str(path), array.rows(0, _LONGEST).ravel(), "iufc", complex)
    text = read_text(path)
    try:
        return _parse(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(text: str) -> Samples:
    lines = {}
    for number, line in enumerate(
        unicodedata.normalize("NFKC", text).replace("−", "-").lower().split("\n"), 1
    ):
        if re.search(_SPREADSHEET_ERROR, line):
            raise InputError(f"line {number}, {show(line)}, holds a spreadsheet's error, not a tap")
        line = re.sub(r"""[\[\]"']""", "", re.split("[#%]", line)[0])
        line = re.sub(r"(?<=[\d.]) *([+-]) +(?=[\d.e+-]+[ij])", r"\1", line)  # MATLAB's 1 + 2i
        if not re.fullmatch(r"(sep=.?)?[\s,;]*", line):
            lines[number] = line.strip(" ")
    if not lines:
        raise InputError("there are no taps in it")
    if any(map(_meaning, re.split(r"[\s,;|]+", next(iter(lines.values()))))):
        return _parse_columns(lines)
    _check_no_decimal_commas(lines)
    rows = [[_number(cell, number) for cell in _cells(line.strip("\t,; "))] for number, line in lines.items()]
    widths = {len(row) for row in rows}
    if len(rows) == 1 or widths == {1}:
        return np.concatenate(rows)
    if widths != {2} or np.iscomplex(rows).any():
        raise InputError("write one row of taps, or on every line one tap or its real and imaginary parts")
    first = np.real(rows)[:, 0]
    if (first == np.rint(first)).all() and (first[1:] > first[:-1]).all():
        raise InputError("the first column may be delays: head the columns delay,gain or re,im")
    return np.real(rows).copy().view(complex).ravel()


def _meaning(heading: str) -> str | None:
    if not re.match("[a-z]", heading.strip()):
        return None
    return next((name for name, pattern in _COLUMNS.items() if re.fullmatch(pattern, heading.strip())), None)


def _parse_columns(lines: dict[int, str]) -> Samples:
    """Columns with other headings are left alone."""
    (_, header), *body = lines.items()
    separator = next((re.escape(mark) for mark in ";\t,|" if mark in header), " +")
    meanings = [_meaning(heading) for heading in re.split(separator, header)]
    if (
        "real" not in meanings
        or "unsupported" in meanings
        or any(meanings.count(name) > 1 for name in _COLUMNS)
    ):
        raise InputError(
            f"cannot use the headings {show(header)}: use re and im, or gain, and delay in samples"
        )
    taps: dict[int, complex] = {}
    for index, (number, line) in enumerate(body):
        cells = re.split(separator, line)
        if len(cells) != len(meanings):
            raise InputError(f"line {number} has {len(cells)} cells, and the headings {len(meanings)}")
        row = {
            name: _number(cell.strip(), number) for name, cell in zip(meanings, cells, strict=True) if name
        }
        delay = row.get("delay", complex(index))
        if delay.imag or not 0 <= delay.real < _LONGEST or delay.real % 1 or int(delay.real) in taps:
            raise InputError(f"the delay on line {number} must be a whole number of samples, given once")
        taps[int(delay.real)] = row["real"] + 1j * row.get("imaginary", 0)
    if not taps:
        raise InputError("there are no taps in it")
    return np.array([taps.get(delay, 0) for delay in range(max(taps) + 1)], complex)


def _cells(line: str) -> list[str]:
    if re.search(r"[;\t]", line):  # Then a comma can only be a decimal one.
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
    if re.fullmatch(r"\([^ij]*\)", cell):
        raise InputError(
            f"{show(cell)} on line {line} may mean a negative number: write a sign, not brackets"
        )
    try:
        return complex(
            re.sub("i$", "j", cell.strip("()").replace(",", ".").replace("+-", "-").replace("_", "?"))
        )
    except ValueError:
        raise InputError(f"{show(cell)} on line {line} is not a number; start a comment with #") from None
