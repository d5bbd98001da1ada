"""Write pass.wav: two noisy GMSK bursts at 9600 Bd, 400 Hz off centre."""

import numpy as np
import soundfile
from scipy.ndimage import gaussian_filter1d

SYNC = [int(bit) for bit in "00011010110011111111110000011101"]
RATE = 5  # Samples a symbol

rng = np.random.default_rng(0)
pieces = []
for _ in range(2):
    symbols = 2.0 * np.append(SYNC, rng.integers(0, 2, 168)) - 1
    frequency = gaussian_filter1d(np.repeat(symbols, RATE), RATE * np.sqrt(np.log(2)) / (2 * np.pi * 0.5))
    pieces.append(np.pad(np.exp(0.5j * np.pi * np.cumsum(frequency) / RATE), 2000))
samples = np.concatenate(pieces)
samples = samples * np.exp(2j * np.pi * 400 / 48_000 * np.arange(len(samples)))
soundfile.write(
    "pass.wav", 0.2 * (samples.view(float) + rng.normal(0, 0.4, 2 * len(samples))).reshape(-1, 2), 48_000
)
