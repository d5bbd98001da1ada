"""From a recording's samples to overlapping stretches of baseband."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from cpmrx.arrays import Reals, Samples, energy, phasor, power
from cpmrx.errors import InputError, check_real, check_samples_per_symbol
from cpmrx.kernels.resample import PASSBAND, resample

# Given places in a recording and a detector's best score near each.
Survey = Callable[[Reals, Reals], object]

CHUNK = 2**17
USUAL_SEARCH, MAX_SEARCH = 0.1, 4.0  # Symbol rates
DC_SYMBOLS = 20_000  # The DC estimate's memory. It takes one part in so many out of the signal.


@dataclass(frozen=True)
class Tuning:
    """Where a signal is in a recording. Frequencies are fractions of the symbol rate."""

    samples_per_symbol: float
    offset: float = 0.0
    max_offset: float = USUAL_SEARCH

    def __post_init__(self) -> None:
        check_samples_per_symbol(check_real("samples_per_symbol", self.samples_per_symbol, 0, 1e15))
        check_real("the largest offset, in symbol rates,", self.max_offset, 0, MAX_SEARCH)
        if abs(check_real("offset", self.offset, -1e15, 1e15)) > self.samples_per_symbol / 2:
            raise InputError("the offset is past half the sample rate: give it from the recording's centre")

    def multiple(self, rate: int, half_width: float) -> int:
        """How many times `rate` samples a symbol will hold a signal of this width, wherever it may be."""
        return max(1, math.ceil((half_width + self.max_offset) / (PASSBAND * rate)))


@dataclass(frozen=True)
class Stretch:
    """Part of a stream. It answers for what starts in `owned`; its other samples are context."""

    samples: Samples  # Divided by `scale`, so that their squares fit single precision.
    scale: float
    first: int  # The place of samples[0] in the stream.
    owned: range  # Indices into `samples`.

    def survey(self, scores: Reals, step: int) -> tuple[Reals, Reals]:
        """Every `step`-th place in the stream that it owns, and the best of the scores from there
        to the next.
        """
        places = np.arange(self.owned.start, self.owned.stop, step)
        return (self.first + places).astype(float), np.maximum.reduceat(scores[: self.owned.stop], places)


class DcEstimate:
    """A running mean that trusts quiet samples most, or a strong burst's own mean would swamp weak ones."""

    def __init__(self, memory: float) -> None:
        self._memory, self._dc, self._weight = memory, 0j, 0.0

    def update(self, samples: Samples) -> complex:
        width = min(256, len(samples))
        peak = float(np.abs(samples.view(np.float32)).max())
        parts = samples[: len(samples) // width * width].view(np.float32) / np.float32(peak or 1)
        blocks = parts.view(np.complex64).reshape(-1, width)
        means, powers = (
            blocks.mean(axis=1).astype(complex) * peak,
            energy(blocks).astype(float) * peak**2 / width,
        )
        means, powers = means[powers > 0], powers[powers > 0]  # Zeros stand for samples that were lost.
        if not len(means):
            return self._dc
        dc = complex(means.mean())
        for _ in range(3):
            weights = 1 / (np.maximum(powers - power(means), 1e-6 * powers) + power(means - dc))
            dc = complex(weights @ means / weights.sum())
        earlier = min(self._weight, float(weights.sum()) * self._memory / len(samples))
        self._weight = earlier + float(weights.sum())
        self._dc += (dc - self._dc) * (1 - earlier / self._weight)
        return self._dc


def baseband(chunks: Iterable[Samples], tuning: Tuning, rate: int) -> Iterator[Samples]:
    """Remove DC, mix down, filter, and resample to `rate` samples a symbol."""

    def mixed() -> Iterator[Samples]:
        offsets = DcEstimate(DC_SYMBOLS * tuning.samples_per_symbol)
        done, turn = 0, -tuning.offset / tuning.samples_per_symbol
        ramp = phasor(turn * np.arange(CHUNK)) if turn else None
        for chunk in chunks:
            for first in range(0, len(chunk), CHUNK):
                piece = chunk[first : first + CHUNK]
                dc = offsets.update(piece)
                # A quarter, so that neither this nor the filter can overflow.
                samples = piece * np.float32(0.25) - np.complex64(dc / 4)
                if ramp is not None:
                    samples *= ramp[: len(piece)]
                    samples *= phasor(turn * done)
                done += len(piece)
                yield samples

    return (
        mixed() if tuning.samples_per_symbol == rate else resample(mixed(), tuning.samples_per_symbol / rate)
    )


def stretches(pieces: Iterable[Samples], length: int, before: int, after: int) -> Iterator[Stretch]:
    """Cut what `baseband` yields into stretches that own `length` samples, with so much context."""
    held: list[Samples] = []
    count = first = start = 0

    def cut(samples: Samples, stop: int) -> Stretch:
        exponent = int(np.frexp(np.abs(samples.view(np.float32)).max())[1])
        scaled = np.ldexp(samples.view(np.float32), -exponent).view(np.complex64)
        return Stretch(scaled, 4 * 2.0**exponent, first, range(start - first, stop - first))

    for piece in pieces:
        held.append(piece)
        count += len(piece)
        while first + count > start + length + after:
            joined = np.concatenate(held)
            yield cut(joined[: start + length + after - first], start + length)
            start += length
            spent = max(start - before - first, 0)
            held, count, first = [joined[spent:]], count - spent, first + spent
    if count:
        yield cut(np.concatenate(held), first + count)
