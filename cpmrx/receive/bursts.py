"""Finding and demodulating other people's bursts."""

import bisect
import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cpmrx.arrays import Bits, Reals, Samples, as_stream, power
from cpmrx.errors import check_type
from cpmrx.link.burst import BurstFormat
from cpmrx.receive.burst_trellis import BurstTrellis, Detection
from cpmrx.sync.burst_fit import Fitter, Model
from cpmrx.sync.burst_search import Candidate, SyncSearch, steady_share
from cpmrx.sync.correlator import moving_mean
from cpmrx.sync.frontend import USUAL_SEARCH, Stretch, Survey, Tuning, baseband, stretches

# Log-likelihood ratios, in nats.
OVER_NOISE = 18.0  # For a sync word and the bits beside it, against Gaussian noise.
OVER_DATA = 0.28  # For each bit of the sync word against random bits, up to ENOUGH in all.
ENOUGH = 10.0
UNMISTAKABLE = 20.0  # Data do not imitate a sync word this well, so it may lie inside another burst.

BESIDE = 32  # Bits either side of the sync word that count in the check.
STRETCH_BITS = 2**15


@dataclass(frozen=True, kw_only=True, eq=False)
class Burst:
    """One burst.

    Attributes:
        bits: From its first bit, uint8; 1 is a positive deviation.
        llr: ln P(0)/P(1) of each.
        start_sample: Where the first bit's interval begins. Its pulse is centred half a symbol later.
        offset: The carrier frequency, as a fraction of the nominal symbol rate.
        clock_ppm: How much too fast the symbols came.
        h: The modulation index.
        bt: The Gaussian filter's bandwidth, at most 3. None for other pulses.
        ebn0_db: Distortion counts as noise, and it stops at 17 dB.
        taps: The channel, half a symbol apart, with unit power after it. One tap if no echo was seen.
        sync_errors: The sync word's bits that the samples alone would have got wrong.
        complete: False if the recording ends or begins inside the burst. The missing bits mean nothing.
    """

    bits: Bits
    llr: Reals
    start_sample: float
    offset: float
    clock_ppm: float
    h: float
    bt: float | None
    ebn0_db: float
    taps: Samples
    sync_errors: int
    complete: bool


def find_bursts(
    format: BurstFormat,
    samples: ArrayLike,
    samples_per_symbol: float,
    *,
    offset: float = 0.0,
    max_offset: float = USUAL_SEARCH,
) -> list[Burst]:
    """Every burst in a recording, in order. The arguments after `format` are as for `acquire`.

    >>> bits = np.random.default_rng(0).integers(0, 2, 200)
    >>> msk = np.exp(0.5j * np.pi * np.cumsum(np.repeat(2 * bits - 1, 5)) / 5)
    >>> format = BurstFormat(sync="".join(map(str, bits[:32])), length=200, pulse="rec")
    >>> (burst,) = find_bursts(format, np.pad(msk, 1000), samples_per_symbol=5)
    >>> round(burst.start_sample), np.array_equal(burst.bits, bits)
    (999, True)
    """
    finder = BurstFinder(
        check_type("format", format, BurstFormat), Tuning(samples_per_symbol, offset, max_offset)
    )
    return list(finder.run([as_stream(samples)]))


@dataclass(frozen=True)
class _Claim:
    """A candidate that passed its checks, with the model fitted round its sync word."""

    model: Model
    over_data: float
    weight: float


