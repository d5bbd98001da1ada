"""Soft cancellation and MMSE filtering in frequency: the paper's MMSE/SIC-FDE."""

from cpmrx import kernels
from cpmrx.kernels import LaneArray
from cpmrx.receive.equalizer import FrequencyEqualizer


class MmseFde(FrequencyEqualizer):
    local = False  # It takes x̂ for a prior, so x̂ must not contain what the filter will say again.

    def step(self, signal: LaneArray, variance: LaneArray) -> None:
        kernels.simd.mmse_step(signal, self.channel, variance)
