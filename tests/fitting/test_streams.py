"""`HarmonicTracker`."""

import copy
import pickle

import numba
import numpy as np
import pytest

import fastns
from benchmarks import mains
from benchmarks.fixtures import normal
from benchmarks.mains import FS, HERTZ, WINDOW
from fastns import Harmonics, HarmonicTracker, Status

from ..support import ROOT, data_file


def joined(pieces):
    return Harmonics(*map(np.concatenate, zip(*pieces, strict=True)))


def assert_same(rows, others, tolerance=1e-13):
    for x, y in zip(rows, others, strict=True):
        np.testing.assert_allclose(x, y, tolerance, tolerance, strict=True)


@pytest.mark.parametrize(
    ("window", "step", "constant"), [(192, 1, False), (61, 7, True), (96, 250, True)]
)
def test_fixed_phasors_are_those_of_harmonics(rng, window, step, constant):
    signal = normal(rng, 12_000)
    signal[[700, 5000]], signal[2000], signal[8000:9000] = np.nan, 1e200, 0
    signal[10_000:] *= 1e-200
    hertz = HERTZ[[0, 2, 4, 12, 6]]
    tracker = HarmonicTracker(FS, hertz, window, step=step, constant=constant)
    cuts = np.sort(rng.integers(0, len(signal), 300))
    rows = joined(map(tracker.update, np.split(signal, cuts)))
    ends = np.arange(window - 1, len(signal), step)
    expected = fastns.harmonics(signal, FS, hertz, window, constant=constant)[ends]
    has_gap = np.isnan(expected[:, 0])
    errors = abs(rows.phasors - expected)[~has_gap].max(axis=1)
    assert (errors <= 1e-13 * abs(expected[~has_gap]).max(axis=1)).all()
    assert np.isnan(rows.phasors[has_gap]).all()
    np.testing.assert_array_equal(rows.status, has_gap * Status.NON_FINITE)
    np.testing.assert_array_equal(rows.frequency, np.where(has_gap, np.nan, 50))
    np.testing.assert_allclose(rows.time, (ends - (window - 1) / 2) / FS, 1e-15)


def steady(hertz):
    return lambda t: (1 + 0 * t, 2 * np.pi * hertz * t + 0.3, hertz + 0 * t)


def ramp(t):
    return 1 + 0 * t, 2 * np.pi * (49 * t + 0.5 * t**2), 49 + t


def amplitude_modulated(t):
    return 1 + 0.1 * np.cos(4 * np.pi * t), 2 * np.pi * 50 * t, 50 + 0 * t


def phase_modulated(t):
    phase = 2 * np.pi * 50 * t + 0.1 * np.cos(4 * np.pi * t)
    return 1 + 0 * t, phase, 50 - 0.2 * np.sin(4 * np.pi * t)


@pytest.mark.parametrize("harmonic", [2, 3, 13])
@pytest.mark.parametrize(
    ("model", "phasor_limit", "frequency_limit"),
    [
        *((steady(f), 1e-9, 1e-8) for f in (45.1, 46.5, 50, 50.2, 53.5, 54.9)),
        (ramp, 1e-3, 5e-3),
        (amplitude_modulated, 5e-3, 60e-3),
        (phase_modulated, 5e-3, 60e-3),
    ],
)
def test_the_limits_for_synchrophasors(model, phasor_limit, frequency_limit, harmonic):
    amplitude, phase, _ = model(np.arange(2 * FS) / FS)
    signal = amplitude * (np.cos(phase) + 0.05 * np.cos(harmonic * phase + 1))
    rows = HarmonicTracker(FS, HERTZ, WINDOW, step=11, follow=True).update(signal)
    amplitude, phase, frequency = model(rows.time)
    phasor = amplitude * np.exp(1j * (phase - 2 * np.pi * 50 * rows.time))
    assert abs(rows.phasors[:, 0] / phasor - 1).max() < phasor_limit
    assert abs(rows.frequency - frequency).max() < frequency_limit


