"""Exact BCJR on the combined trellis of the waveform and the channel. There is nothing left to equalize."""

from cpmrx.arrays import Reals, Samples
from cpmrx.errors import InputError
from cpmrx.link.block import MAX_TRELLIS_CELLS
from cpmrx.link.link import Link
from cpmrx.link.trellis import Echoes
from cpmrx.link.waveform import MAX_STATES
from cpmrx.receive.direct import Direct
from cpmrx.receive.frames import Frames, aligned
from cpmrx.receive.settings import Receiver

MAX_OUTPUTS = 2**15  # Samples on all the branches of one step. Each frame has its own.


class Joint(Direct):
    """Its size is the number of earlier symbols that the channel reaches back to.

    The block is cyclic, so those before its first symbol are its own last ones. That tie is not used: they
    count as unknown, but for the intrafix's zero digits.
    """

    def __init__(self, link: Link, receiver: Receiver, size: int) -> None:
        super().__init__(link, receiver, size)
        self.echoes = Echoes(link.waveform, size)
        self.inputs += [self.demodulator.templates, self.demodulator.bias]

    @classmethod
    def size(cls, link: Link, receiver: Receiver, span: int) -> int:
        wave, size = link.waveform, -(-(span - 1) // link.waveform.samples_per_symbol)
        if span > cls.longest_span(link):
            raise InputError(
                f"joint would need {wave.phases}·{wave.order}^{wave.pulse_length + size - 1} "
                f"states for {span} taps. "
                f"Its limit is {MAX_STATES}, and {cls.longest_span(link)} taps on this link: use "
                "--receiver=ep"
            )
        return size

    @classmethod
    def longest_span(cls, link: Link) -> int:
        wave, rate, size = link.waveform, link.waveform.samples_per_symbol, 0
        limit = min(
            MAX_STATES,
            MAX_TRELLIS_CELLS // (link.block.symbols * wave.order),
            MAX_OUTPUTS // (rate * wave.order),
        )
        while wave.states(wave.pulse_length + size + 1) <= limit:
            size += 1
        return size * rate + 1

    def memory(self, size: int) -> int:
        return self.link.waveform.pulse_length + size

    def prepare(self, frames: Frames) -> list[Reals | Samples]:
        blocks, taps = aligned(frames, self.echoes.span)
        return [blocks, *self.echoes.through(taps)]
