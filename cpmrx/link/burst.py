"""Somebody else's binary CPM burst, as far as its specification tells."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpmrx.arrays import Reals
from cpmrx.errors import InputError, check_choice, check_int, check_real, check_type, show
from cpmrx.link.pulse import PULSES, phase_pulse

MIN_SYNC, MAX_SYNC = 16, 1024
MAX_LENGTH = 100_000
USUAL_BT = 0.5


@dataclass(frozen=True, kw_only=True)
class BurstFormat:
    """Nominal values are enough: h, BT and the symbol rate are estimated for each burst.

    Attributes:
        sync: The sync word as sent, such as "0101...". A 1 is a positive frequency deviation.
        length: Bits in a burst, the sync word included.
        sync_offset: Bits before the sync word.
        h: The modulation index, from 0.1 to 4.
        pulse: "gauss", which also fits nearly rectangular pulses, or "rec" or "rc" of one symbol.
        bt: The Gaussian filter's bandwidth, if known.

    >>> BurstFormat(sync="0010 0101 1100 0010 0010 0101 11", length=148, sync_offset=61, bt=0.3).sync
    '00100101110000100010010111'
    """

    sync: str
    length: int
    sync_offset: int = 0
    h: float = 0.5
    pulse: str = "gauss"
    bt: float | None = None

    def __post_init__(self) -> None:
        sync = re.sub(r"[\s_,]", "", check_type("sync", self.sync, str)).removeprefix("0b")
        if sync.strip("01") or not MIN_SYNC <= len(sync) <= MAX_SYNC:
            raise InputError(
                f"the sync word must be {MIN_SYNC} to {MAX_SYNC} bits of 0 and 1, not {show(self.sync)}"
            )
        object.__setattr__(self, "sync", sync)
        check_int("sync offset", self.sync_offset, 0, MAX_LENGTH)
        if check_int("length", self.length, 1, MAX_LENGTH) < self.known.stop:
            raise InputError(f"the length includes the sync word, so it must be at least {self.known.stop}")
        check_real("h", self.h, 0.1, 4)
        if check_choice("pulse", self.pulse, PULSES) != "gauss" and self.bt is not None:
            raise InputError("only the gauss pulse takes bt")
        if self.bt is not None:
            check_real("bt", self.bt, 0.15, 100)

    @property
    def known(self) -> range:
        """The sync word's bits."""
        return range(self.sync_offset, self.sync_offset + len(self.sync))

    @cached_property
    def sync_symbols(self) -> Reals:
        return np.array([1.0 if bit == "1" else -1.0 for bit in self.sync])

    @property
    def pulse_length(self) -> int:
        return 1 if self.pulse != "gauss" else 3 if (self.bt or USUAL_BT) > 0.22 else 5

    @property
    def samples_per_symbol(self) -> int:
        """The rate at which it is demodulated."""
        return 4 if self.h <= 2.1 else 8

    @property
    def half_width(self) -> float:
        """Half the receive filter's width, in symbol rates."""
        return float(self.h) / 2 + 0.6

    def phase(self, symbols: Reals, bt: float, rate: int) -> Reals:
        """The phase for h = 1, at `rate` samples a symbol from where the first symbol's pulse begins."""
        pulse = phase_pulse(
            self.pulse, self.pulse_length, bt, np.arange(-1, self.pulse_length * rate + 1) / rate
        )
        impulses = np.zeros(len(symbols) * rate)
        impulses[::rate] = symbols
        return 2 * np.pi * np.cumsum(np.convolve(impulses, np.diff(pulse))[: len(impulses)])