@pytest.mark.parametrize("window", [192, 960])
@pytest.mark.parametrize("fundamental", [0.5, 0.1, 0.01])
def test_a_strong_harmonic_is_not_taken_for_its_neighbour(window, fundamental):
    for frequency in np.linspace(45.2, 54.8, 25):
        phase = 2 * np.pi * frequency * np.arange(window + 100) / FS
        signal = fundamental * np.cos(phase) + np.cos(13 * phase + 1)
        rows = HarmonicTracker(FS, HERTZ, window, step=50, follow=True).update(signal)
        np.testing.assert_allclose(rows.frequency, frequency, 1e-9)


@pytest.mark.parametrize("window", [192, 960, 4800])
@pytest.mark.parametrize("frequency", [30, 40, 57, 60, 75])
def test_no_side_lobe_of_a_tone_beyond_the_range_is_followed(window, frequency):
    signal = np.cos(2 * np.pi * frequency * np.arange(window + 500) / FS)
    rows = HarmonicTracker(FS, [50], window, step=13, follow=True).update(signal)
    assert rows.status.all()


@pytest.mark.parametrize(
    ("count", "window", "noise"), [(40, 192, 0.05), (40, 960, 0.1), (13, 192, 0.2)]
)
def test_noise_in_empty_harmonics_does_not_stall_the_steps(rng, count, window, noise):
    signal = np.cos(2 * np.pi * 50.2 * np.arange(FS) / FS) + noise * normal(rng, 4800)
    hertz = 50 * np.arange(1, count + 1)
    rows = HarmonicTracker(FS, hertz, window, step=48, follow=True).update(signal)
    assert not rows.status.any()
    assert abs(rows.frequency - 50.2).max() < 15 * noise


def test_following_agrees_with_gauss_newton_however_it_is_cut(rng):
    signal = mains.drifting(900)
    options = {"follow": True, "constant": False}
    whole = HarmonicTracker(FS, HERTZ, WINDOW, **options).update(signal)
    np.testing.assert_allclose(whole.frequency, mains.by_gauss_newton(signal), 1e-9)
    tracker = HarmonicTracker(FS, HERTZ, WINDOW, **options)
    blocks = np.split(signal, np.sort(rng.integers(0, 900, 50)))
    assert_same(joined(map(tracker.update, blocks)), whole, 0)


