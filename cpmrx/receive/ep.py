"""Spectrum-shaped expectation propagation, with the channel's smooth part kept in the trellis.

docs/ep.md derives it. Nothing here depends on the channel: the constants belong to the method.
"""

import numpy as np

from cpmrx import kernels
from cpmrx.arrays import Reals
from cpmrx.kernels import LaneArray
from cpmrx.link.link import Link
from cpmrx.link.waveform import Waveform
from cpmrx.receive.equalizer import FrequencyEqualizer
from cpmrx.receive.settings import Receiver

DAMPING = 0.7
GRID = 32  # Frequencies in each symbol rate of bandwidth: enough to integrate functions as smooth as S.


class Ep(FrequencyEqualizer):
    def __init__(self, link: Link, receiver: Receiver, size: int) -> None:
        super().__init__(link, receiver, size)
        wave, bins = link.waveform, link.block_samples
        self.propagator = kernels.simd.Propagator(
            frequency_table(wave, bins),
            frequency_table(wave, min(bins, GRID * wave.samples_per_symbol)),
            neighbour_products(wave),
            wave.samples_per_symbol,
            DAMPING,
        )
        self.state += [self.propagator.messages, self.propagator.scalars]

    def step(self, signal: LaneArray, variance: LaneArray) -> None:
        self.propagator.step(signal, self.channel, variance, self.demodulator.bias)


def frequency_table(waveform: Waveform, bins: int) -> Reals:
    """S, 1 − cos ω and sin ω at each bin."""
    angle = 2 * np.pi * np.arange(bins) / bins
    return np.stack([waveform.doubt_spectrum(bins), 1 - np.cos(angle), np.sin(angle)], axis=1).astype(
        np.float32
    )


def neighbour_products(waveform: Waveform) -> Reals:
    """Σ(1 − Re p) and Σ Im p over a symbol, for p = x[i+1]·x*[i] and each window.

    A pulse starts from zero, so a branch also fixes the next symbol's first sample: this needs no
    more states.
    """
    samples = waveform.shapes(waveform.pulse_length, np.append(waveform.times(), 1))
    products = samples[..., 1:] * samples[..., :-1].conj()
    return np.stack([(1 - products.real).sum(axis=-1), products.imag.sum(axis=-1)], axis=-1).astype(
        np.float32
    )
