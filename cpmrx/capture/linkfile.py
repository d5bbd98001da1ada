"""Link files and presets."""

import os
import re
import tomllib
from pathlib import Path

from cpmrx.capture.text import read_text
from cpmrx.errors import InputError, show, suggest
from cpmrx.link.link import Link
from cpmrx.link.tables import PRESETS, link_from_tables

# Word processors curl quotes. No value in a link has a use for the curled ones.
_STRAIGHT = str.maketrans("“”„‘’", '"""\'\'')


def load_link(source: str | os.PathLike[str] | dict[str, object] = "reference") -> Link:
    """The link of a preset's name, of a TOML file, or of a dict laid out like such a file.

    >>> load_link("gmsk").waveform.bt
    0.3
    >>> msk = {"order": 2, "h": "1/2", "pulse": "rec", "pulse_length": 1}
    >>> load_link({"waveform": msk, "block": {"symbols": 64, "prefix": 4}}).info_bits
    62
    """
    if not isinstance(source, str | os.PathLike):
        return link_from_tables(source)
    path = PRESETS.get(source.lower(), Path(source)) if isinstance(source, str) else Path(source)
    if not os.path.exists(path):
        raise InputError(
            f"link {show(str(source))} is neither a file nor a preset: {suggest(path.name, PRESETS)}"
        )
    text = read_text(path).translate(_STRAIGHT)
    try:
        return link_from_tables(tomllib.loads(text))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        where = re.search(r"line (\d+)", str(error))
        line = f" in {show(text.split(chr(10))[int(where[1]) - 1])}" if where else ""
        raise InputError(f"{path} is not TOML: {error}{line}; words and fractions need quotes") from None
