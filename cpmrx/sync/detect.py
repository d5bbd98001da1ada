"""Finding preambles, and chaining them into runs of frames that follow one another."""

from dataclasses import dataclass

import numpy as np

from cpmrx.arrays import Flags, Reals, Samples
from cpmrx.errors import InputError
from cpmrx.link.link import Link
from cpmrx.parallel import check_cancelled
from cpmrx.sync.correlator import Correlator, frequency_grid, moving_mean, peaks, vertex

# A score is the correlation's power over its local mean, so in noise or data it passes x with probability
# exp(−x) at each time and frequency. A false alarm costs only time: the CRC has the last word.
CANDIDATE = 10.0
ALONE = 15.5  # A preamble worth trying on its own.
TOGETHER = 24.0  # The sum over a run worth trying.
CERTAIN = 7.5  # Summed over preambles, an excess over CANDIDATE that noise seldom reaches.
MAX_GAP = 4  # Frames between preambles of one run.
CLOCK_ERROR = 1e-4
MAX_CELLS = 2**21  # Samples of the preamble times frequencies.
_PIECE = 2**14


@dataclass(frozen=True)
class Run:
    """Evenly spaced preambles, including any that were missed between the first and the last."""

    starts: Reals  # In samples.
    spacing: float
    frequencies: Reals  # Turns a sample, averaged over neighbours.
    score: float  # The mean of its preambles'.
    certain: Flags  # Whether the frame after each start has certain preambles before and after it.


@dataclass(frozen=True)
class _Hit:
    start: float
    frequency: float
    score: float


class Detector:
    """Works at `multiple` times the link's own rate. `max_offset` is a fraction of the symbol rate."""

    def __init__(self, link: Link, multiple: int, max_offset: float) -> None:
        template = link.waveform.modulate(link.preamble[None], oversample=multiple)[0]
        self._length, self._period = len(template), link.frame_samples * multiple
        self._slack = (
            link.prefix_samples + 4
        ) * multiple  # The strongest path may change from frame to frame.
        rate = link.waveform.samples_per_symbol * multiple
        self._frequencies = frequency_grid(len(template), max_offset / rate)
        if len(template) * len(self._frequencies) > MAX_CELLS:
            raise InputError("the search is too wide for so long a preamble: narrow it, and give the offset")
        self._correlator = Correlator(template, self._frequencies)

    def search(self, samples: Samples) -> tuple[list[Run], Reals]:
        """The runs, and the best score at each sample."""
        hits, scores, margin = [], [], self._length
        floor = 1e-12 * margin * float(np.vdot(samples, samples).real) / len(samples) + 1e-30
        for first in range(0, len(samples), _PIECE):
            check_cancelled()
            count = min(_PIECE, len(samples) - first)
            power, best, mean = self._correlator.power(samples, first - margin, count + 2 * margin)
            score = best / (moving_mean(mean, margin // 2) + floor)
            scores.append(score[margin:-margin])
            for lag in peaks(score, CANDIDATE, margin // 2).tolist():
                if (margin if first else margin // 2) <= lag < margin + count:
                    tone = int(power[lag].argmax())
                    frequency = np.interp(
                        vertex(power[lag], tone), np.arange(power.shape[1]), self._frequencies
                    )
                    hits.append(
                        _Hit(first - margin + vertex(power[:, tone], lag), float(frequency), score[lag])
                    )
        runs = [self._fit(chain) for chain in self._chain(hits) if _worth_trying(chain)]
        certain = [run for run in runs if run.certain.any()]
        return [run for run in runs if not any(_hides(other, run) for other in certain)], np.concatenate(
            scores
        )

    def _chain(self, hits: list[_Hit]) -> list[list[_Hit]]:
        """Each hit joins the strongest chain that expects one there."""
        chains: list[list[_Hit]] = []
        live: list[list[_Hit]] = []
        for hit in hits:
            live = [chain for chain in live if hit.start - chain[-1].start < (MAX_GAP + 0.5) * self._period]
            fitting = [chain for chain in live if self._follows(chain, hit)]
            if fitting:
                max(fitting, key=lambda chain: _strength(chain[-8:])).append(hit)
            else:
                chains.append([hit])
                live.append(chains[-1])
        return chains

    def _follows(self, chain: list[_Hit], hit: _Hit) -> bool:
        last = chain[-1]
        frames = round((hit.start - last.start) / self._period)
        return (
            abs(hit.start - last.start - frames * self._period) <= self._slack
            and abs(hit.frequency - last.frequency) * self._length < 0.4
            and 1 <= frames <= (MAX_GAP if _worth_trying(chain[-8:]) else 1)
        )

    def _fit(self, chain: list[_Hit]) -> Run:
        starts, frequencies, weights = np.array([(hit.start, hit.frequency, hit.score) for hit in chain]).T
        index = np.concatenate([[0], np.cumsum(np.rint(np.diff(starts) / self._period))]).astype(int)
        # The line through the starts, its slope held back by what a clock can plausibly do.
        centred = index - index.mean()
        late = starts - index * self._period
        slope, variance = 0.0, 0.1
        for _ in range(3):
            slope = float(centred @ late / (centred @ centred + variance / (CLOCK_ERROR * self._period) ** 2))
            variance = (np.sum((late - late.mean() - slope * centred) ** 2) + 0.1) / len(chain)
        every = np.arange(index[-1] + 1)
        weight, moment = np.bincount(index, weights), np.bincount(index, weights * frequencies)
        before = np.cumsum(np.bincount(index, weights - CANDIDATE))
        return Run(
            starts=np.median(late - slope * index) + every * (self._period + slope),
            spacing=self._period + slope,
            frequencies=moving_mean(moment, 12) / moving_mean(weight, 12),
            score=float(weights.mean()),
            certain=np.minimum(before, before[-1] - before) > CERTAIN,
        )


def _strength(chain: list[_Hit]) -> float:
    return sum(hit.score for hit in chain)


def _worth_trying(chain: list[_Hit]) -> bool:
    return (
        _strength(chain) > (ALONE if len(chain) == 1 else TOGETHER) or max(hit.score for hit in chain) > ALONE
    )


def _hides(run: Run, other: Run) -> bool:
    """Whether `other` is only the data of the certain frames of `run`, looking a little like preambles."""
    starts = run.starts[run.certain]
    inside = (other.starts > starts[0]) & (other.starts < starts[-1] + run.spacing)
    return bool(other.score < run.score and inside.mean() > 0.6 and inside.sum() >= len(inside) - 2)
