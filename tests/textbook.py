"""CPM and convolutional codes straight from their definitions, sharing no code with the package."""

import itertools

import numpy as np
from scipy import integrate, special


def phase_pulse(pulse, length, bt=None):
    """q(t), by integrating the frequency pulse numerically."""
    t = np.linspace(0, length, 24_000 * length + 1)
    if pulse == "gauss":
        scale = 2 * np.pi * bt / np.sqrt(np.log(2))
        frequency = special.ndtr(scale * (t - length / 2 + 0.5)) - special.ndtr(
            scale * (t - length / 2 - 0.5)
        )
    else:
        frequency = np.ones_like(t) if pulse == "rec" else 1 - np.cos(2 * np.pi * t / length)
    area = integrate.cumulative_trapezoid(frequency, t, initial=0)
    return lambda time: np.interp(time, t, area / area[-1] / 2)


def phase(symbols, h, q, length, time):
    """2π Σ h_k α_k q(t − k) at any times, for each row of symbols."""
    moves = np.asarray(symbols) * np.resize(np.array(h, float), np.shape(symbols)[-1])
    moves = np.concatenate([moves, np.zeros((*moves.shape[:-1], 1))], axis=-1)
    done = np.cumsum(moves, axis=-1) - moves
    first = np.clip(np.floor(time).astype(int) - length + 1, 0, moves.shape[-1] - 1)
    total = np.pi * done[..., first]
    for k in first + np.arange(length)[:, None]:
        total = total + 2 * np.pi * moves[..., np.minimum(k, moves.shape[-1] - 1)] * q(time - k)
    return total


def cpm(waveform, digits, time=None):
    """The signal of digits that follow L−1 zero digits, with πΣhα = 0 over all that came before."""
    length, digits = waveform.pulse_length, np.asarray(digits, int)
    before = length * len(waveform.h)
    symbols = 2 * np.pad(digits, [(0, 0)] * (digits.ndim - 1) + [(before, 0)]) - (waveform.order - 1)
    if time is None:
        time = np.arange(digits.shape[-1] * waveform.samples_per_symbol) / waveform.samples_per_symbol
    q = phase_pulse(waveform.pulse, length, waveform.bt)
    earlier = -np.pi * (waveform.order - 1) * length * float(sum(waveform.h))
    return np.exp(1j * (phase(symbols, waveform.h, q, length, time + before) - earlier))


def encode(generators, recursive, bits):
    """A shift register, one bit at a time, flushed to zero."""
    width = max(int(text, 8) for text in generators).bit_length()
    taps = [[int(bit) for bit in f"{int(text, 8):0{width}b}"] for text in generators]
    register, coded = [0] * (width - 1), []
    for bit in [*map(int, bits), *[None] * (width - 1)]:
        feedback = np.dot(taps[0][1:], register) if recursive else 0
        register = [0 if bit is None else int(bit + feedback) % 2, *register]
        coded += [np.dot(row, register) % 2 for row in taps]
        register.pop()
    return coded


def all_bits(count):
    return np.array(list(itertools.product((0, 1), repeat=count)), np.uint8)


def llr_by_enumeration(log_weights, bits):
    return np.array(
        [special.logsumexp(log_weights[b == 0]) - special.logsumexp(log_weights[b == 1]) for b in bits.T]
    )
