"""What the frames of a run have in common: a Gaussian prior on their taps, learned from them.

A full covariance covers every case with one mechanism. For a fixed channel it has rank one, and a frame has
only a gain and a phase left to find. For fading it is diagonal, and says where the paths are. A lone frame
cannot tell, so the fewer the frames, the more of the covariance is moved to its diagonal.
"""

from dataclasses import dataclass

import numpy as np

from cpmrx.arrays import Reals, Samples

DIAGONAL_FRAMES = 3  # With n frames, this over n is the share of the diagonal.
SPREAD = 0.03  # Of that share, the part spread over all delays, so that a path missed so far can appear.
ROUNDS = 12


def covariance_of(second_moment: Samples, frames: int) -> Samples:
    share = min(1, DIAGONAL_FRAMES / frames)
    diagonal = np.diag(second_moment).real
    covariance: Samples = (1 - share) * second_moment + share * np.diag(diagonal + SPREAD * diagonal.mean())
    return covariance


def learn_covariance(matched: Samples, gram: Samples, noise_var: float) -> Samples:
    """By expectation-maximisation, from each frame's X^H·y, where X^H·X is `gram`."""
    frames, taps = matched.shape
    scatter = matched.T @ matched.conj() / frames
    covariance: Samples = np.diag(np.diag(scatter).real / np.diag(gram).real ** 2 / 4).astype(complex)
    for _ in range(ROUNDS):
        gain = np.linalg.solve(covariance @ gram + noise_var * np.eye(taps), covariance)
        covariance = covariance_of(gain @ scatter @ gain.conj().T + noise_var * gain, frames)
    return covariance


@dataclass(frozen=True)
class Modes:
    """Taps h = basis·w, where w has unit prior variance and basis^H·gram·basis is diag(strengths)."""

    basis: Samples
    strengths: Reals

    @classmethod
    def of(cls, covariance: Samples, gram: Samples) -> "Modes":
        root = np.linalg.cholesky(covariance + 1e-7 * np.trace(covariance).real * np.eye(len(gram)))
        strengths, rotation = np.linalg.eigh(root.conj().T @ gram @ root)
        return cls(root @ rotation, np.maximum(strengths, 0))

    def estimate(self, matched: Samples, noise_var: float, copies: Reals) -> Samples:
        """The posterior mean taps, for frames that each heard the known samples `copies` times."""
        taps: Samples = (
            matched @ self.basis.conj() / (copies[:, None] * self.strengths + noise_var)
        ) @ self.basis.T
        return taps


def shortest_support(taps: Samples, gram: Samples, longest: int, step: int) -> tuple[slice, float]:
    """The fewest neighbouring taps that do about as well as `longest` would, and the share of power
    they lose.
    """
    covariance = taps.T @ taps.conj()
    heard = gram @ covariance @ gram
    total = np.trace(covariance @ gram).real

    def loss(part: slice) -> float:
        return float(1 - np.trace(np.linalg.solve(gram[part, part], heard[part, part])).real / total)

    best = [
        min((slice(i, i + span) for i in range(len(gram) - span + 1)), key=loss)
        for span in range(1, longest + 1, step)
    ]
    support = next(part for part in best if loss(part) < loss(best[-1]) + 0.01)
    return support, loss(support)
