"""Received blocks with their channels, made safe for single precision."""

from dataclasses import dataclass

import numpy as np

from cpmrx.arrays import Ints, Reals, Samples, energy, power
from cpmrx.kernels.fourier import fft
from cpmrx.link.link import Link

# No frame is taken to be cleaner than 50 dB, which single precision handles and no decision needs.
NOISE_FLOOR = 1e-5


@dataclass(frozen=True)
class Frames:
    """A row a frame, each scaled by some power of two. The DFTs are unnormalised."""

    blocks: Samples  # r
    taps: Samples  # h
    spectrum: Samples  # z
    response: Samples  # Λ; one row if all frames have the same
    precision: Reals  # 1/σ², float32
    noise_var: Reals  # σ², before the scaling


def make_frames(link: Link, blocks: Samples, taps: Samples, noise_var: Reals) -> Frames:
    """`noise_var` is raised where it is below the floor, or plainly below the noise in the block."""
    exponent = np.frexp(np.maximum(_peak(blocks), _peak(taps)))[1][:, None]
    exponent[np.abs(exponent) < 10] = 0
    if exponent.any():
        blocks, taps = (
            np.ldexp(rows.view(np.float32), -exponent).view(np.complex64) for rows in (blocks, taps)
        )
    unit = 4.0 ** exponent[:, 0]
    spectrum = fft(blocks)
    response = fft(taps[:1] if (taps == taps[0]).all() else taps, link.block_samples)
    noise = np.minimum(noise_var, 1e30 * unit) / unit
    seen, margin = _noise_seen(link, spectrum, response)
    noise = np.where(noise * margin < seen, seen, noise)
    signal = np.maximum(energy(taps), energy(blocks) / link.block_samples)
    noise = np.maximum(noise, NOISE_FLOOR * np.maximum(signal, 1e-15))
    return Frames(blocks, taps, spectrum, response, (1 / noise).astype(np.float32), noise * unit)


def channel_extent(taps: Samples) -> tuple[Ints, Ints]:
    """For each row, the delay of the first tap that is not zero, and the span from it to the last."""
    used = taps != 0
    first = used.argmax(axis=1)
    return first, np.where(used.any(axis=1), taps.shape[1] - used[:, ::-1].argmax(axis=1) - first, 1)


def aligned(frames: Frames, span: int) -> tuple[Samples, Samples]:
    """r/σ with each channel's leading delay taken out, and the `span` values of h/σ from there on."""
    first, _ = channel_extent(frames.taps)
    gain = np.sqrt(frames.precision)[:, None]
    blocks, taps = frames.blocks * gain, np.pad(frames.taps * gain, ((0, 0), (0, span)))
    if first.any():
        blocks = np.take_along_axis(
            blocks, (first[:, None] + np.arange(blocks.shape[1])) % blocks.shape[1], 1
        )
    return blocks, np.take_along_axis(taps, first[:, None] + np.arange(span), 1)


def _peak(rows: Samples) -> Reals:
    parts = rows.view(np.float32)
    peak: Reals = np.maximum(parts.max(axis=1), -parts.min(axis=1))
    return peak


def _noise_seen(link: Link, spectrum: Samples, response: Samples) -> tuple[Reals, float]:
    """The power that the signal cannot explain in the band's outer quarter, and a factor it is sure to."""
    bins = link.block_samples
    quiet = slice(3 * bins // 8, 5 * bins // 8 + 1)
    count = quiet.stop - quiet.start
    leak = np.vecdot(power(response[:, quiet]), link.spectrum[quiet].astype(np.float32)) / count
    heard = energy(spectrum[:, quiet]) / (count * bins)
    margin = 2 + 8 / count**0.5 + 20 / count
    return heard - margin * leak, margin
