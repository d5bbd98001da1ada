"""The iteration schedule that every receiver shares: the paper's Algorithm 1, with a frame in each lane."""

from collections.abc import Callable

import numpy as np

from cpmrx import kernels
from cpmrx.arrays import Ints, Reals, Samples
from cpmrx.kernels import LaneArray
from cpmrx.parallel import check_cancelled
from cpmrx.receive.equalizer import Equalizer
from cpmrx.receive.frames import Frames
from cpmrx.receive.result import Decoded
from cpmrx.receive.settings import Receiver

# A frame has settled when the decoder expects fewer bit errors in it than this, after 0, 1, or more
# iterations that changed no decision.
SETTLED = (1e-4, 1e-2, 1e-1)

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
        self.initial = [(array, array[..., 0].reshape(1, -1).copy()) for array in state]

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
        count, limit = len(frames.blocks), self.receiver.iterations
        if self.equalizer.exact and self.link.code is None and not refine:
            limit = 1
        inputs = self.prepare(frames)
        odds = np.empty((count, self.link.info_bits), np.float32)
        history = np.empty((count, self.receiver.iterations, odds.shape[1]), np.uint8) if trace else None
        # Lists, because NumPy is slow for a few lanes, and threads queue for the interpreter.
        iterations, steady, converged = [0] * count, [0] * count, [False] * count
        free = list(range(kernels.simd.LANES))
        busy: dict[int, int] = {}  # The frame in each lane.
        waiting = 0
        while busy or waiting < count:
            new = dict(zip(free, range(waiting, count), strict=False))
            if new:
                kernels.simd.put(new, inputs + self.initial)
                busy |= new
                waiting += len(new)
            self.iterate()
            doubts, changes = self.decoder.progress[0].tolist()
            done = {}
            for lane, frame in busy.items():
                steady[frame] = min(steady[frame] + 1, 2) if iterations[frame] and not changes[lane] else 0
                converged[frame] = doubts[lane] < SETTLED[steady[frame]]
                if history is not None:
                    history[frame, iterations[frame] :] = self.decoder.odds[:, 0, lane] < 1
                iterations[frame] += 1
                if iterations[frame] == limit or (converged[frame] and self.receiver.early_stop):
                    done[lane] = frame
            kernels.simd.take(done, self.decoder.odds, odds)
            busy = {lane: frame for lane, frame in busy.items() if lane not in done}
            free = list(done)
            if refine:  # After one iteration the soft samples are either poor or no longer needed.
                self.retune(refine, {lane: frame for lane, frame in busy.items() if iterations[frame] > 1})
        scrambler = self.link.scrambler
        return Decoded(
            bits=(odds < 1) ^ scrambler,
            llr=np.log(odds) * (1 - 2 * scrambler.astype(np.float32)),
            iterations=np.array(iterations),
            converged=np.array(converged),
            noise_var=frames.noise_var,
            history=None if history is None else history ^ scrambler,
        )

    def prepare(self, frames: Frames) -> list[tuple[LaneArray, Reals]]:
        rows = [np.ascontiguousarray(array).view(np.float32) for array in self.equalizer.prepare(frames)]
        return [
            (lanes, row.reshape(len(row), -1)) for lanes, row in zip(self.equalizer.inputs, rows, strict=True)
        ]

    def retune(self, refine: Refine, busy: dict[int, int]) -> None:
        if not busy:
            return
        rows = {lane: row for row, lane in enumerate(busy)}
        means = np.empty((len(rows), self.link.block_samples), np.complex64)
        kernels.simd.take(rows, self.demodulator.mean, means.view(np.float32))
        kernels.simd.put(rows, self.prepare(refine(np.array(list(busy.values())), means)))
