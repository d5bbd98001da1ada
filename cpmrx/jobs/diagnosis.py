"""One picture of why a decode worked or failed. What it keeps does not grow with the recording."""

from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from cpmrx.arrays import Reals, Samples, power
from cpmrx.capture.recording import Recording
from cpmrx.evaluate.plots import drawing, literal, plot_format
from cpmrx.jobs.decoding import Decoding, Hints
from cpmrx.jobs.results import levels
from cpmrx.link.link import Link
from cpmrx.receive.bursts import Burst
from cpmrx.receive.result import Acquired
from cpmrx.receive.settings import MAX_ITERATIONS
from cpmrx.sync.detect import ALONE
from cpmrx.sync.frontend import USUAL_SEARCH

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINS = 512
_POINTS = 4000


class Spectrum:
    """The mean periodogram, and the largest, which shows a short burst."""

    def __init__(self) -> None:
        self._total, self._peak, self._count = np.zeros(_BINS), np.zeros(_BINS), 0

    def add(self, samples: Samples) -> Samples:
        """Passes the samples on."""
        rows = np.pad(samples, (0, -len(samples) % _BINS)).reshape(-1, _BINS)
        with np.errstate(all="ignore"):  # The reader reports NaN itself.
            spectra = power(np.fft.fft(rows * np.hanning(_BINS))) / np.sum(np.hanning(_BINS) ** 2)
            for first in range(0, len(rows), 16):
                self._peak = np.maximum(self._peak, spectra[first : first + 16].mean(axis=0))
            self._total += spectra.sum(axis=0)
        self._count += len(rows)
        return samples

    def draw(self, axes: "Axes", sample_rate: float | None, symbol_rate: float | None, hints: Hints) -> None:
        frequency = np.fft.fftshift(np.fft.fftfreq(_BINS)) * (sample_rate / 1e3 if sample_rate else 1)
        for label, values in (("peak", self._peak), ("mean", self._total / max(self._count, 1))):
            floored = np.maximum(values, 1e-12 * self._peak.max() + 1e-300)
            axes.plot(frequency, 10 * np.log10(np.fft.fftshift(floored)), linewidth=0.8, label=label)
        if sample_rate and symbol_rate:
            centre, reach = (
                hints.offset or 0,
                USUAL_SEARCH * symbol_rate if hints.max_offset is None else hints.max_offset,
            )
            axes.axvspan(
                (centre - reach) / 1e3, (centre + reach) / 1e3, color="C2", alpha=0.3, label="carrier sought"
            )
        axes.set(title="Spectrum", xlabel="kHz" if sample_rate else "cycles a sample", ylabel="dB")
        axes.legend(fontsize=8)


class Series:
    """Rows that start with a place in the recording. Of those close together, the largest last
    value stays.
    """

    def __init__(self, columns: int) -> None:
        self.rows: Reals = np.zeros((0, columns))

    def add(self, *columns: Reals) -> None:
        self.rows = np.vstack([self.rows, np.column_stack(columns)])
        if len(self.rows) > 2 * _POINTS:
            slot = (self.rows[:, 0] * _POINTS / self.rows[-1, 0]).astype(int)
            order = np.lexsort((-self.rows[:, -1], slot))
            self.rows = self.rows[order[np.unique(slot[order], return_index=True)[1]]]


