"""What an equalizer must provide. A new one is a subclass in its own file, and a line in `settings`."""

from abc import ABC, abstractmethod

import numpy as np

from cpmrx import kernels
from cpmrx.arrays import Reals, Samples
from cpmrx.kernels import LaneArray
from cpmrx.link.link import Link
from cpmrx.link.trellis import build_trellis
from cpmrx.receive.frames import Frames
from cpmrx.receive.settings import Receiver


class Equalizer(ABC):
    """Turns the demodulator's `mean` and `variance` into its next `observation`, a frame in each lane.

    Attributes:
        inputs: Lane arrays that hold a frame's samples and channel; `prepare` makes their contents.
        state: Lane arrays that carry over between iterations. What they hold at first is what each new
            frame starts from.
    """

    feedback = "extrinsic"  # What the decoder sends back, unless the settings say otherwise.
    local = True  # Whether a symbol's own samples count in its mean.
    exact = False  # Whether it has nothing to learn from the demodulator.

    def __init__(self, link: Link, receiver: Receiver, size: int) -> None:
        self.link = link
        trellis = build_trellis(link.waveform, link.block.symbols, link.layout.forced, self.memory(size))
        self.demodulator = kernels.simd.Demodulator(trellis, self.local)
        self.demodulator.variance[0, 0] = 1  # x̂ = 0 and τx = 1 before anything is known.
        self.inputs: list[LaneArray] = []
        self.state: list[LaneArray] = [self.demodulator.mean, self.demodulator.variance]

    @classmethod
    def size(cls, link: Link, receiver: Receiver, span: int) -> int:
        """How big an equalizer a channel of `span` taps needs. Frames of one size share their lanes."""
        return 0

    @classmethod
    def longest_span(cls, link: Link) -> int:
        """The most taps that it can take."""
        return link.block_samples

    def memory(self, size: int) -> int:
        """Symbols in a branch of the demodulator's trellis."""
        return self.link.waveform.pulse_length

    @abstractmethod
    def prepare(self, frames: Frames) -> list[Reals | Samples]:
        """For each of `inputs`, a float32 or complex64 array with a row a frame."""

    @abstractmethod
    def update(self) -> None:
        """One equalizer step."""


class FrequencyEqualizer(Equalizer):
    """An equalizer that works on each bin of the block's DFT."""

    def __init__(self, link: Link, receiver: Receiver, size: int) -> None:
        super().__init__(link, receiver, size)
        self.transform = kernels.simd.Transform(link.block_samples)
        self.channel = kernels.simd.zeros(link.block_samples, 3)
        self.inputs = [self.channel]

    def prepare(self, frames: Frames) -> list[Reals | Samples]:
        spectrum, response = frames.spectrum.view(np.float32), frames.response.view(np.float32)
        return [kernels.simd.match(spectrum, response, frames.precision)]

    def update(self) -> None:
        self.transform.forward(self.demodulator.mean)
        self.step(self.demodulator.mean, self.demodulator.variance)
        self.transform.inverse(self.demodulator.observation)

    @abstractmethod
    def step(self, signal: LaneArray, variance: LaneArray) -> None:
        """Replace the DFT of x̂ by that of q/τq, divided by the number of bins."""
