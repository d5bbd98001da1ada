"""Detecting a burst's bits with the phase unknown and wandering.

It is the coherent demodulator on a finer ring of phases, round which the state may slip. That takes any h:
the nearest fraction with so many phases is used, and slipping absorbs the rest. Each lane assumes another
rate of wander, and the one that explains the samples best is believed.
"""

import dataclasses
import itertools
import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from cpmrx import kernels
from cpmrx.arrays import Reals, Samples
from cpmrx.link.burst import BurstFormat
from cpmrx.link.trellis import Echoes, build_trellis
from cpmrx.link.waveform import Waveform
from cpmrx.parallel import check_cancelled
from cpmrx.sync.burst_fit import ECHO_BITS, Fitter, Model

WANDER_DEGREES = (0.6, 1.8, 4.0, 9.0)  # Root mean square, a symbol.
FEWEST_PHASES, MOST_PHASES = 16, 36
WINDOW_BITS, OVERLAP_BITS = 512, 48
SYNC_LLR = 12.0


class _FineWaveform(Waveform):
    @cached_property
    def phases(self) -> int:
        return self.h[0].denominator * math.ceil(FEWEST_PHASES / self.h[0].denominator)


@dataclass(frozen=True)
class Detection:
    extrinsic: Reals  # What the samples and the other bits say of each bit, ln P(0)/P(1).
    llr: Reals  # The same, with what is known of the sync word.
    evidence: float  # The log-likelihood of the samples, but for a term in their energy.


class BurstTrellis:
    def __init__(self, format: BurstFormat, fitter: Fitter) -> None:
        self._format, self._fitter = format, fitter

    def symbols(self, bits: range) -> range:
        """The trellis steps for these bits: the last one's pulse and echoes must finish."""
        return range(bits.start, bits.stop + self._format.pulse_length // 2 + 1)

    def detect(self, model: Model, bits: range) -> Detection:
        """In overlapping windows, so that memory is bounded and each has its own gain and rate of wander."""
        edges = (
            np.linspace(bits.start, bits.stop, math.ceil(len(bits) / WINDOW_BITS) + 1).astype(int).tolist()
        )
        extrinsic, llr = [], []
        for first, stop in itertools.pairwise(edges):
            wide = range(max(first - OVERLAP_BITS, bits.start), min(stop + OVERLAP_BITS, bits.stop))
            part = self.window(model, wide)
            extrinsic.append(part.extrinsic[first - wide.start : stop - wide.start])
            llr.append(part.llr[first - wide.start : stop - wide.start])
        return Detection(np.concatenate(extrinsic), np.concatenate(llr), math.nan)

    def window(self, model: Model, bits: range, use_sync: bool = True) -> Detection:
        check_cancelled()
        format, steps = self._format, self.symbols(bits)
        waveform = _FineWaveform(
            order=2,
            h=(Fraction(model.h).limit_denominator(MOST_PHASES),),
            pulse=format.pulse,
            pulse_length=format.pulse_length,
            samples_per_symbol=format.samples_per_symbol,
            bt=model.bt if format.pulse == "gauss" else None,
        )
        earlier = ECHO_BITS * (len(model.taps) > 1)
        trellis = build_trellis(waveform, len(steps), {}, waveform.pulse_length + earlier)
        trellis = dataclasses.replace(trellis, start=np.ones_like(trellis.start))
        demodulator = kernels.simd.Demodulator(trellis, wandering=True)

        noise = math.sqrt(model.noise_var * self._fitter.redundancy)
        amplitude = np.interp(np.array(bits), model.bits, model.amplitudes).mean()
        templates, bias = Echoes(waveform, earlier).through(model.taps[None] * (amplitude / noise))
        _fill(demodulator.templates, templates)
        _fill(demodulator.observation, self._fitter.view(model, steps) * np.float32(1 / noise))
        demodulator.bias[:] = bias[..., None]
        prior = np.zeros(len(steps))
        if use_sync:
            places = np.array(format.known) - steps.start
            inside = (places >= 0) & (places < len(steps))
            prior[places[inside]] = -SYNC_LLR * format.sync_symbols[inside]
        demodulator.prior[:] = 1 / (1 + np.exp(np.outer(prior, [-1, 1])))[..., None]
        slips = (np.array(WANDER_DEGREES) * waveform.phases / 360) ** 2 / 2
        demodulator.wander[:] = np.resize(np.minimum(slips, 1 / 3), kernels.simd.LANES)

        demodulator.run()
        evidence = demodulator.evidence()[: len(slips)] - math.log(len(trellis.start))
        zero, one = demodulator.extrinsic[: len(bits), :, evidence.argmax()].T
        return Detection(np.log(zero / one), np.log(zero / one) + prior[: len(bits)], float(evidence.max()))


def _fill(lanes: kernels.LaneArray, values: Samples) -> None:
    lanes[:] = values.view(np.float32).reshape(*lanes.shape[:2], 1)
