"""The iteration schedule that every receiver shares: the paper's Algorithm 1, with a frame in each lane."""

from collections.abc import Callable

import numpy as np

from cpmrx import kernels
from cpmrx.arrays import Flags, Ints, Reals, Samples
from cpmrx.kernels import LaneArray
from cpmrx.parallel import check_cancelled
from cpmrx.receive.equalizer import Equalizer
from cpmrx.receive.frames import Frames
from cpmrx.receive.result import Decoded
from cpmrx.receive.settings import Receiver

# A frame has settled when the decoder expects fewer than SURE bit errors in it, or fewer than STEADY
# when the last iteration changed no decision.
SURE = 1e-6
STEADY = 1e-3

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
        iterations, converged = np.zeros(count, int), np.zeros(count, bool)
        history = np.empty((count, self.receiver.iterations, odds.shape[1]), np.uint8) if trace else None
        free = np.arange(min(count, kernels.simd.LANES))
        busy: dict[int, int] = {}  # The frame in each lane. Plain Python is quickest for so few.
        waiting = 0
        while busy or waiting < count:
            new = np.arange(waiting, min(waiting + len(free), count))
            if len(new):
                self.load(free[: len(new)], inputs, new)
                busy.update(zip(free.tolist(), new.tolist(), strict=False))
                waiting += len(new)
            self.iterate()
            lanes, rows = np.array(list(busy)), np.array(list(busy.values()))
            iterations[rows] = age = iterations[rows] + 1
            converged[rows] = settled = self.settled(lanes, age)
            done = (age == limit) | settled & self.receiver.early_stop
            free = lanes[done]
            kernels.simd.take(self.decoder.odds, free, odds, rows[done])
            for lane in free.tolist():
                del busy[lane]
            if history is not None:
                for lane, row, first in zip(lanes, rows, age - 1, strict=True):
                    history[row, first:] = self.decoder.odds[:, 0, lane] < 1
            if refine:
                self.retune(refine, lanes, rows)
        return Decoded(
            bits=(odds < 1).view(np.uint8),
            llr=np.log(odds),
            iterations=iterations,
            converged=converged,
            noise_var=frames.noise_var,
            history=history,
        )

    def settled(self, lanes: Ints, age: Ints) -> Flags:
        doubt, changes = self.decoder.progress[0].take(lanes, axis=1)
        settled: Flags = (doubt < SURE) | (doubt < STEADY) & (changes == 0) & (age > 1)
        return settled

    def prepare(self, frames: Frames) -> list[tuple[LaneArray, Reals]]:
        rows = [np.ascontiguousarray(array).view(np.float32) for array in self.equalizer.prepare(frames)]
        return [(lanes, row.reshape(len(row), -1)) for lanes, row in zip(self.equalizer.inputs, rows, strict=True)]

    def load(self, lanes: Ints, inputs: list[tuple[LaneArray, Reals]], rows: Ints) -> None:
        for target, source in inputs + self.initial:
            kernels.simd.put(target, lanes, source, rows)

    def retune(self, refine: Refine, lanes: Ints, rows: Ints) -> None:
        means, order = np.empty((len(lanes), self.link.block_samples), np.complex64), np.arange(len(lanes))
        kernels.simd.take(self.demodulator.mean, lanes, means.view(np.float32), order)
        for target, source in self.prepare(refine(rows, means)):
            kernels.simd.put(target, lanes, source, order)
