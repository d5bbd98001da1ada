"""Finding and decoding frames anywhere in a recording, with nothing known but the link."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from cpmrx.arrays import Flags, Ints, Reals, Samples, as_stream, energy
from cpmrx.errors import InputError, check_int, check_type, warn
from cpmrx.kernels.resample import PASSBAND
from cpmrx.link.link import Link
from cpmrx.parallel import ordered_map
from cpmrx.receive.attempts import Attempts
from cpmrx.receive.result import Acquired, gather
from cpmrx.receive.settings import Receiver, as_receiver
from cpmrx.sync.detect import Detector, Run
from cpmrx.sync.estimate import Geometry, first_guess
from cpmrx.sync.frontend import USUAL_SEARCH, Stretch, Survey, Tuning, baseband, stretches


def acquire(
    link: Link,
    samples: ArrayLike,
    samples_per_symbol: float,
    receiver: Receiver | str = "uamp",
    *,
    offset: float = 0.0,
    max_offset: float = USUAL_SEARCH,
    threads: int = 1,
) -> Acquired:
    """Find and decode every frame in a recording. The link needs a `[frame]` table, as `air` has.

    Timing, frequency, clock error, gain, DC, channel and noise are all estimated.

    Args:
        samples: Complex, one-dimensional.
        samples_per_symbol: The sample rate over the symbol rate, from 1.8 to 500.
        offset: Where the signal is, as a fraction of the symbol rate.
        max_offset: How far from there to search, likewise.

    >>> import cpmrx
    >>> link = cpmrx.load_link("air")
    >>> sent = cpmrx.modulate(link, cpmrx.pack_file(link, b"Hello"))
    >>> found = acquire(link, np.pad(sent, 777) * 0.01j, samples_per_symbol=2)
    >>> found.start_sample.round(), cpmrx.unpack_file(link, found.bits)
    (array([ 777., 1955., 3133.]), b'Hello')
    """
    search = Search(
        check_type("link", link, Link), Tuning(samples_per_symbol, offset, max_offset), as_receiver(receiver)
    )
    parts = search.run([as_stream(samples)], check_int("threads", threads, 1, 1024))
    return gather([search.nothing(), *parts])


class Search:
    """Works on one stretch of the recording at a time, so that memory does not grow with it."""

    def __init__(self, link: Link, tuning: Tuning, receiver: Receiver) -> None:
        self.check_link(link)
        self._link, self._tuning, own = link, tuning, link.waveform.samples_per_symbol
        self._geometry = Geometry(link, PASSBAND * min(1, tuning.samples_per_symbol / own))
        self._multiple = tuning.multiple(own, min(0.28 * own, 2.0))
        self._rate, self._period = own * self._multiple, link.frame_samples * self._multiple
        self._detector = Detector(link, self._multiple, tuning.max_offset)
        self._attempts = Attempts(self._geometry, receiver)
        self._slack = self._geometry.taps * self._multiple

    @staticmethod
    def check_link(link: Link) -> None:
        if link.frame is None:
            raise InputError(
                "finding frames needs a preamble: use the link air, or add a [frame] table to yours"
            )

    def _stretches(self, chunks: Iterable[Samples]) -> Iterator[Stretch]:
        frames = max(self._link.chunk_frames // 2, 8)
        return stretches(
            baseband(chunks, self._tuning, self._rate),
            frames * self._period,
            2 * self._period,
            3 * self._period,
        )

    def holds_frames(self, chunks: Iterable[Samples]) -> bool:
        return any(
            run.certain.any()
            for stretch in self._stretches(chunks)
            for run in self._detector.search(stretch.samples)[0]
        )

    def run(
        self, chunks: Iterable[Samples], threads: int, survey: Survey | None = None
    ) -> Iterator[Acquired]:
        to_recording, last = self._tuning.samples_per_symbol / self._rate, -np.inf
        for found, places, scores in ordered_map(self._work, self._stretches(chunks), threads):
            if survey:
                survey(places * to_recording, scores)
            # A frame right on the border of two stretches is found by both.
            fresh = np.flatnonzero(found.start_sample > last + self._slack * to_recording)
            if len(fresh):
                last = found.start_sample[-1]
                yield gather([found], fresh)

    def _work(self, stretch: Stretch) -> tuple[Acquired, Reals, Reals]:
        runs, scores = self._detector.search(stretch.samples)
        return self._decode(stretch, runs), *stretch.survey(scores, self._period // 4)

    def _frames_of(self, stretch: Stretch, run: Run) -> tuple[Reals, Reals, Flags, Flags]:
        """For the frames worth decoding: start, frequency, whether it has both preambles, and is certain."""
        starts = np.append(run.starts[0] - run.spacing, run.starts)  # The first preamble may be lost.
        frequencies = np.concatenate([run.frequencies[:1], run.frequencies])
        certain = np.concatenate([[False], run.certain])
        paired = (np.arange(len(starts)) > 0) & (np.arange(len(starts)) < len(starts) - 1)
        keep = (starts > stretch.owned.start - self._slack) & (starts < stretch.owned.stop + self._slack)
        keep[0] &= certain.any() and self._carries_on(stretch.samples, run.starts[0], -1)
        keep[-1] &= self._carries_on(stretch.samples, run.starts[-1], 1)
        whole = starts + run.spacing < len(stretch.samples) + 4 * self._multiple
        if keep[-1] and not whole[-1] and certain[-2]:
            warn("the recording is cut in mid-frame: its last frame is ignored")
        keep &= whole
        return starts[keep], frequencies[keep], paired[keep], certain[keep]

    def _carries_on(self, samples: Samples, start: float, direction: int) -> bool:
        """Whether the power of the preamble at `start` lasts into the frame after it, or before it."""
        first, length = max(int(start), 0), self._geometry.length * self._multiple
        if direction > 0:
            beside = samples[first + length + self._slack // 2 : first + self._period]
        else:
            beside = samples[max(first - self._period, 0) : first]
        return len(beside) > length // 2 and bool(
            energy(beside) / len(beside) > 0.7 * energy(samples[first : first + length]) / length
        )

    def _decode(self, stretch: Stretch, runs: list[Run]) -> Acquired:
        guesses, columns = [], []
        for run in runs:
            starts, frequencies, paired, certain = self._frames_of(stretch, run)
            if len(starts):
                step = run.spacing / self._link.frame_samples
                rows = [
                    self._geometry.cut(stretch.samples, start, step, frequency, self._multiple)
                    for start, frequency in zip(starts.tolist(), frequencies.tolist(), strict=True)
                ]
                guesses.append(first_guess(self._geometry, np.array(rows), paired))
                columns.append([starts, frequencies, np.full(len(starts), run.spacing), certain])
        if not guesses:
            return self.nothing()
        attempt = self._attempts.decode(guesses)
        starts, frequencies, spacing, certain = (
            np.concatenate(column) for column in zip(*columns, strict=True)
        )
        found = Acquired(
            bits=attempt.bits,
            llr=attempt.llr,
            iterations=attempt.iterations,
            converged=attempt.converged,
            noise_var=attempt.noise_var * stretch.scale**2,
            crc_ok=attempt.crc_ok,
            frame_number=attempt.frame_number,
            start_sample=(stretch.first + starts) * self._tuning.samples_per_symbol / self._rate,
            offset=self._tuning.offset + (frequencies + attempt.shift / self._multiple) * self._rate,
            clock_ppm=(self._period / spacing - 1) * 1e6,
            taps=attempt.taps.astype(complex) * stretch.scale,
        )
        return gather([found], self._credible(starts, attempt.crc_ok, certain))

    def _credible(self, starts: Reals, crc_ok: Flags, certain: Flags) -> Ints:
        """In order, the frames that passed, and those that surely were frames. None overlaps a better one."""
        kept: list[int] = []
        for frame in np.concatenate([np.flatnonzero(crc_ok), np.flatnonzero(certain & ~crc_ok)]).tolist():
            apart = self._slack if crc_ok[frame] else self._period - self._slack
            if not (np.abs(starts[kept] - starts[frame]) < apart).any():
                kept.append(frame)
        return np.array(sorted(kept, key=starts.__getitem__), int)

    def nothing(self) -> Acquired:
        none, shape = np.zeros(0), (0, self._link.info_bits)
        return Acquired(
            bits=np.zeros(shape, np.uint8),
            llr=np.zeros(shape, np.float32),
            iterations=none.astype(int),
            converged=none.astype(bool),
            noise_var=none,
            crc_ok=none.astype(bool),
            frame_number=none.astype(int),
            start_sample=none,
            offset=none,
            clock_ppm=none,
            taps=np.zeros((0, self._geometry.taps), complex),
        )
