"""Unitary approximate message passing: Part I of the paper's Algorithm 1."""

from cpmrx import kernels
from cpmrx.kernels import LaneArray
from cpmrx.link.link import Link
from cpmrx.receive.equalizer import FrequencyEqualizer
from cpmrx.receive.settings import Receiver


class Uamp(FrequencyEqualizer):
    feedback = "posterior"

    def __init__(self, link: Link, receiver: Receiver, size: int) -> None:
        super().__init__(link, receiver, size)
        self.residual = kernels.simd.zeros(link.block_samples, 2)
        self.state.append(self.residual)

    def step(self, signal: LaneArray, variance: LaneArray) -> None:
        kernels.simd.uamp_step(signal, self.channel, variance, self.residual)
