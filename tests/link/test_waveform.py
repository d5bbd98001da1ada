import json

import numpy as np
import pytest
from scipy import signal

from cpmrx.link.waveform import Waveform
from tests import textbook
from tests.links import LINKS


@pytest.mark.parametrize("name", LINKS)
def test_samples_equal_the_definition(name, rng):
    waveform = LINKS[name].waveform
    digits = rng.integers(0, waveform.order, (2, 300))
    np.testing.assert_allclose(waveform.modulate(digits), textbook.cpm(waveform, digits), atol=2e-6)


@pytest.mark.parametrize("name", LINKS)
def test_autocorrelation_equals_a_long_average(name, rng):
    waveform = LINKS[name].waveform
    x = waveform.modulate(rng.integers(0, waveform.order, (1, 100_000)))[0].astype(complex)
    measured = [np.vdot(x[: len(x) - lag], x[lag:]) / len(x) for lag in range(40)]
    np.testing.assert_allclose(waveform.autocorrelation(40), measured, atol=0.012)


def test_msk_spectrum_equals_its_closed_form(rng):
    msk = Waveform(order=2, h="1/2", pulse="rec", pulse_length=1, samples_per_symbol=64)
    f = np.array([0, 1, 2, 3, 5, 8, 10, 16, 20]) / 16
    aliases = f + 64 * np.arange(-50, 51)[:, None]
    exact = 64 * (16 / np.pi**2 * (np.cos(2 * np.pi * aliases) / (1 - 16 * aliases**2)) ** 2).sum(axis=0)
    _, measured = signal.welch(
        msk.modulate(rng.integers(0, 2, (1, 100_000)))[0], nperseg=8192, detrend=False, return_onesided=False
    )
    np.testing.assert_allclose(msk.spectrum(1024)[(f * 16).astype(int)], exact, rtol=1e-3, atol=1e-3)
    np.testing.assert_allclose(measured[(f * 128).astype(int)], exact, rtol=0.12, atol=1e-3)


def test_waveforms_equal_gnu_radios(outside_data):
    folder = outside_data / "reference/gnuradio"
    entries = json.loads((folder / "manifest.json").read_text())["files"]
    assert len(entries) == 7
    for entry in entries:
        order, length, rate = entry["M"], entry["L"], entry["sps"]
        waveform = Waveform(
            order=order, h=entry["h"], pulse=entry["pulse"].lower(), pulse_length=length,
            samples_per_symbol=rate, bt=entry.get("bt"),
        )  # fmt: skip
        digits = (np.loadtxt(folder / entry["symbols"], int) + order - 1) // 2
        ours = waveform.modulate(digits[None], oversample=2)[0, int(2 * entry["advance_samples"]) :: 2]
        theirs = np.fromfile(folder / entry["file"], np.complex64)[: len(ours)]
        # GNU Radio starts with no earlier symbols, and sums a sampled pulse: the manifest gives the cost.
        assert np.abs(np.angle(ours / theirs))[length * rate :].max() < entry["max_phase_dev_rad"] + 1e-4


def test_power_after_many_taps_equals_that_after_few(reference, rng):
    taps = rng.normal(size=(2, 400)).view(complex)
    few = reference.waveform.power_after(np.arange(200), taps)
    np.testing.assert_allclose(
        reference.waveform.power_after(np.arange(300), np.pad(taps, ((0, 0), (0, 100)))), few
    )
