"""Plot a mains waveform with its estimated amplitudes and frequency, and mark a sag."""

import argparse
import csv

import numpy as np
from matplotlib.figure import Figure
from recordings import read_recording

import fastns


def made_up_record(mains):
    t = np.arange(3000) / (100 * mains)
    amplitude = np.where((t > 0.25) & (t < 0.32), 7.0, 10.0)
    angle = 2 * np.pi * (mains + 0.014) * t
    noise = 0.05 * np.random.default_rng(0).standard_normal(len(t))
    return t, amplitude * np.cos(angle) + 0.8 * np.cos(3 * angle + 1) + noise


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("csv", nargs="?", help="a table with a column of times")
    parser.add_argument("--column", type=int, help="of the signal, from 0")
    parser.add_argument("--mains", type=float, default=60, help="frequency in Hz")
    parser.add_argument("--output", default="voltage_sag.png")
    arguments = parser.parse_args()
    if arguments.csv:
        try:
            t, signal = read_recording(arguments.csv, arguments.column)
        except (OSError, ValueError, csv.Error) as error:
            parser.exit(1, f"{arguments.csv}: {error}\n")
    else:
        t, signal = made_up_record(arguments.mains)

    fs = (len(t) - 1) / (t[-1] - t[0])
    if fs <= 10 * arguments.mains:
        parser.exit(
            1, f"{fs:g} samples a second are too few; is the time in seconds?\n"
        )
    frequencies, cycle = (
        arguments.mains * np.array([1, 3, 5]),
        round(fs / arguments.mains),
    )
    amplitudes = abs(fastns.harmonics(signal, fs, frequencies, cycle, constant=True))
    if np.isnan(amplitudes).all():
        parser.exit(1, f"the recording has no {cycle} samples in a row without a gap\n")
    usual = np.nanmedian(amplitudes[:, 0])
    sagging = amplitudes[:, 0] < 0.9 * usual

    tracker = fastns.HarmonicTracker(
        fs, frequencies, 2 * cycle, constant=True, step=max(cycle // 8, 1), follow=True
    )
    followed = tracker.update(signal)  # live, this would be called for each block

    figure = Figure(figsize=(9, 5), layout="constrained")
    ax, below = figure.subplots(2, sharex=True, height_ratios=(5, 2))
    ax.set(ylabel="signal")
    below.set(xlabel="time, s", ylabel="frequency, Hz")
    below.plot(t[0] + followed.time, followed.frequency, color="black")
    below.ticklabel_format(axis="y", useOffset=False)
    ax.plot(t, signal, color="0.75", linewidth=0.6, label="waveform")
    ax.plot(t, amplitudes, label=[f"amplitude at {f:g} Hz" for f in frequencies])
    if sagging.any():
        start, end = t[sagging][[0, -1]]
        ax.fill_between(
            t,
            0,
            1,
            where=sagging,
            transform=ax.get_xaxis_transform(),
            color="red",
            alpha=0.15,
            label="sag",
        )
        ax.set_xlim(max(t[0], start - 0.25), min(t[-1], end + 0.25))
        lowest = amplitudes[sagging, 0].min()
        print(
            f"sag from {start:.3f} to {end:.3f} s: {usual / 2**0.5:.2f} to "
            f"{lowest / 2**0.5:.2f} rms"
        )
    else:
        print(f"no sag: steady at {usual / 2**0.5:.2f} rms")
    if (found := followed.frequency[followed.status == fastns.Status.CONVERGED]).size:
        print(f"median frequency {np.median(found):.3f} Hz")
    if gaps := np.isnan(signal).sum():
        print(f"{gaps} samples are missing, and the cycle after each has no estimate")
    figure.legend(loc="outside upper center", ncols=5)
    figure.savefig(arguments.output, dpi=90)


if __name__ == "__main__":
    main()