class Diagnosis:
    def __init__(self, path: Path) -> None:
        self._kind = plot_format(path)
        self.spectrum, self._scores, self._frames = Spectrum(), Series(2), Series(4)
        self.add_scores = self._scores.add
        self._profile: Reals = np.zeros(1)
        self._iterations = np.zeros((2, MAX_ITERATIONS + 1), int)

    def add_frames(self, link: Link, found: Acquired) -> None:
        failed = ~(found.crc_ok if link.frame else found.converged)
        self._frames.add(found.start_sample, found.offset, levels(link, found)[1], failed * 1.0)
        self._profile = self._profile + power(found.taps).sum(axis=0)
        np.add.at(self._iterations, (failed.astype(int), found.iterations), 1)

    def draw(self, file: BinaryIO, decoding: Decoding, hints: Hints) -> None:
        rate, good = decoding.sample_rate, "CRC passed" if decoding.link.frame else "converged"
        start, offset, ebn0_db, failed = self._frames.rows.T
        clock = "seconds" if rate else "samples"
        with drawing(file, self._kind, 13, 7) as figure:
            spectrum, detections, channel, frequency, level, convergence = figure.subplots(2, 3).flat
            self.spectrum.draw(spectrum, rate, decoding.symbol_rate, hints)
            _draw_scores(detections, self._scores, rate, ALONE)
            for bad, label, style in ((0, good, "C0."), (1, "failed", "C3x")):
                time, count = (
                    start[failed == bad] / (rate or 1),
                    self._iterations[bad, : decoding.receiver.iterations + 1],
                )
                detections.plot(time, 0 * time, style, label=label)
                frequency.plot(time, offset[failed == bad] * (decoding.symbol_rate or np.nan), style)
                level.plot(time, ebn0_db[failed == bad], style)
                below = self._iterations[0, : len(count)] * bad
                convergence.bar(
                    np.arange(len(count)),
                    count,
                    bottom=below,
                    color=style[:2],
                    label=f"{label}: {count.sum()}",
                )
            if self._profile.any():
                profile = 10 * np.log10(np.maximum(self._profile / self._profile.max(), 1e-4))
                channel.stem(
                    np.arange(len(profile)) - self._profile.argmax(),
                    profile,
                    bottom=-40,
                    basefmt=" ",
                    markerfmt=".",
                )

            channel.set(
                title="Channel, mean over frames",
                xlabel="delay from the strongest path (samples)",
                ylabel="dB",
            )
            frequency.set(
                title="Frequency" + " (not estimated)" * bool(np.isnan(offset).any()),
                xlabel=clock,
                ylabel="Hz",
            )
            level.set(title="Eb/N0", xlabel=clock, ylabel="dB")
            convergence.set(title="Convergence", xlabel="iterations", ylabel="frames")
            detections.legend(fontsize=8)
            convergence.legend(fontsize=8)
            figure.suptitle(
                literal(
                    f"{Path(decoding.recording.name).name}: {decoding.receiver.name}, {decoding.link.summary}"
                )
            )


class BurstDiagnosis:
    def __init__(self, path: Path) -> None:
        self._kind = plot_format(path)
        self.spectrum, self._scores, self._bursts = Spectrum(), Series(2), Series(3)
        self.add_scores = self._scores.add
        self._first: Burst | None = None

    def add_burst(self, burst: Burst) -> None:
        self._bursts.add(*np.array([[burst.start_sample], [burst.offset], [burst.ebn0_db]]))
        self._first = self._first or burst

    def draw(self, file: BinaryIO, recording: Recording, hints: Hints, threshold: float) -> None:
        sample_rate, symbol_rate = hints.rates(recording)
        start, offset, ebn0_db = self._bursts.rows.T
        time = start / (sample_rate or 1)
        with drawing(file, self._kind, 12, 7) as figure:
            spectrum, detections, estimates, soft = figure.subplots(2, 2).flat
            self.spectrum.draw(spectrum, sample_rate, symbol_rate, hints)
            _draw_scores(detections, self._scores, sample_rate, threshold)
            detections.plot(time, 0 * time, "C0^", label="burst")
            detections.legend(fontsize=8)
            dots = estimates.scatter(time, offset * (symbol_rate or 1), c=ebn0_db, vmin=0, vmax=17)
            figure.colorbar(dots, label="Eb/N0 (dB)")
            estimates.set(title="Frequency", xlabel="seconds", ylabel="Hz")
            soft.plot(self._first.llr if self._first else [], ".", markersize=2)
            soft.set(title="Soft values of the first burst", xlabel="bit", ylabel="ln P(0)/P(1)")
            figure.suptitle(literal(Path(recording.name).name))


def _draw_scores(axes: "Axes", scores: Series, sample_rate: float | None, threshold: float) -> None:
    if len(scores.rows):
        axes.plot(scores.rows[:, 0] / (sample_rate or 1), scores.rows[:, 1], color="gray", linewidth=0.5)
        axes.axhline(threshold, color="black", linestyle=":", label="worth trying")
    axes.set(title="Detections", xlabel="seconds" if sample_rate else "samples", ylabel="correlation score")
