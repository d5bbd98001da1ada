"""The iteration schedule that every receiver shares: the paper's Algorithm 1, with a frame in each lane."""

from collections.abc import Callable

import numpy as np

from cpmrx import kernels
from cpmrx.arrays import Ints, Reals, Samples
from cpmrx.kernels import LaneArray
from cpmrx.link import framing
from cpmrx.parallel import check_cancelled
from cpmrx.receive.equalizer import Equalizer
from cpmrx.receive.frames import Frames
from cpmrx.receive.result import Decoded
from cpmrx.receive.settings import Receiver

# A frame has settled when the decoder expects fewer bit errors in it than this, after 0, 1, or more
# iterations that changed no decision. Doubt adds up over a frame, so the last grows with a long one.
SETTLED = (1e-4, 1e-2, 1e-1)
LONG_FRAME = 512

# Given some frames' numbers and the means of their samples, returns them with better channel estimates.
Refine = Callable[[Ints, Samples], Frames]


class Schedule:
    """Runs frames through an equalizer, the demodulator and the decoder."""

    def __init__(self, equalizer: Equalizer, receiver: Receiver) -> None:
        self.link, self.receiver, self.equalizer = equalizer.link, receiver, equalizer
        self.demodulator = equalizer.demodulator
        self.posterior = (receiver.feedback or equalizer.feedback) == "posterior"
        code, places = self.link.encoder, self.link.places
        self.decoder = kernels.simd.Decoder(
            *code.tables(),
            places.reshape(-1, code.outputs),
            self.link.info_bits,
            heard=self.demodulator.extrinsic,
            extrinsic=self.demodulator.prior,
        )
        self.demodulator.prior[len(places) :, 1] = 0  # The bits that the code leaves over are zeros.
        state = [*equalizer.state, self.demodulator.prior]
        self._initial = [(array, array[..., 0].reshape(1, -1).copy()) for array in state]

    def iterate(self) -> None:
        """One outer iteration of Algorithm 1."""
        self.equalizer.update()  # Lines 3 to 5
        for _ in range(self.receiver.inner):
            check_cancelled()
            self.demodulator.run()  # Lines 7 to 11
            self.decoder.run()  # Lines 12 and 13
        self.demodulator.moments(self.posterior)  # Lines 15 and 16, and line 2 of the next

    def run(self, frames: Frames, trace: bool = False, refine: Refine | None = None) -> Decoded:
        """Decode the frames, giving a lane the next one as soon as its own has stopped."""
        roster, scrambler = self.roster(frames, refined=refine is not None), self.link.scrambler
        history = (
            np.empty((len(frames.blocks), self.receiver.iterations, len(scrambler)), np.uint8)
            if trace
            else None
        )
        while roster.advance():
            if refine:
                self._retune(roster, refine)
            self.iterate()
            if history is not None:
                for lane in np.flatnonzero(roster.frames >= 0):
                    frame = roster.frames[lane]
                    history[frame, roster.iterations[frame] :] = (
                        self.decoder.odds[:, 0, lane] < 1
                    ) ^ scrambler
        bits = (roster.odds < 1) ^ scrambler
        numbers = framing.checked_numbers(bits) if self.link.frame else np.full(len(bits), -1)
        return Decoded(
            bits=bits,
            crc_ok=numbers >= 0,
            frame_number=numbers,
            llr=np.log(roster.odds) * (1 - 2 * scrambler.astype(np.float32)),
            iterations=roster.iterations,
            converged=roster.converged,
            noise_var=frames.noise_var,
            history=history,
        )

    def roster(self, frames: Frames, refined: bool = False) -> "kernels.simd.Roster":
        once = self.equalizer.exact and self.link.code is None and not refined  # Nothing would change.
        limit = 1 if once else self.receiver.iterations
        settled = (*SETTLED[:-1], SETTLED[-1] * max(1, self.link.info_bits / LONG_FRAME))
        loads = self._prepare(frames) + self._initial
        return kernels.simd.Roster(
            loads, self.decoder, len(frames.blocks), limit, self.receiver.early_stop, settled
        )

    def _prepare(self, frames: Frames) -> list[tuple[LaneArray, Reals]]:
        rows = [np.ascontiguousarray(array).view(np.float32) for array in self.equalizer.prepare(frames)]
        return [
            (lanes, row.reshape(len(row), -1)) for lanes, row in zip(self.equalizer.inputs, rows, strict=True)
        ]

    def _retune(self, roster: "kernels.simd.Roster", refine: Refine) -> None:
        """Not after the first iteration: its soft samples are either poor or no longer needed."""
        lanes = np.flatnonzero((roster.frames >= 0) & (roster.iterations[roster.frames] > 1))
        if len(lanes):
            means = kernels.simd.take(self.demodulator.mean, lanes).view(np.complex64)
            for target, source in self._prepare(refine(roster.frames[lanes], means)):
                kernels.simd.put(target, lanes, source)
