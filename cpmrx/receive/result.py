"""What the receiver returns."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cpmrx.arrays import Bits, Flags, Ints, Reals


@dataclass(frozen=True, kw_only=True, eq=False)
class Decoded:
    """Decoded frames, a row each.

    Attributes:
        bits: (frames, information bits), uint8.
        llr: ln P(0)/P(1) of each, float32.
        iterations: The outer iterations that each frame took.
        converged: Whether the decoder was sure of it by then.
        noise_var: The noise variance that was used for it.
        history: With `trace`, the decisions after each iteration, (frames, iterations, information bits).
            A frame that stopped early keeps its last ones.
    """

    bits: Bits
    llr: Reals
    iterations: Ints
    converged: Flags
    noise_var: Reals
    history: Bits | None = None


def gather(parts: Sequence[Decoded], order: Ints | slice = slice(None)) -> Decoded:
    """The parts' rows end to end, then picked by `order`."""
    columns = {
        field.name: [getattr(part, field.name) for part in parts] for field in dataclasses.fields(parts[0])
    }
    return dataclasses.replace(
        parts[0],
        **{name: np.concatenate(rows)[order] for name, rows in columns.items() if rows[0] is not None},
    )
