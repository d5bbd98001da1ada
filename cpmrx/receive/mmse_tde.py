"""Soft cancellation and a finite MMSE filter: the paper's MMSE/SIC-TDE.

The filter is designed again for each frame and iteration. It is applied through the DFT, which gives the
same samples as sliding it round the block.
"""

import numpy as np

from cpmrx import kernels
from cpmrx.arrays import Reals, Samples
from cpmrx.kernels import LaneArray
from cpmrx.kernels.fourier import fft, ifft
from cpmrx.link.link import Link
from cpmrx.receive.equalizer import FrequencyEqualizer
from cpmrx.receive.frames import Frames, aligned
from cpmrx.receive.settings import Receiver


class MmseTde(FrequencyEqualizer):
    local = False

    def __init__(self, link: Link, receiver: Receiver, size: int) -> None:
        super().__init__(link, receiver, size)
        self.span = size
        wanted = receiver.filter_taps or min(3 * size + 16 * link.waveform.samples_per_symbol, 1024)
        self.length = min(wanted, link.block_samples)
        zeros = kernels.simd.zeros
        self.spectrum, self.response, self.weights = (zeros(link.block_samples, 2) for _ in range(3))
        self.correlation, self.taps, self.scratch = (zeros(self.length, 2) for _ in range(3))
        self.inputs = [self.spectrum, self.response, self.correlation, self.taps]

    @classmethod
    def size(cls, link: Link, receiver: Receiver, span: int) -> int:
        return span

    def prepare(self, frames: Frames) -> list[Reals | Samples]:
        blocks, taps = aligned(frames, self.span)
        delay = max(self.length - self.span, 0) // 2  # It centres the channel in the filter's window.
        taps = np.pad(taps, ((0, 0), (delay, max(self.length - self.span - delay, 0))))
        spectrum, response = fft(np.roll(blocks, delay, axis=1)), fft(taps, self.link.block_samples)
        correlation = ifft(response * response.conj())[:, : self.length]
        return [spectrum, response, correlation, taps[:, : self.length]]

    def step(self, signal: LaneArray, variance: LaneArray) -> None:
        kernels.simd.design_filter(self.correlation, self.taps, variance, self.scratch, self.weights)
        self.transform.forward(self.weights)
        kernels.simd.filter_step(signal, self.spectrum, self.response, variance, self.weights)
