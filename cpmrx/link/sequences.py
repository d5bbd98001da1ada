"""The pseudo-random sequences that are part of the format. They never come from NumPy's generators."""

import numpy as np
from numpy.typing import NDArray

from cpmrx.arrays import Ints


def splitmix64(seed: int, count: int) -> NDArray[np.uint64]:
    """The first outputs of SplitMix64.

    >>> hex(splitmix64(0, 1)[0])
    '0xe220a8397b1dcdaf'
    """
    z = np.uint64(seed) + np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return z ^ z >> np.uint64(31)


def interleaver(seed: int, count: int) -> Ints:
    """The place at which each code bit is sent."""
    return np.argsort(splitmix64(seed, count), kind="stable")
