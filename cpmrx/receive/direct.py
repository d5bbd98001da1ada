"""No equalizer. Every receiver uses this on a channel of one tap, where it is exact."""

import numpy as np

from cpmrx import kernels
from cpmrx.arrays import Reals, Samples
from cpmrx.link.link import Link
from cpmrx.receive.equalizer import Equalizer
from cpmrx.receive.frames import Frames, aligned
from cpmrx.receive.settings import Receiver


class Direct(Equalizer):
    exact = True

    def __init__(self, link: Link, receiver: Receiver, size: int) -> None:
        super().__init__(link, receiver, size)
        self.samples = kernels.simd.zeros(link.block_samples, 2)
        self.inputs, self.state = [self.samples], []

    def prepare(self, frames: Frames) -> list[Reals | Samples]:
        blocks, taps = aligned(frames, 1)
        return [blocks * taps.conj()]

    def update(self) -> None:
        np.copyto(self.demodulator.observation, self.samples)
