import numpy as np
import pytest
from scipy import stats

import cpmrx
from cpmrx.evaluate.counts import NumberedErrors, tally
from cpmrx.transmit.stream import random_payload


@pytest.mark.parametrize(("frames", "fer"), [(2000, 0.05), (20_000, 0.002), (200, 0.5)])
def test_intervals_cover_95_percent_with_bursty_errors(frames, fer, rng):
    """A failed frame has 3 bit errors or about 90, as the turbo receivers' do."""
    ber, covered, naive = fer * (0.3 * 3 + 0.7 * 90) / 506, np.zeros(2), 0
    for _ in range(1500):
        sizes = np.where(rng.random(rng.binomial(frames, fer)) < 0.3, 3, 0)
        sizes = np.where(sizes, sizes, 1 + rng.negative_binomial(5, 5 / 94, len(sizes)))
        counts = tally(np.pad(sizes, (0, frames - len(sizes))), 506)
        covered += [
            low <= true <= high
            for true, (low, high) in ((ber, counts.ber_interval), (fer, counts.fer_interval))
        ]
        naive += abs(counts.ber - ber) < 1.96 * (ber / counts.bits) ** 0.5
    assert ((covered > 0.935 * 1500) & (covered < 0.975 * 1500)).all(), covered / 1500
    assert naive < 0.3 * 1500


def test_fer_interval_equals_scipys():
    counts = tally(np.array([0] * 93 + [5] * 7), 10)
    assert counts.fer_interval == pytest.approx(tuple(stats.binomtest(7, 100).proportion_ci()))


def test_no_errors_give_an_upper_bound():
    counts = cpmrx.count_errors(np.zeros((1000, 8)), np.zeros((1000, 8)))
    assert counts.fer_interval == counts.ber_interval == pytest.approx((0, 1 - 0.025 ** (1 / 1000)))


def test_numbered_frames_in_any_order(air, rng):
    sent = next(random_payload(air, 6, 6, rng))
    damaged = sent.copy()
    damaged[:, 100:103] ^= 1
    errors = NumberedErrors(6, 506)
    errors.add(np.array([sent[4], damaged[2], damaged[1], sent[0], sent[0]]), sent.__getitem__)
    errors.add(np.array([sent[2], damaged[4], sent[5]]), sent.__getitem__)
    assert errors.counts() == tally(np.array([0, 3, 0, 506, 0, 0]), 506)
