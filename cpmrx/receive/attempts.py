"""Decoding the frames of some runs with nothing known, and trying again those that fail their CRC."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cpmrx.arrays import Ints, Reals, Samples
from cpmrx.errors import warn
from cpmrx.receive.frames import Frames, make_frames
from cpmrx.receive.result import Decoded, gather
from cpmrx.receive.schedule import Schedule
from cpmrx.receive.settings import Receiver, equalizer_class
from cpmrx.sync.estimate import Geometry, Guess
from cpmrx.sync.prior import covariance_of, shortest_support
from cpmrx.sync.tracker import Tracker

TRUSTED = 4  # So many good frames in a run are enough to learn its channel from.
FEW = 6  # So few failures in a run are cheap to try at other frequencies too.


@dataclass(frozen=True, kw_only=True, eq=False)
class Attempt(Decoded):
    shift: Reals
    taps: Samples


class Attempts:
    def __init__(self, geometry: Geometry, receiver: Receiver) -> None:
        self._geometry, self._link, self._receiver = geometry, geometry.link, receiver
        self._kind = equalizer_class(receiver)

    def decode(self, guesses: Sequence[Guess]) -> Attempt:
        """All the guesses' frames, end to end."""
        support, lost = self._support(guesses)
        first = self._attempt(guesses, support)
        if lost > 0.04 and not first.crc_ok.all():
            warn(
                f"the channel may be too long for {self._receiver.name}, which takes the rest "
                "for noise: use --receiver=ep"
            )
        again: list[Guess] = []
        origins: list[Ints] = []
        start = 0
        for guess in guesses:
            own = gather([first], slice(start, start + len(guess.rows)))
            failed = ~own.crc_ok
            if failed.any():
                for other in _second_guesses(guess, own, self._link.frame_samples):
                    again.append(other.pick(failed))
                    origins.append(start + np.flatnonzero(failed))
            start += len(guess.rows)
        if not again:
            return first
        second, order = self._attempt(again, support), np.arange(start)
        order[np.concatenate(origins)[second.crc_ok]] = start + np.flatnonzero(second.crc_ok)
        return gather([first, second], order)

    def _support(self, guesses: Sequence[Guess]) -> tuple[slice, float]:
        """The taps that the receiver can afford, and the share of the power outside them."""
        longest = self._kind.longest_span(self._link)
        if longest >= self._geometry.taps:
            return slice(0, self._geometry.taps), 0
        taps = np.concatenate([guess.taps for guess in guesses])
        return shortest_support(taps, self._geometry.gram, longest, self._link.waveform.samples_per_symbol)

    def _attempt(self, guesses: Sequence[Guess], support: slice) -> Attempt:
        link, receiver = self._link, self._receiver
        tracker = Tracker(self._geometry, guesses, support, self._kind.local)

        def frames(rows: Ints, blocks: Samples) -> Frames:
            return make_frames(link, blocks, tracker.taps[rows], tracker.noise_var[rows])

        every = np.arange(len(tracker.taps))
        equalizer = self._kind(link, receiver, self._kind.size(link, receiver, tracker.taps.shape[1]))
        decoded = Schedule(equalizer, receiver).run(
            frames(every, tracker.blocks(every)),
            refine=lambda rows, means: frames(rows, tracker.update(rows, means)),
        )
        return Attempt(
            **vars(dataclasses.replace(decoded, noise_var=tracker.noise_var)),
            shift=tracker.shift,
            taps=np.pad(tracker.taps, ((0, 0), (support.start, self._geometry.taps - support.stop))),
        )


def _second_guesses(guess: Guess, first: Attempt, period: int) -> Iterator[Guess]:
    """With the prior that whole blocks have taught, and with other frequencies."""
    good = np.flatnonzero(first.crc_ok)
    teachers = good if len(good) >= TRUSTED else slice(None)
    taps = first.taps[teachers].astype(complex)
    learned = dataclasses.replace(
        guess,
        covariance=covariance_of(taps.T @ taps.conj() / len(taps), len(taps)),
        noise_var=float(np.median(first.noise_var[teachers])),
    )
    if len(good):
        yield dataclasses.replace(
            learned, shift=np.interp(np.arange(len(guess.rows)), good, first.shift[good])
        )
    if len(good) < TRUSTED:
        yield dataclasses.replace(learned, shift=first.shift)
    if len(guess.rows) - len(good) <= FEW:
        for turns in (-1.0, 1.0):  # The closing preamble cannot tell these apart.
            yield dataclasses.replace(guess, shift=guess.shift + turns / period)
        for turns in (-0.4, 0, 0.4):  # Or it misled us.
            yield dataclasses.replace(
                guess, shift=np.full(len(guess.rows), turns / period), closed=guess.closed & False
            )