@pytest.mark.parametrize(("window", "scale"), [(961, 1e-200), (4800, 1e200), (120, 1)])
def test_other_windows_find_a_frequency_that_jumps(window, scale):
    t = np.arange(3 * window) / FS
    phase = 2 * np.pi * np.where(t < t[len(t) // 2], 53.7, 46.1) * t
    signal = scale * (np.cos(phase) + 0.2 * np.cos(3 * phase) + 5)
    tracker = HarmonicTracker(
        FS, [50, 150], window, step=window // 9, constant=True, follow=True
    )
    rows = tracker.update(signal)
    np.testing.assert_allclose(
        rows.frequency[[0, 4, -4, -1]], [53.7, 53.7, 46.1, 46.1], 1e-9
    )
    np.testing.assert_allclose(abs(rows.phasors[[0, -1]]) / scale, [[1, 0.2]] * 2, 1e-8)


@pytest.mark.parametrize(
    ("kind", "status"),
    [
        ("zeros", Status.SINGULAR),
        ("nan", Status.NON_FINITE),
        ("noise", None),
        ("60", None),
    ],
)
def test_an_outage_fails_its_own_windows_and_later_ones_recover(rng, kind, status):
    t = np.arange(3000) / FS
    signal = np.cos(2 * np.pi * np.where(t < 0.3, 48, 52.5) * t)
    fills = {"zeros": 0, "nan": np.nan, "noise": 1e-3 * normal(rng, 1000)}
    signal[1000:2000] = fills.get(kind, np.cos(2 * np.pi * 60 * t[:1000]))
    rows = HarmonicTracker(FS, HERTZ, WINDOW, follow=True).update(signal)
    inside = slice(1000, 2001 - WINDOW)
    assert rows.status[inside].all()
    assert status is None or (rows.status[inside] == status).all()
    assert np.isnan(rows.frequency[inside]).all()
    assert np.isnan(rows.phasors[inside]).all()
    np.testing.assert_allclose(rows.frequency[: 1001 - WINDOW], 48, 1e-9)
    np.testing.assert_allclose(rows.frequency[2000:], 52.5, 1e-9)


@pytest.mark.parametrize(
    ("name", "column", "nominal", "frequency"),
    [("generator_sag_60hz", 1, 60, 60.014), ("relay_steady_50hz", 4, 50, 50.028)],
)
def test_the_recordings(name, column, nominal, frequency):
    table = np.loadtxt(data_file(f"waveforms/{name}.csv"), delimiter=",", skiprows=1)
    fs = (len(table) - 1) / (table[-1, 0] - table[0, 0])
    hertz, window = nominal * mains.ORDERS, round(2 * fs / nominal)
    rows = HarmonicTracker(fs, hertz, window, constant=True, follow=True).update(
        table[:, column]
    )
    assert not rows.status.any()
    assert abs(np.median(rows.frequency) - frequency) < 0.01


@pytest.mark.parametrize("follow", [False, True])
def test_pickles_and_copies_go_on_where_they_were(follow):
    signal = mains.drifting(5000)
    tracker = HarmonicTracker(FS, HERTZ, WINDOW, step=3, follow=follow)
    tracker.update(signal[:100])
    early = pickle.dumps(tracker)
    tracker.update(signal[100:4000])
    assert len(pickle.dumps(tracker)) < len(early) + 20
    copies = pickle.loads(pickle.dumps(tracker)), copy.copy(tracker)
    expected = tracker.update(signal[4000:])
    for own in copies:
        assert_same(own.update(signal[4000:]), expected, 1e-11)
    with pytest.raises(ValueError, match="upgrade"):
        copy.copy(tracker).__setstate__(tracker.__getstate__() | {"format": 99})


def test_stored_trackers_of_format_1():
    stored = ROOT / "tests" / "stored" / "harmonic_trackers_format_1.pickle"
    signal = 2 * np.cos(2 * np.pi * 50 * np.arange(100, 130) / 1000 + 0.5)
    for tracker in pickle.loads(stored.read_bytes()):
        rows = tracker.update(signal)
        np.testing.assert_allclose(rows.time, np.arange(82.5, 111, 3) / 1000)
        np.testing.assert_allclose(
            rows.phasors, [[2 * np.exp(0.5j), 0]] * 10, atol=1e-9
        )


def test_phases_are_as_good_after_years():
    tracker = HarmonicTracker(FS, [50], 96)
    tracker.update(np.zeros(96))
    tracker.__setstate__(tracker.__getstate__() | {"seen": 96 * 10**10})
    rows = tracker.update(np.cos(2 * np.pi * np.arange(200) / 96 + 0.5))
    np.testing.assert_allclose(rows.phasors[95:], np.exp(0.5j), 1e-14)


def test_inside_njit():
    @numba.njit
    def made_here(signal):
        tracker = HarmonicTracker(FS, (50.0, 150.0), WINDOW, step=5, follow=True)
        return tracker, tracker.update(signal[:500])

    @numba.njit
    def sample_by_sample(tracker, signal):
        return [tracker.update(x) for x in signal]

    signal = mains.drifting(700).astype(np.float32)
    expected = HarmonicTracker(FS, [50, 150], WINDOW, step=5, follow=True).update(
        signal
    )
    tracker, first = made_here(signal)
    pieces = (
        first,
        *sample_by_sample(tracker, signal[500:600]),
        tracker.update(signal[600:]),
    )
    assert_same(joined(pieces), expected, 0)


def test_mistakes_are_refused():
    for error, words, window, options in (
        (ValueError, "step", 40, {"step": 0}),
        (ValueError, "window", 40.5, {}),
        (TypeError, "follow", 40, {"follow": "yes"}),
        (ValueError, "too short to tell", 1, {}),
        (ValueError, "too short to follow", 3, {"follow": True}),
        (MemoryError, None, 10**13, {}),
    ):
        with pytest.raises(error, match=words):
            HarmonicTracker(1000, [50], window, **options)
    tracker = HarmonicTracker(1000, [50], 40)
    with pytest.raises(ValueError, match="shape"):
        tracker.update(np.ones((5, 2)))
    with pytest.raises(TypeError, match="real"):
        tracker.update([1j])
    assert tracker.update([]).phasors.shape == (0, 1)


@pytest.mark.parametrize("offset", [0.01, 1, -2048, 1e5])
def test_an_offset_is_fitted_when_following(offset):
    signal = offset + np.cos(2 * np.pi * 50.3 * np.arange(1000) / FS)

    @numba.njit
    def compiled(signal):
        return HarmonicTracker(FS, 50, WINDOW, follow=True).update(signal)

    for rows in (
        HarmonicTracker(FS, 50, WINDOW, follow=True).update(signal),
        compiled(signal),
    ):
        np.testing.assert_allclose(rows.frequency, 50.3, 1e-9)
        np.testing.assert_allclose(abs(rows.phasors), 1, 1e-8)


@pytest.mark.parametrize("noise", [0, 1e-6, 1e-3])
def test_no_amplitude_is_invented_near_half_the_sampling_rate(rng, noise):
    converged = []
    for hertz in 1000 / 19 + np.array([0, 1e-9, 1e-6, -1e-4, 1e-2, -0.1, -2]):
        signal = np.cos(2 * np.pi * hertz * np.arange(500) / 2000 + 1)
        signal += noise * normal(rng, 500)
        rows = HarmonicTracker(2000, [50, 950], 80, follow=True).update(signal)
        assert (abs(rows.phasors[rows.status == 0, 1]) < 1e-3 + 3 * noise).all()
        converged.append(not rows.status.any())
    assert converged[-1]
    assert not converged[0]


@pytest.mark.parametrize("hertz", [45.5, 47, 49.5, 50, 52])
@pytest.mark.parametrize(("count", "window"), [(40, 96), (13, 96), (25, 90), (5, 60)])
def test_no_amplitude_is_invented_in_a_short_window(rng, hertz, count, window):
    phase = 2 * np.pi * hertz * np.arange(2000) / FS
    signal = np.cos(phase + 1) + 0.05 * np.cos(5 * phase) + 1e-3 * normal(rng, 2000)
    frequencies = 50 * np.arange(1, count + 1)
    rows = HarmonicTracker(FS, frequencies, window, step=11, follow=True).update(signal)
    expected = np.eye(count)[0] + 0.05 * np.eye(count)[4]
    assert (abs(abs(rows.phasors[rows.status == 0]) - expected) < 0.1).all()


@pytest.mark.parametrize(("count", "amplitude"), [(1, 5), (1, 2.5), (5, 4)])
def test_a_line_is_found_in_strong_noise_and_noise_alone_is_not(rng, count, amplitude):
    noise, frequencies = 10 * normal(rng, 20_000), 50 * np.arange(1, count + 1)
    line = amplitude * np.cos(2 * np.pi * 50.03 * np.arange(20_000) / 1000)

    def rows_of(signal):
        return HarmonicTracker(1000, frequencies, 4000, step=1000, follow=True).update(
            signal
        )

    np.testing.assert_allclose(rows_of(line + noise).frequency, 50.03, atol=0.06)
    assert rows_of(noise).status.all()
