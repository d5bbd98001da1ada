"""Phase pulses, and the signal that a few symbols make with them."""

import math

import numpy as np

from cpmrx.arrays import Ints, Reals

PULSES = ("rec", "rc", "gauss")

_erf = np.vectorize(math.erf, otypes=[float])  # SciPy's would double the start-up time.


def phase_pulse(pulse: str, length: int, bt: float | None, time: Reals) -> Reals:
    """The paper's g(t), (3): 0 up to t = 0 and 1/2 from t = `length`, with t in symbols.

    The Gaussian pulse is cut to `length` symbols and scaled so that it still ends on 1/2.

    >>> phase_pulse("rc", 2, None, np.array([-1.0, 1.0, 5.0]))
    array([0.  , 0.25, 0.5 ])
    """
    t: Reals = np.clip(time, 0, length)
    if pulse == "rec":
        return t / (2 * length)
    if pulse == "rc":
        return t / (2 * length) - np.sin(2 * np.pi * t / length) / (4 * np.pi)
    assert bt is not None
    rate = math.pi * bt * math.sqrt(2 / math.log(2))

    def ramp(x: Reals) -> Reals:
        """The integral of erf(rate·x)."""
        area: Reals = x * _erf(rate * x) + np.exp(-((rate * x) ** 2)) / (rate * math.sqrt(math.pi))
        return area

    def area(x: Reals) -> Reals:
        return ramp(x - length / 2 + 0.5) - ramp(x - length / 2 - 0.5)

    first, last = area(np.array([0.0, length]))
    scaled: Reals = (area(t) - first) / (2 * (last - first))
    return scaled


def window_digits(order: int, memory: int) -> Ints:
    """Every run of `memory` digits, (order**memory, memory), oldest first and most significant."""
    digits: Ints = np.arange(order**memory)[:, None] // order ** np.arange(memory - 1, -1, -1) % order
    return digits
