"""Refining each frame's channel, noise and frequency from the receiver's soft samples.

Each call is one step of expectation-maximisation under the run's prior, with the preambles as further data.
"""

from collections.abc import Sequence

import numpy as np

from cpmrx.arrays import Ints, Reals, Samples, energy, phasor, power, spin
from cpmrx.kernels.fourier import fft, ifft
from cpmrx.sync.estimate import LEAKAGE, Geometry, Guess
from cpmrx.sync.prior import Modes


class Tracker:
    """Holds the estimates for the frames of some guesses, end to end.

    Args:
        support: The taps that may be used.
        local: Whether the soft samples will have heard the received ones.
    """

    def __init__(self, geometry: Geometry, guesses: Sequence[Guess], support: slice, local: bool) -> None:
        link, bins = geometry.link, geometry.link.block_samples
        self._geometry, self._local, self._support = geometry, local, support
        self._known, self._gram = geometry.known[:, support], geometry.gram[support, support]
        self._time = np.arange(bins) - (bins - 1) / 2
        self._flat = np.abs(np.fft.fftfreq(bins)) <= geometry.band
        self._doubt_shape = link.waveform.doubt_spectrum(bins).astype(np.float32)
        delays = np.arange(len(self._gram))
        block_gram = bins * link.waveform.autocorrelation(len(delays))[np.abs(delays - delays[:, None])]

        parts = [self._start(guess, block_gram + 2 * self._gram) for guess in guesses]
        self._run = np.repeat(np.arange(len(guesses)), [len(guess.rows) for guess in guesses])
        self._basis = np.array([modes.basis for modes, _ in parts], np.complex64)
        self._strengths = np.array([modes.strengths for modes, _ in parts])
        columns = [np.concatenate(column) for column in zip(*(arrays for _, arrays in parts), strict=True)]
        self._blocks, self._ends, self._end_times, self._copies, self._weights, self._rolls = columns
        self._extra = np.zeros(len(self._run))
        self._first_shift = np.concatenate([guess.shift for guess in guesses])
        self.noise_var: Reals = np.array([guess.noise_var for guess in guesses])[self._run]
        self.taps = self._taps_of(np.arange(len(self._run)))

    def _start(self, guess: Guess, full_gram: Samples) -> tuple[Modes, list[np.ndarray]]:
        geometry, link, count = self._geometry, self._geometry.link, len(guess.rows)
        covariance = guess.covariance[self._support, self._support]
        rows = geometry.retuned(guess.rows, guess.shift)
        ends = np.stack(geometry.matched(rows), axis=1)[:, :, self._support]
        copies = np.stack([np.ones(count), guess.closed], axis=1)
        ends *= copies[:, :, None]
        taps = Modes.of(covariance, self._gram).estimate(
            ends.sum(axis=1), guess.noise_var, copies.sum(axis=1)
        )
        modes = Modes.of(covariance, full_gram)

        # Start the block early by as much as keeps the most paths inside the prefix.
        delays = (np.arange(geometry.taps) - geometry.reach)[self._support]
        early = np.arange(link.prefix_samples + 1)[:, None]
        outside = np.maximum(np.abs(delays + early - link.prefix_samples / 2) - link.prefix_samples / 2, 0)
        back = int((outside @ np.diag(covariance).real).argmin())
        start = link.frame_samples - link.block_samples - back
        middles = np.array([0, link.frame_samples]) + (geometry.length - link.block_samples) / 2 - start
        return modes, [
            rows[:, start : start + link.block_samples],
            ends,
            np.tile(middles, (count, 1)),
            copies,
            np.linalg.solve(modes.basis, taps.T).T,
            np.full(count, -back - delays[0]),
        ]

    def _taps_of(self, frames: Ints) -> Samples:
        taps: Samples = (
            self._basis[self._run[frames]] @ self._weights[frames, :, None].astype(np.complex64)
        )[..., 0]
        return taps

    @property
    def shift(self) -> Reals:
        """The frequency found in each row, in turns a sample."""
        return self._first_shift + self._extra

    def blocks(self, frames: Ints) -> Samples:
        """Turned by the present frequency estimate, and rolled so that the first tap has no delay."""
        return self._roll(self._turned(frames), frames, 1)

    def _turned(self, frames: Ints) -> Samples:
        turned: Samples = self._blocks[frames] * spin(-self._extra[frames], self._time)
        return turned

    def _roll(self, rows: Samples, frames: Ints, sign: int) -> Samples:
        rolled, shifts = np.empty_like(rows), self._rolls[frames]
        for shift in set(shifts.tolist()):
            rolled[shifts == shift] = np.roll(rows[shifts == shift], sign * shift, axis=1)
        return rolled

    def _turned_ends(self, frames: Ints) -> Samples:
        ends: Samples = (
            self._ends[frames] * phasor(-self._extra[frames, None] * self._end_times[frames])[..., None]
        )
        return ends

    def update(self, frames: Ints, means: Samples) -> Samples:
        """Takes the means of the frames' sent samples. Returns their new blocks."""
        bins = means.shape[1]
        sent, response = fft(means), fft(self.taps[frames], bins)
        expected = sent * response
        self._update_frequency(frames, self._roll(ifft(expected), frames, -1))
        blocks = self.blocks(frames)
        residual = fft(blocks) - expected
        doubt = np.maximum(1 - energy(means) / bins, 0)[:, None] * self._doubt_shape
        # Means that have heard the samples have taken up some of the noise; others leave their doubt in it.
        unsure = np.vecdot(doubt * self._flat, power(response)) / self._flat.sum()
        left = np.vecdot(power(residual), self._flat.astype(np.float32)) / (bins * self._flat.sum())
        noise = left + unsure if self._local else np.maximum(left - unsure, left / 4)
        self.noise_var[frames] = np.maximum(noise, LEAKAGE / 10 * energy(blocks) / bins + 1e-20)

        residual *= sent.conj()
        if self._local:
            residual -= bins * doubt * response
        pull = ifft(residual)[:, : len(self._gram)] + self._turned_ends(frames).sum(axis=1)
        pull -= self._copies[frames].sum(axis=1)[:, None] * (self.taps[frames] @ self._gram.T)
        run, noise = self._run[frames], self.noise_var[frames, None]
        pull = (pull.astype(np.complex64).conj()[:, None, :] @ self._basis[run])[:, 0].conj()
        self._weights[frames] += (pull - noise * self._weights[frames]) / (self._strengths[run] + noise)
        self.taps[frames] = self._taps_of(frames)
        return blocks

    def _update_frequency(self, frames: Ints, expected: Samples) -> None:
        """The slope of the phase error over the block and the preambles, by weighted least squares."""
        agreement = self._turned(frames) * expected.conj()
        ends = np.vecdot(self.taps[frames, None, :], self._turned_ends(frames))
        times, bins = self._end_times[frames], len(self._time)
        block, sizes = np.abs(agreement.sum(axis=1)), np.abs(ends)
        centre = np.vecdot(sizes, times) / (block + sizes.sum(axis=1) + 1e-30)
        times = times - centre[:, None]
        slope = agreement.imag @ self._time.astype(np.float32) - centre * agreement.imag.sum(axis=1)
        inertia = block * (bins**2 / 12 + centre**2) + np.vecdot(sizes, times**2)
        step = (slope + np.vecdot(ends.imag, times)) / (2 * np.pi * inertia + 1e-30)
        self._extra[frames] += np.clip(step, -0.2 / bins, 0.2 / bins)
