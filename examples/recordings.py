"""Reads a waveform from a table, as instruments and spreadsheets export it."""

import csv
import io
import re

import charset_normalizer
import numpy as np

# Digits are alike in all code pages. A table has too few letters to choose by.
_ENCODINGS = [
    "utf_8",
    "utf_16",
    "utf_16_le",
    "utf_16_be",
    "utf_32",
    "cp1252",
    "latin_1",
]
_GAPS = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_MOST_COLUMNS = 16  # that are looked at for the time
_SECONDS = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9}


def _rows(text, delimiter):
    """Each row that is not blank or a comment, with its line number."""
    lines = io.StringIO(text, newline=None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows = ((reader.line_num, [cell.strip() for cell in row]) for row in reader)
    return [(n, row) for n, row in rows if any(row) and not row[0].startswith("#")]


def _number(cell, point):
    """None unless it is one, with that decimal mark and any thousands set apart."""
    cell = cell.replace("\N{MINUS SIGN}", "-")
    apart = "[' \xa0\u202f" + ("," if point == "." else ".") + "]"
    whole = rf"(\d*|[1-9]\d{{0,2}}({apart}\d{{3}})+)"
    if re.fullmatch(rf"[-+]?(?=[.,]?\d){whole}(\{point}\d*)?([eE][-+]?\d+)?", cell):
        return float(re.sub(apart, "", cell).replace(point, "."))
    return None


def _dialect(text):
    """The delimiter, decimal mark and column under which the times are most even."""

    def even_steps(dialect):
        delimiter, point, place = dialect
        rows = (row for _, row in _rows(text[:20_000], delimiter) if row[1:])
        cells = (_number(row[place], point) for row in rows if place < len(row))
        steps = np.diff([time for time in cells if time is not None])
        usual = np.median(steps) if len(steps) else 0
        # A tenth of them may be gaps; among equals the first column is the time.
        return np.count_nonzero(abs(steps - usual) < 0.25 * usual) * (
            0.9 if place else 1
        )

    dialects = ((d, p, i) for i in range(_MOST_COLUMNS) for p in ".," for d in ";\t,| ")
    return max(dialects, key=even_steps)


def _on_grid(lines, t, signal):
    """Evenly spaced samples, with NaN where rows are missing."""
    steps = np.diff(t)
    if np.median(steps) > 0:
        counts = np.maximum(np.rint(steps / np.median(steps)), 1)
        step = (t[-1] - t[0]) / counts.sum()
        wrong = ~(abs(steps / step - counts) < 0.25) | (counts > 10 * len(t))
    else:
        wrong = steps <= 0
    for i in np.flatnonzero(wrong)[:1]:
        raise ValueError(
            f"line {lines[i + 1]}: the time goes from {t[i]:g} to {t[i + 1]:g} s, but "
            "a column must hold times that are evenly spaced and in order"
        )
    places = np.concatenate([[0], np.cumsum(counts)]).astype(int)
    filled = np.full(places[-1] + 1, np.nan)
    filled[places] = signal
    return t[0] + step * np.arange(len(filled)), filled


def read_recording(path, column=None):
    """Times in seconds, and a signal that is NaN in gaps: by default, the first.

    A ValueError names the line and the cause.
    """
    text = str(charset_normalizer.from_path(path, cp_isolation=_ENCODINGS).best() or "")
    delimiter, point, place = _dialect(text)
    column = int(place == 0) if column is None else column
    rows = _rows(text, delimiter)
    times = [row[place] if len(row) > max(place, 1) else "" for _, row in rows]
    timed = [i for i, cell in enumerate(times) if _number(cell, point) is not None]
    if len(timed) < 2:
        raise ValueError("line 1: no table follows whose rows hold a time")
    words = re.findall(r"[^\W_]+", " ".join(times[: timed[0]][-2:]))
    unit = next((_SECONDS[word] for word in words if word in _SECONDS), 1.0)
    rows = rows[timed[0] : timed[-1] + 1]
    if column == place or all(len(row) <= column for _, row in rows):
        raise ValueError(
            f"line {rows[0][0]}: column {column}, counting from 0, holds no signal"
        )
    samples = []
    for line, row in rows:
        stamp, cell = (row[i] if i < len(row) else "" for i in (place, column))
        time = _number(stamp, point)
        value = np.nan if cell.lower() in _GAPS else _number(cell, point)
        if time is None or value is None:
            raise ValueError(
                f"line {line}: {stamp if time is None else cell!r} is not a number "
                f"with the decimal mark {point!r}"
            )
        samples.append((line, time * unit, value))
    lines, t, signal = np.transpose(samples)
    return _on_grid(lines.astype(int), t, signal)
