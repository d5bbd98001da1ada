"""Whole curves against closed forms and other programs."""

import csv

import numpy as np
import pytest
from scipy import stats

import cpmrx
from tests.links import errors, make_link, receive, send


@pytest.mark.parametrize("ebn0_db", [2, 5, 7])
def test_msk_equals_its_closed_form(ebn0_db):
    """Without precoding, a bit is the difference of two antipodal decisions."""
    link = make_link(2, "1/2", "rec", 1, symbols=2048, prefix=0, code=None)
    (counts,) = cpmrx.simulate(link, "awgn", ebn0_db, frame_errors=500, max_frames=500)
    p = stats.norm.sf((2 * 10 ** (ebn0_db / 10)) ** 0.5)
    low, high = counts.ber_interval
    assert abs(counts.ber - 2 * p * (1 - p)) < 3 / 1.96 * (high - low) / 2


def test_uncoded_curves_equal_aff3cts(outside_data):
    with open(outside_data / "reference/curves/aff3ct-uncoded-awgn.csv") as file:
        rows = list(csv.DictReader(file))
    scores = []
    for row in rows:
        pulse = {"pulse": "rc"} if row["pulse"] == "RCOS" else {"pulse": "gauss", "bt": 0.3}
        link = make_link(
            int(row["M"]), row["h"], length=int(row["L"]), rate=int(row["sps"]),
            symbols=1024, prefix=0, code=None, mapping="natural", **pulse,
        )  # fmt: skip
        (ours,) = cpmrx.simulate(link, "awgn", float(row["ebn0_db"]), frame_errors=300)
        spread = np.hypot(np.ptp(ours.ber_interval) / 3.92, float(row["ber_stderr"]))
        scores.append((ours.ber - float(row["ber"])) / spread)
    assert len(scores) == 12
    assert stats.chi2.sf(np.sum(np.square(scores)), 12) > 0.01, scores


def test_mmse_tde_approaches_mmse_fde_as_its_filter_grows(reference):
    _, received = send(reference, 16, cpmrx.Channel("tu6", fading="rayleigh"), 3)
    target = receive(reference, received, cpmrx.Receiver("mmse-fde", iterations=2)).llr
    gaps = [
        np.std(
            receive(reference, received, cpmrx.Receiver("mmse-tde", iterations=2, filter_taps=taps)).llr
            - target
        )
        for taps in (9, 31, 61, 121, 401)
    ]
    assert gaps == sorted(gaps, reverse=True)
    assert gaps[0] > 1
    assert gaps[-1] < 0.01


def test_posterior_feedback_weakens_mmse(reference):
    posterior = cpmrx.Receiver("mmse-fde", feedback="posterior")
    assert (
        errors(reference, 300, "proakis-c", 5, posterior).fer
        > errors(reference, 300, "proakis-c", 5, "mmse-fde").fer
    )
