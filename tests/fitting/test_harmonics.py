from fractions import Fraction

import numpy as np
import pandas as pd
import polars
import pytest

import fastns
from benchmarks.fixtures import normal

from ..support import EPS, data_file, relative_error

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


@pytest.mark.parametrize(
    ("fs", "hertz", "window"),
    [
        (2000, [50, 100, 150], 7),
        (1e6, [50, 100, 150], 2001),
        (1000, [50, 50.000001], 5000),
        (4800, 50 * np.arange(1, 14), 56),
        (4800, 50 * np.arange(1, 14), 9999),
    ],
)
def test_as_accurate_as_a_fit_of_each_window(rng, fs, hertz, window):
    signal = normal(rng, 50_000)
    phasors = fastns.harmonics(signal, fs, hertz, window, constant=True)
    rates = np.array([Fraction(float(f)) / Fraction(fs) for f in hertz])
    for t in (window - 1, 4095 + window, 49_999):
        rows = np.arange(t + 1 - window, t + 1)
        turned = np.exp(
            2j * np.pi * (np.outer(rows.astype(object), rates) % 1).astype(float)
        )
        design = np.column_stack([turned.real, turned.imag, rows**0])
        cosines, sines = np.linalg.lstsq(design, signal[rows])[0][:-1].reshape(2, -1)
        error = relative_error(phasors[t], cosines - 1j * sines)
        assert error < 100 * EPS * np.linalg.cond(design)


@pytest.mark.parametrize("spike", [1e8, 1e30, 1.7e308])
@pytest.mark.parametrize("window", [12, 40])
def test_a_spike_reaches_only_its_windows(spike, window):
    signal = waveform(600)
    signal[200], signal[400:] = spike, 0
    phasors = fastns.harmonics(signal, 2000, HERTZ, window)
    assert abs(phasors[200 + window : 400] - PHASORS).max() < 1e-11
    assert not phasors[399 + window :].any()


@pytest.mark.parametrize("scale", [1e-305, 1e305])
def test_signals_of_any_size(scale):
    phasors = fastns.harmonics(scale * waveform(300), 2000, HERTZ, 12)
    assert abs(phasors[11:] / scale - PHASORS).max() < 1e-11


@pytest.mark.parametrize(
    ("t", "fs"),
    [
        (np.arange(6), 1),
        (np.arange(500) / 44100, 44100),
        (np.linspace(1e5, 1e5 + 9.9, 100), 10),
        (np.arange(50, dtype="f") / 10, 10),
    ],
)
def test_a_column_of_rounding_is_zero(t, fs):
    design = fastns.harmonic_regressor(t, [fs / 2, fs, fs / 7])
    assert (~design.any(axis=0)).tolist() == [False, True, False, True, False, False]
    between = fastns.harmonic_regressor(t + 0.5 / fs, [fs / 2])
    assert (~between.any(axis=0)).tolist() == [True, False]
    assert fastns.harmonic_regressor([0, 1e-30], [1])[1, 1] == 2e-30 * np.pi


def test_times_may_be_dates_or_differences():
    t = pd.date_range("2024-03-31", periods=4, freq="6h", tz="Europe/Oslo")
    naive, quarters = t.tz_convert(None), [[1, 0], [0, 1], [-1, 0], [0, -1]]
    for times in (
        *(t, pd.Series(t), naive, naive.to_numpy("M8[m]"), list(naive.to_pydatetime())),
        *(
            t - t[0],
            (t - t[0]).to_pytimedelta(),
            polars.Series(naive.to_numpy("M8[us]")),
        ),
    ):
        design = fastns.harmonic_regressor(times, [1 / 86400])
        np.testing.assert_allclose(design, quarters, atol=1e-12)
    months = np.array(["NaT", "2023-02", "2023-03"], "M8[M]")
    design = fastns.harmonic_regressor(months, [1 / (112 * 86400)])
    np.testing.assert_allclose(design, [[np.nan] * 2, *quarters[:2]], atol=1e-12)
