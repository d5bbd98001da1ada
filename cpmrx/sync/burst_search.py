"""Places where a sync word may be."""

import math
from dataclasses import dataclass

import numpy as np

from cpmrx.arrays import Reals, Samples, phasor, power
from cpmrx.kernels.resample import sample_at
from cpmrx.link.burst import BurstFormat
from cpmrx.sync.correlator import Correlator, frequency_grid, moving_mean, peaks, vertex

COHERENT_BITS = 32  # Over more, an error in h or a wandering phase would spoil the correlation.
FALSE_ALARM = 1e-6  # At each time and frequency. Candidates are checked by demodulating them.
RIVALS = 4  # Candidates kept within one sync word's length: a repeating preamble has many peaks.
BAND = 0.15
_PIECE = 2**13


@dataclass(frozen=True)
class Candidate:
    start: float  # Of the first bit of the sync word's core, in samples.
    frequency: float  # Turns a sample.


def steady_share(second: Reals, fourth: Reals) -> Reals:
    """From the means of |x|² and |x|⁴, the share of the power that has a constant envelope."""
    share: Reals = np.sqrt(np.maximum(2 - fourth / (second**2 + 1e-300), 0))
    return share


class SyncSearch:
    """Its score is the share of the power that the sync word explains, in pieces that each have
    their own phase.
    """

    def __init__(self, format: BurstFormat, rate: int, max_offset: float) -> None:
        # A wide search takes a band at a time, so that other carriers and their noise stay out of each.
        bands = max(1, math.ceil(max_offset / BAND))
        self._centres = np.linspace(-max_offset, max_offset, 2 * bands + 1)[1::2] / rate
        self._rate, self._narrowing = rate, max(rate / (2 * (format.half_width + max_offset / bands / 2)), 1)
        delay = (format.pulse_length - 1) * rate // 2
        phase = format.h * format.phase(
            np.pad(format.known_symbols(format.core), (0, 3)), format.first_bt, rate
        )
        count = math.ceil(len(format.core) / COHERENT_BITS)
        self._piece = len(format.core) * rate // count
        templates = np.exp(1j * phase[delay:][: count * self._piece]).reshape(count, -1)
        self._frequencies = frequency_grid(self._piece, max_offset / bands / rate)
        self._correlators = [Correlator(template, self._frequencies) for template in templates]
        self._length = count * self._piece
        self.threshold = -math.expm1(-_gamma_quantile(count) / (1.85 * format.half_width * len(format.core)))

    def search(self, samples: Samples) -> tuple[list[Candidate], Reals]:
        """The candidates, and the score at each sample."""
        scores, tones = np.zeros(len(samples)), np.zeros(len(samples))
        for centre in self._centres:
            mixed = samples * phasor(-centre * np.arange(len(samples))) if centre else samples
            score, tone = self._score(sample_at(mixed, 0, 1, len(samples), self._narrowing))
            tones, scores = np.where(score > scores, centre + tone, tones), np.maximum(score, scores)
        found = peaks(scores, self.threshold, self._rate)
        candidates = []
        for lag in found.tolist():
            near = scores[found[slice(*np.searchsorted(found, [lag - self._length, lag + self._length]))]]
            if scores[lag] > 0.8 * near.max() and (near > scores[lag]).sum() < RIVALS:
                candidates.append(Candidate(vertex(scores, lag), float(tones[lag])))
        return candidates, scores

    def _score(self, samples: Samples) -> tuple[Reals, Reals]:
        squares = np.pad(power(samples).astype(float), (0, self._length))
        second, fourth = (
            moving_mean(values, self._length // 2)[self._length // 2 :][: len(samples)]
            for values in (squares, squares**2)
        )
        scale = self._piece * self._length * (second + 1e-9 * second.mean() + 1e-30)
        score, tone = np.zeros(len(samples)), np.zeros(len(samples))
        for first in range(0, len(samples), _PIECE):
            part = slice(first, min(first + _PIECE, len(samples)))
            total = np.sum(
                [
                    correlator.power(samples, first + index * self._piece, part.stop - first)[0]
                    for index, correlator in enumerate(self._correlators)
                ],
                axis=0,
            )
            best = total.argmax(axis=1)
            score[part], tone[part] = total[np.arange(len(best)), best] / scale[part], self._frequencies[best]
        # A clean signal that the sync word explains only in part is other data, not a weak sync word.
        return np.where(
            score > 0.45 * steady_share(second, fourth), score, np.minimum(score, self.threshold)
        ), tone


def _gamma_quantile(count: int) -> float:
    """What a sum of `count` unit exponentials passes with probability FALSE_ALARM."""
    level = float(count)
    while math.exp(-level) * sum(level**k / math.factorial(k) for k in range(count)) > FALSE_ALARM:
        level += 0.1
    return level
