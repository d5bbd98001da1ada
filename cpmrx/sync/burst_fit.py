"""Fitting a real transmitter's parameters to a stretch of a burst whose bits are known or decided.

Each piece of the stretch gets a gain and a phase of its own, so fading, a wandering phase and the odd wrong
bit do little harm. Timing, clock, frequency, h and BT follow by Gauss-Newton steps, and the taps by
least squares.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from cpmrx.arrays import Reals, Samples, energy, phasor, power, window
from cpmrx.kernels.resample import sample_at
from cpmrx.link.burst import BurstFormat
from cpmrx.sync.burst_search import Candidate

PIECE_BITS = 32
ECHO_BITS = 2  # The channel's span. It has two taps a symbol.
BEST_SNR = 50.0  # No model of someone else's transmitter is better than this Es/N0.

# How far each parameter may be expected to lie from its nominal value, or to move in one step.
_TIMING, _CLOCK, _FREQUENCY, _INDEX, _LOG_BT = 0.3, 0.005, 0.02, 0.04, 0.35


@dataclass(frozen=True, kw_only=True)
class Model:
    """Times are in samples of the baseband stream, unless said otherwise."""

    start: float  # Of the burst's first bit.
    period: float
    frequency: float  # Turns a sample.
    h: float
    bt: float
    taps: Samples  # At the demodulator's rate, with unit power after them.
    early: int = 0  # By how many of those samples the first tap precedes the main path.
    noise_var: float = 1.0  # Of one sample, after the receive filter.
    bits: Reals  # Places in the burst,
    amplitudes: Reals  # and the signal's amplitude there.


class Fitter:
    def __init__(self, format: BurstFormat, samples: Samples, rate: int) -> None:
        self._format, self._samples, self._rate = format, samples, rate
        self._own = format.samples_per_symbol
        self._narrowing = max(rate / (2 * format.half_width), 1)
        # The filter leaves the noise correlated: so many samples count as one.
        self.redundancy = self._own * self._narrowing / rate / 0.92

    def first_model(self, candidate: Candidate) -> Model:
        format = self._format
        return Model(
            start=candidate.start - format.core.start * self._rate,
            period=self._rate,
            frequency=candidate.frequency,
            h=format.h,
            bt=format.first_bt,
            taps=np.ones(1, complex),
            bits=np.zeros(1),
            amplitudes=np.ones(1),
        )

    def view(self, model: Model, bits: range) -> Samples:
        """The filtered samples from where the pulse of the first of `bits` begins, by the first tap."""
        step = model.period / self._own
        start = (
            model.start
            + (bits.start - (self._format.pulse_length - 1) / 2) * model.period
            - model.early * step
        )
        margin = math.ceil(9 * self._narrowing)
        first = math.floor(start) - margin
        near = window(self._samples, first, math.ceil(len(bits) * model.period) + 2 * margin)
        near *= phasor(-model.frequency * np.arange(len(near)))
        return sample_at(near, start - first, step, len(bits) * self._own, self._narrowing)

    def refit(self, model: Model, bits: range, symbols: Reals, steps: int) -> Model:
        """`symbols` are those of `bits`, each ±1."""
        for _ in range(steps):
            model = self._step(self._fit_taps(model, bits, symbols), bits, symbols)
        return self._fit_taps(model, bits, symbols)

    def _pieces(self, values: Samples) -> Samples:
        """The last axis as equal pieces, without the first symbols, which earlier bits also shape."""
        usable = values[..., (self._format.pulse_length - 1 + ECHO_BITS // 2) * self._own :]
        count = math.ceil(usable.shape[-1] / (PIECE_BITS * self._own))
        return usable[..., usable.shape[-1] % count :].reshape(*values.shape[:-1], count, -1)

    def _fit_taps(self, model: Model, bits: range, symbols: Reals) -> Model:
        """One tap, unless echoes explain clearly more than the noise that they could fit."""
        own, half, span = self._own, self._own // 2, ECHO_BITS * self._own
        sent = np.exp(
            1j * model.h * self._format.phase(np.pad(symbols, (ECHO_BITS, ECHO_BITS)), model.bt, own)
        )
        heard = self._pieces(self.view(dataclasses.replace(model, early=0), bits))
        # Row i is the signal delayed by i half symbols less the span.
        copies = self._pieces(
            np.array([sent[2 * span - shift :][: len(bits) * own] for shift in range(0, 2 * span + 1, half)])
        )
        middle = span // half
        first = middle - model.early // half
        present = np.tensordot(model.taps[::half], copies[first : first + len(model.taps[::half])], 1)
        columns = (copies * _gains(present, heard)).reshape(len(copies), -1)
        gram, matched = columns.conj() @ columns.T, columns.conj() @ heard.ravel()

        def fitted(first: int) -> tuple[float, int, Samples, Samples]:
            part = slice(first, first + middle + 1)
            ridge = (2e-3 * gram[0, 0].real + 1e-30) * np.eye(middle + 1)
            weights = np.linalg.solve(gram[part, part] + ridge, matched[part])
            expected = np.tensordot(weights, copies[part], 1)
            return _misfit(expected, heard), first, weights, expected

        single = _misfit(copies[middle], heard)
        misfit, first, weights, expected = min(map(fitted, range(1, middle)), key=lambda fit: fit[0])
        freedom = heard.size / self.redundancy
        if freedom * math.log(single / misfit) > 4 * middle and single - misfit > 0.01 * power(heard).mean():
            scale = math.sqrt(power(expected).mean())
            taps, early, expected = (
                np.kron(weights / scale, np.eye(half)[0])[: span + 1],
                (middle - first) * half,
                expected / scale,
            )
            freedom -= middle
        else:
            taps, early, expected, misfit = np.ones(1, complex), 0, copies[middle], single
        amplitudes = np.abs(_gains(expected, heard))[:, 0]
        noise_var = misfit * heard.size / self.redundancy / max(freedom - len(heard) - 2, 1)
        return dataclasses.replace(
            model,
            taps=taps,
            early=early,
            noise_var=max(noise_var, self.least_noise(float(np.mean(amplitudes**2)))),
            bits=np.linspace(bits.start, bits.stop, 2 * len(heard) + 1)[1::2],
            amplitudes=amplitudes,
        )

    def least_noise(self, signal_power: float) -> float:
        return signal_power * self._own / self.redundancy / BEST_SNR + 1e-30

    def _step(self, model: Model, bits: range, symbols: Reals) -> Model:
        format, own = self._format, self._own
        phase = format.phase(symbols, model.bt, own)
        sent, time = np.exp(1j * model.h * phase), np.arange(len(phase)) / own - len(bits) / 2
        late = -model.h * np.gradient(phase) * own
        sharper = model.h * (format.phase(symbols, model.bt * 1.2, own) - phase) / math.log(1.2)
        slopes = 1j * sent * np.array([late, late * time, 2 * np.pi * time, model.h * phase, sharper])
        shaped = self._pieces(
            np.array([np.convolve(row, model.taps)[: len(sent)] for row in (sent, *slopes)])
        )
        expected, heard = shaped[0], self._pieces(self.view(model, bits))
        gains = _gains(expected, heard)
        columns = ((shaped[1:] - expected * _gains(expected, shaped[1:])) * gains).reshape(len(slopes), -1)

        weight = 2 / (model.noise_var * self.redundancy)
        stiffness = np.array([_TIMING, _CLOCK, _FREQUENCY, _INDEX, _LOG_BT * (1 if format.bt else 2)]) ** -2
        strayed = [
            0,
            model.period / self._rate - 1,
            0,
            math.log(model.h / format.h),
            math.log(model.bt / format.first_bt),
        ]
        move = np.linalg.solve(
            weight * (columns.conj() @ columns.T).real + np.diag(stiffness),
            weight * (columns.conj() @ (heard - gains * expected).ravel()).real - stiffness * strayed,
        )
        timing, clock, frequency, index, log_bt = np.clip(move, *np.outer([-2, 2], stiffness**-0.5)).tolist()
        period = min(max(model.period * (1 + clock), 0.97 * self._rate), 1.03 * self._rate)
        middle = bits.start + len(bits) / 2 - (format.pulse_length - 1) / 2
        return dataclasses.replace(
            model,
            start=model.start + (middle + timing) * model.period - middle * period,
            period=period,
            frequency=model.frequency + frequency / model.period,
            h=min(max(model.h * (1 + index), format.h / 1.3), format.h * 1.3, 4),
            bt=min(max(model.bt * math.exp(log_bt), 0.15), 3),
        )


def _gains(expected: Samples, heard: Samples) -> Samples:
    gains: Samples = (np.vecdot(expected, heard) / (energy(expected) + 1e-30))[..., None]
    return gains


def _misfit(expected: Samples, heard: Samples) -> float:
    return float(power(heard - _gains(expected, heard) * expected).mean()) + 1e-30
