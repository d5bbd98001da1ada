"""Received blocks and their channels, scaled so that the noise has unit variance."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from cpmrx.arrays import Ints, Reals, Samples, power
from cpmrx.link.link import Link

# No frame is taken to be cleaner than 50 dB, which single precision handles and no decision needs.
NOISE_FLOOR = 1e-5


@dataclass(frozen=True)
class Frames:
    """A row a frame. The DFTs are unnormalised."""

    blocks: Samples  # r/σ
    taps: Samples  # h/σ
    spectrum: Samples  # z/σ
    response: Samples  # Λ/σ
    noise_var: Reals  # σ²

    @classmethod
    def scale(cls, link: Link, blocks: Samples, taps: Samples, noise_var: Reals) -> "Frames":
        """`noise_var` is raised where it is below the floor, or plainly below the noise in the block."""
        peak = np.maximum(_peak(blocks), _peak(taps))[:, None]
        peak[peak == 0] = 1
        blocks, taps = _divide(blocks, peak), _divide(taps, peak)
        spectrum, response = scipy.fft.fft(blocks), scipy.fft.fft(taps, link.block_samples)
        unit = peak[:, 0].astype(float) ** 2
        with np.errstate(over="ignore"):
            noise = np.minimum(noise_var / unit, 1e30)
        seen, margin = _noise_seen(link, spectrum, response)
        noise = np.where(noise * margin < seen, seen, noise)
        signal = np.maximum(np.vecdot(taps, taps).real, np.vecdot(blocks, blocks).real / blocks.shape[1])
        noise = np.maximum(noise, NOISE_FLOOR * np.maximum(signal, 1e-10))
        gain = (noise[:, None] ** -0.5).astype(np.float32)
        for array in (blocks, taps, spectrum, response):
            array.view(np.float32)[...] *= gain
        return cls(blocks, taps, spectrum, response, noise * unit)


def channel_extent(taps: Samples) -> tuple[Ints, Ints]:
    """For each row, the delay of the first tap that is not zero, and the span from it to the last."""
    used = taps != 0
    first = used.argmax(axis=1)
    return first, np.where(used.any(axis=1), taps.shape[1] - used[:, ::-1].argmax(axis=1) - first, 1)


def aligned(frames: Frames, span: int) -> tuple[Samples, Samples]:
    """The blocks with each channel's leading delay taken out, and the `span` taps from there on."""
    first, _ = channel_extent(frames.taps)
    blocks, taps = frames.blocks, np.pad(frames.taps, ((0, 0), (0, span)))
    if first.any():
        blocks = np.take_along_axis(blocks, (first[:, None] + np.arange(blocks.shape[1])) % blocks.shape[1], 1)
    return blocks, np.take_along_axis(taps, first[:, None] + np.arange(span), 1)


def _peak(rows: Samples) -> Reals:
    parts = rows.view(np.float32)
    peak: Reals = np.maximum(parts.max(axis=1), -parts.min(axis=1))
    return peak


def _divide(rows: Samples, divisor: Reals) -> Samples:
    result: Samples = (rows.view(np.float32) / divisor).view(np.complex64)
    return result


def _noise_seen(link: Link, spectrum: Samples, response: Samples) -> tuple[Reals, float]:
    """The power that the signal cannot explain in the band's outer quarter, and a factor it is sure to."""
    bins = link.block_samples
    quiet = slice(3 * bins // 8, 5 * bins // 8 + 1)
    count = quiet.stop - quiet.start
    leak = np.vecdot(power(response[:, quiet]), link.spectrum[quiet].astype(np.float32)) / count
    heard = np.vecdot(spectrum[:, quiet], spectrum[:, quiet]).real / (count * bins)
    margin = 2 + 8 / count**0.5 + 20 / count
    return heard - margin * leak, margin
