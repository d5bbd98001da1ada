"""First estimates for the frames of a run, from its preambles alone."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from cpmrx.arrays import Flags, Reals, Samples, energy, phasor, power, spin, window
from cpmrx.kernels.resample import sample_at
from cpmrx.link.link import Link
from cpmrx.sync.correlator import moving_mean
from cpmrx.sync.prior import Modes, learn_covariance

COHERENT = 0.75  # How alike the channels at a block's two ends must be to count as one.
LEAKAGE = 1e-3  # Of the received power: about what the data next to a preamble leak into it.


class Geometry:
    """A frame as it is cut out: `rows` run from its preamble to the end of the next, at the link's rate.

    Tap j has the delay j − reach from the strongest path, which may be the first or the last. The noise
    is flat within `band`, in turns a sample either side of 0.
    """

    def __init__(self, link: Link, band: float) -> None:
        self.link, self.length, self.band = link, link.preamble_samples, band
        self.reach = min(max(link.prefix_samples + 2, 6), self.length // 2, link.block_samples // 4, 64)
        self.taps = 2 * self.reach + 1
        preamble = link.waveform.modulate(link.preamble[None])[0].astype(complex)
        self.known = np.array(
            [window(preamble, self.reach - tap, self.length) for tap in range(self.taps)], complex
        ).T
        self.gram = self.known.conj().T @ self.known
        # The directions in the band that no channel can give a preamble hold only noise.
        tones = np.fft.fft(np.eye(self.length), norm="ortho")[:, np.abs(np.fft.fftfreq(self.length)) <= band]
        directions, strengths, _ = np.linalg.svd(tones.conj().T @ self.known)
        explained = min(int(np.sum(strengths > 0.03 * strengths[0])), 3 * len(directions) // 4)
        self.unexplained = (tones @ directions[:, explained:]).conj() / (len(directions) - explained) ** 0.5
        self._advance = phasor(-link.block_phase(np.array(0)))
        self.time = np.arange(link.frame_samples + self.length, dtype=float)

    def cut(self, samples: Samples, start: float, step: float, frequency: float, multiple: int) -> Samples:
        """One frame's row, mixed down by `frequency`, with the link's phase advance over a frame
        taken out.
        """
        first, margin = int(start) - 12 * multiple, 26 * multiple
        near = window(samples, first, int(len(self.time) * step) + margin)
        near *= spin(-frequency, np.arange(len(near), dtype=np.float32))
        row = sample_at(near, start - first, step, len(self.time), multiple)
        row[self.length :] *= self._advance
        return row

    def matched(self, rows: Samples) -> tuple[Samples, Samples]:
        """X^H·y of the opening and of the closing preambles."""
        return rows[:, : self.length] @ self.known.conj(), rows[:, -self.length :] @ self.known.conj()

    def retuned(self, rows: Samples, shift: Reals) -> Samples:
        return rows * spin(-shift, self.time)


@dataclass(frozen=True)
class Guess:
    """What is believed of some frames of one run, a row each."""

    rows: Samples  # As `Geometry.cut` made them.
    shift: Reals  # The frequency still in them, in turns a sample.
    closed: Flags  # Whether the closing preamble went through the same channel.
    covariance: Samples
    taps: Samples  # From the opening preamble alone.
    noise_var: float

    def pick(self, frames: Flags) -> "Guess":
        return dataclasses.replace(
            self,
            rows=self.rows[frames],
            shift=self.shift[frames],
            closed=self.closed[frames],
            taps=self.taps[frames],
        )


def first_guess(geometry: Geometry, rows: Samples, paired: Flags) -> Guess:
    """`paired` marks the frames that another preamble of the run follows."""
    opening, closing = geometry.matched(rows)
    heard = rows[:, : geometry.length]
    floor = LEAKAGE * float(energy(heard).mean()) / geometry.length + 1e-20
    noise_var = max(float(np.median(energy(heard @ geometry.unexplained))), floor)
    covariance = learn_covariance(np.vstack([opening, closing[paired][-1:]]), geometry.gram, noise_var)
    modes = Modes.of(covariance, geometry.gram)
    before, after = (modes.estimate(matched, noise_var, np.ones(len(rows))) for matched in (opening, closing))
    # The turn from one preamble to the next gives the frequency finely, but only up to whole turns.
    turn = moving_mean(np.vecdot(before, after @ geometry.gram.T) * paired, 3)
    sizes = np.sqrt(
        np.vecdot(before, before @ geometry.gram.T).real * np.vecdot(after, after @ geometry.gram.T).real
    )
    coherent = np.abs(turn) > COHERENT * moving_mean(sizes * paired, 3)
    period = geometry.link.frame_samples
    turns = _departures(geometry, heard, before, noise_var) * period
    turns += coherent * np.angle(turn * phasor(-turns)) / (2 * np.pi)
    return Guess(rows, turns / period, coherent & paired, covariance, before, noise_var)


def _departures(geometry: Geometry, heard: Samples, taps: Samples, noise_var: float) -> Reals:
    """Where a frame's frequency clearly differs from the run's smoothed one, as after a step or in
    fast drift.

    It is the slope of the phase along its preamble, averaged over no more neighbours than the noise demands.
    """
    expected = taps @ geometry.known.T
    time = np.arange(geometry.length) - (geometry.length - 1) / 2
    pull, inertia = (heard * expected.conj()).imag @ time, power(expected) @ time**2 + 1e-30
    variance = noise_var / (2 * inertia) / (2 * np.pi) ** 2
    needed = np.median(variance) / (0.1 / geometry.link.frame_samples) ** 2  # For a tenth of a turn a frame.
    radius = int(min(needed / 2, 12))
    slope: Reals = moving_mean(pull, radius) / moving_mean(inertia, radius) / (2 * np.pi)
    return np.where(slope**2 > 9 * moving_mean(variance, radius) / min(radius + 1, len(heard)), slope, 0)
