"""The compiled kernels, built once for each instruction set and chosen at run time.

They take tables and arrays, never a link, and trust their callers: `receive` checks every input first.
"""

import importlib
import os
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cpmrx.errors import InputError, check_choice
from cpmrx.kernels._cpu import variants

LaneArray: TypeAlias = NDArray[np.float32]


def selected() -> str:
    """The variant named by CPMRX_KERNEL, or else the fastest that the processor runs."""
    name = os.environ.get("CPMRX_KERNEL", "").strip().lower() or variants()[-1]
    check_choice("CPMRX_KERNEL", name, ("baseline", "avx2", "avx512"))
    if name not in variants():
        raise InputError(f"CPMRX_KERNEL is {name}, but this processor runs only {', '.join(variants())}")
    return name


if TYPE_CHECKING:
    from cpmrx.kernels import _baseline as simd
else:
    simd = importlib.import_module(f"cpmrx.kernels._{selected()}")

__all__ = ["LaneArray", "selected", "simd", "variants"]
