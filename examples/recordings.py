"""Reads a waveform from a table, as instruments and spreadsheets export it."""

import codecs
import csv
import io
import re
from pathlib import Path

import numpy as np

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_GAPS = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_SECONDS = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9}


def _text_of(data):
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    if b"\0" in data[:200]:
        order = "be" if data[:200:2].count(0) > data[1:200:2].count(0) else "le"
        return data.decode(f"utf-16-{order}", "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:  # the digits are the same in every code page
        return data.decode("latin-1")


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
    """The delimiter and decimal mark under which most rows start with a new time."""

    def times(dialect):
        rows = _rows(text[:20_000], dialect[0])
        return len({_number(row[0], dialect[1]) for _, row in rows if row[1:]} - {None})

    return max(((d, p) for p in ".," for d in ";\t,| "), key=times)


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
            "the first column must hold times that are evenly spaced and in order"
        )
    places = np.concatenate([[0], np.cumsum(counts)]).astype(int)
    filled = np.full(places[-1] + 1, np.nan)
    filled[places] = signal
    return t[0] + step * np.arange(len(filled)), filled


def read_recording(path, column):
    """Times in seconds, from the first column, and a signal that is NaN in gaps.

    A ValueError names the line and the cause.
    """
    text = _text_of(Path(path).read_bytes())
    delimiter, point = _dialect(text)
    rows = _rows(text, delimiter)
    timed = [
        i
        for i, (_, row) in enumerate(rows)
        if row[1:] and _number(row[0], point) is not None
    ]
    if len(timed) < 2:
        raise ValueError("line 1: no table follows whose rows start with a time")
    titles, rows = rows[: timed[0]], rows[timed[0] : timed[-1] + 1]
    words = re.findall(
        r"[^\W_]+", " ".join(row[0] for _, row in titles[-2:] if row[1:])
    )
    unit = next((_SECONDS[word] for word in words if word in _SECONDS), 1.0)
    if all(len(row) <= column for _, row in rows):
        raise ValueError(
            f"line {rows[0][0]}: there is no column {column}, counting from 0"
        )
    samples = []
    for line, row in rows:
        cell = row[column] if column < len(row) else ""
        time = _number(row[0], point)
        value = np.nan if cell.lower() in _GAPS else _number(cell, point)
        if time is None or value is None:
            raise ValueError(
                f"line {line}: {row[0] if time is None else cell!r} is not a number "
                f"with the decimal mark {point!r}"
            )
        samples.append((line, time * unit, value))
    lines, t, signal = np.transpose(samples)
    return _on_grid(lines.astype(int), t, signal)