class BurstFinder:
    def __init__(self, format: BurstFormat, tuning: Tuning) -> None:
        self._format, self._tuning = format, tuning
        self._rate = format.samples_per_symbol * tuning.multiple(
            format.samples_per_symbol, format.half_width - 0.3
        )
        self._search = SyncSearch(format, self._rate, tuning.max_offset)
        self._lead = (
            4 * self._rate
        )  # Silence before the recording, so that a sync word at its start makes a peak.
        self.threshold = self._search.threshold

    def run(self, chunks: Iterable[Samples], survey: Survey | None = None) -> Iterator[Burst]:
        format, rate = self._format, self._rate
        context, last = (int(1.05 * format.length) + 100) * rate, -math.inf
        length = max(STRETCH_BITS * rate, 4 * context)
        pieces = itertools.chain([np.zeros(self._lead, np.complex64)], baseband(chunks, self._tuning, rate))
        for stretch in stretches(pieces, length, context, 2 * context):
            candidates, scores = self._search.search(stretch.samples)
            if survey:
                places, best = stretch.survey(scores, 16 * rate)
                survey((places - self._lead) * self._tuning.samples_per_symbol / rate, best)
            fitter = Fitter(format, stretch.samples, rate)
            claims = filter(None, (self._check(fitter, candidate) for candidate in candidates))
            for claim in self._choose(list(claims)):
                place = claim.model.start + format.sync_offset * claim.model.period
                owned = stretch.owned.start - 2 * rate < place < stretch.owned.stop + 2 * rate
                if owned and stretch.first + place > last + 4 * rate:  # One on a border is seen twice.
                    last = stretch.first + place
                    yield self._demodulate(stretch, fitter, claim)

    def _around_sync(self, reach: int) -> range:
        middle = (self._format.core.start + self._format.core.stop) // 2
        return range(max(middle - reach, 0), min(middle + reach, self._format.length))

    def _check(self, fitter: Fitter, candidate: Candidate) -> _Claim | None:
        """Is it a signal at all, and is it the sync word rather than other bits?"""
        format, known, trellis = self._format, self._format.known, BurstTrellis(self._format, fitter)
        model, reach = fitter.first_model(candidate), len(format.core) // 2 + 1
        while True:
            near = self._around_sync(reach)
            bits = range(max(near.start, known.start), min(near.stop, known.stop))
            model = fitter.refit(model, bits, format.known_symbols(bits), 2)
            if bits == known:
                break
            reach *= 2
        bits = range(max(known.start - BESIDE, 0), min(known.stop + BESIDE, format.length))
        squares = power(fitter.view(model, trellis.symbols(bits))).astype(float) + 1e-30
        heard = float(squares.mean())
        # A fit to the wrong bits looks like noise. The envelope shows whether there really is so much.
        unsteady = heard * (1 - float(steady_share(np.array(heard), np.array(np.mean(squares**2)))))
        plausible = max(2 * unsteady, fitter.least_noise(heard))
        if model.noise_var > 2 * plausible + 0.05 * heard:
            return None

        def over_noise(model: Model, found: Detection) -> float:
            """The noise that it is compared with may change its level, as at another burst's edge."""
            level = moving_mean(squares, 8 * format.samples_per_symbol) + 1e-6 * heard
            terms = squares / level - squares / model.noise_var + np.log(level / model.noise_var)
            return found.evidence + float(terms.sum()) / fitter.redundancy

        model = dataclasses.replace(model, noise_var=min(model.noise_var, plausible))
        synced = trellis.window(model, bits)
        if over_noise(model, synced) < 0:
            return None
        model = fitter.refit(model, bits, -np.sign(synced.llr), 2)
        if model.noise_var > plausible + 0.1 * heard:
            return None
        synced, free = trellis.window(model, bits), trellis.window(model, bits, use_sync=False)
        over_data = synced.evidence - free.evidence
        if over_noise(model, synced) < OVER_NOISE or over_data < min(OVER_DATA * len(known), ENOUGH):
            return None
        if self._sync_errors(free, bits) > len(known) / 3:
            return None
        filled = min(float(power(fitter.view(model, range(format.length))).mean()) / heard, 1)
        return _Claim(model, over_data, over_data * filled**2)

    def _sync_errors(self, found: Detection, bits: range) -> int:
        heard = found.extrinsic[self._format.sync_offset - bits.start :][: len(self._format.sync)]
        return int(np.sum(heard * self._format.sync_symbols > 0))

    def _choose(self, claims: list[_Claim]) -> list[_Claim]:
        """The claims of greatest weight that do not overlap, and any others that are unmistakable."""
        rate = self._rate
        distinct = _heaviest(claims, (len(self._format.sync) - 2) * rate * 0.97)
        chosen = _heaviest(distinct, (self._format.length - 3) * rate * 0.98)
        return [
            claim for claim in distinct if claim.over_data > UNMISTAKABLE or any(claim is c for c in chosen)
        ]

    def _demodulate(self, stretch: Stretch, fitter: Fitter, claim: _Claim) -> Burst:
        """Outward from the sync word, so that the clock is known well enough for each next stretch."""
        format, trellis = self._format, BurstTrellis(self._format, fitter)
        model, reach, whole = claim.model, len(format.sync) // 2 + BESIDE, 0
        while whole < 2:
            reach *= 2
            bits = self._around_sync(reach)
            model = fitter.refit(model, bits, -np.sign(trellis.detect(model, bits).llr), 2)
            whole += len(bits) == format.length
        found = trellis.detect(model, bits)
        own, span = format.samples_per_symbol, format.length * model.period
        start = stretch.first + model.start - self._lead
        return Burst(
            bits=(found.llr < 0).astype(np.uint8),
            llr=found.llr,
            start_sample=start * self._tuning.samples_per_symbol / self._rate,
            offset=self._tuning.offset + model.frequency * self._rate,
            clock_ppm=(self._rate / model.period - 1) * 1e6,
            h=model.h,
            bt=model.bt if format.pulse == "gauss" else None,
            ebn0_db=10
            * math.log10(np.mean(model.amplitudes**2) * own / (model.noise_var * fitter.redundancy)),
            taps=model.taps[:: own // 2],
            sync_errors=self._sync_errors(found, bits),
            complete=start > -model.period and model.start + span < len(stretch.samples) + model.period,
        )


def _heaviest(claims: list[_Claim], apart: float) -> list[_Claim]:
    """Weighted interval scheduling."""
    claims = sorted(claims, key=lambda claim: claim.model.start)
    starts = [claim.model.start for claim in claims]
    best: list[tuple[float, list[_Claim]]] = [(0.0, [])]
    for claim in claims:
        weight, before = best[bisect.bisect(starts, claim.model.start - apart)]
        best.append(max(best[-1], (weight + claim.weight, [*before, claim]), key=lambda option: option[0]))
    return best[-1][1]
