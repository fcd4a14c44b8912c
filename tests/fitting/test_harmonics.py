import numpy as np
import pytest

import fastns
from benchmarks.fixtures import normal

from ..support import data_file

HERTZ = [50, 100, 150]
PHASORS = np.array([2 * np.exp(0.3j), 0.5 * np.exp(-2j), 0.1j])


def waveform(count, fs=2000):
    # Whole numbers of turns are dropped in integers, so a late phase is exact.
    turns = np.outer(np.arange(count), HERTZ) % fs / fs
    return (np.exp(2j * np.pi * turns) @ PHASORS).real


@pytest.mark.parametrize(
    ("window", "error"), [(12, 1e-11), (27, 1e-13), (40, 1e-14), (3001, 1e-13)]
)
@pytest.mark.parametrize("constant", [False, True])
def test_known_amplitudes_and_phases(window, error, constant):
    phasors = fastns.harmonics(
        waveform(7000) + 3 * constant, 2000, HERTZ, window, constant=constant
    )
    assert np.isnan(phasors[: window - 1]).all()
    assert abs(phasors[window - 1 :] - PHASORS).max() < error


def test_the_phase_is_as_good_late_as_early():
    phasors = fastns.harmonics(np.tile(waveform(40), 125_000), 2000, HERTZ, 33)
    assert abs(phasors[-100:] - PHASORS).max() < 1e-14


def test_channels_are_separate_fits_and_bad_samples_stay_local(rng):
    signal = normal(rng, (200, 2))
    signal[[60, 150], 1] = np.nan, np.inf
    phasors = fastns.harmonics(signal, 1601.33, [50.03, 211], 25)
    design = fastns.harmonic_regressor(np.arange(100, 125) / 1601.33, [50.03, 211])
    fit = np.linalg.lstsq(design, signal[100:125])[0]
    np.testing.assert_allclose(phasors[124], (fit[::2] - 1j * fit[1::2]).T, atol=1e-12)
    assert np.array_equal(
        np.flatnonzero(np.isnan(phasors[:, 1, 0])), np.r_[:24, 60:85, 150:175]
    )
    assert not np.isnan(phasors[24:, 0]).any()
    assert fastns.harmonics(signal.astype("f"), 1600, [50], 25).dtype == np.complex64


def test_the_regressor():
    design = fastns.harmonic_regressor([0.125, 2**40 + 0.25], [1, 2], constant=True)
    np.testing.assert_allclose(
        design, [[0.5**0.5, 0.5**0.5, 0, 1, 1], [0, 1, -1, 0, 1]], atol=1e-15
    )


def test_the_recorded_sag():
    record = np.genfromtxt(
        data_file("waveforms/generator_sag_60hz.csv"), delimiter=",", names=True
    )
    t, voltage = (record[name] for name in (record.dtype.names[0], "VA_GC1_kV"))
    rms = abs(fastns.harmonics(voltage, 5760, [60], 96)[:, 0]) / np.sqrt(2)
    assert np.median(rms[(t > 0.05) & (t < 0.24)]) == pytest.approx(7.57, abs=0.02)
    cycles = voltage[: len(voltage) // 96 * 96].reshape(-1, 96)
    np.testing.assert_allclose(
        rms[95::96], abs(np.fft.rfft(cycles)[:, 1]) * 2**0.5 / 96
    )
    assert rms[95::96].min() == pytest.approx(5.41, abs=0.02)
    sag = t[rms < 0.9 * 7.57]
    assert (sag[0], sag[-1]) == pytest.approx((0.25, 0.32), abs=0.015)


@pytest.mark.parametrize(
    ("hertz", "window", "message"),
    [
        ([50, 50], 40, "repeated"),
        ([1000], 40, "Nyquist"),
        ([50, 1200], 40, "Nyquist"),
        ([0], 40, "constant=True"),
        ([], 40, "one or more"),
        (HERTZ, 5, "too short"),
        (HERTZ, -1, "too short"),
        ([50, 50 + 1e-11], 40, "too short"),
    ],
)
def test_what_cannot_be_estimated(hertz, window, message):
    with pytest.raises(ValueError, match=message):
        fastns.harmonics(np.zeros(100), 2000, hertz, window)
