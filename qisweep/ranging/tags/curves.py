"""The histograms that PicoQuant's and Becker & Hickl's programs save."""

import itertools
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._errors import InputError, quoted
from ...spec.text import is_text, read_lines
from .libraries import library
from .source import warn_if_short

_MOST_BYTES = 200_000_000


class Curve(NamedTuple):
    counts: np.ndarray
    step: float | None  # seconds in a bin, if the file says
    start: float = 0.0  # the delay of the first bin, in seconds
    syncs: float = 0.0  # the sync events that it sums over, or 0 if the file does not say


def _numbers(lines: Iterable[tuple[int, str]]) -> np.ndarray:
    """A column for each place in these numbered lines."""
    rows: list[list[float]] = []
    for number, line in (each for each in lines if each[1].strip()):
        try:
            rows.append([float(cell) for cell in line.replace(",", ".").split()])
        except ValueError:
            problem = f"{quoted(line.strip())} is not numbers. Correct it."
            raise InputError(f"line {number}: {problem}") from None
        if len(rows[-1]) != len(rows[0]):
            raise InputError(f"line {number}: is not as long as those above it. Export it again.")
    if not rows:
        raise InputError("has no counts. Export it again.")
    return np.array(rows).T


def _picoquant_text(path: Path) -> list[Curve]:
    """Each line that starts with # names the values under it, of which each curve has one."""
    parts: dict[str, list[tuple[int, str]]] = {}
    for number, line in enumerate(read_lines(path, _MOST_BYTES), 1):
        if line.startswith("#"):
            part = parts.setdefault(line.strip("# \t\n").lower(), [])
        elif parts:
            part.append((number, line))
    columns = _numbers(parts.get("counts", ()))
    if promised := parts.get("channels per curve"):
        warn_if_short(path, columns.shape[1], _numbers(promised[:1])[0, 0], "bins")
    widths = parts.get("ns/channel") or parts.get("ns/bin")
    steps = (1e-9 * _numbers(widths[:1])[:, 0]).tolist() if widths else [None]
    return [Curve(*each) for each in zip(columns, itertools.cycle(steps))]


def _becker_hickl_text(path: Path) -> list[Curve]:
    """A block has counts alone, or a time in nanoseconds before each."""
    curves, lines = [], enumerate(read_lines(path, _MOST_BYTES), 1)
    for _, line in lines:
        if line.startswith("*BLOCK"):
            columns = _numbers(itertools.takewhile(lambda each: each[1][:1] != "*", lines))
            step = 1e-9 * np.ptp(columns[0]) / max(columns.shape[1] - 1, 1)
            curves.append(Curve(columns[-1], float(step) if len(columns) > 1 else None))
    return curves


def _phu(path: Path) -> list[Curve]:
    """An offset is in ns, and has been subtracted from the delays. A time measured is in ms."""
    with library("ptufile", "a PicoQuant histogram") as ptufile, ptufile.PhuFile(path) as file:
        counts = file.histograms()

        def stated(tag: str, otherwise: float = 0) -> np.ndarray:
            return np.broadcast_to(file.tags.get(f"HistResDscr_{tag}", otherwise), len(counts))

        steps = np.ravel(file.tags["HistResDscr_MDescResolution"]).tolist()
        starts = 1e-9 * stated("MDescOffset", file.tags.get("MeasDesc_Offset", 0))
        syncs = stated("SyncRate") * (stated("MDescStopAfter") / 1000)
        curves = [Curve(*each) for each in zip(counts, steps, starts, syncs, strict=True)]
    warn_if_short(path, sum(map(len, counts)), stated("HistogramBins").sum(), "bins")
    return curves


def _sdt(path: Path) -> list[Curve]:
    """An image is one curve: the sum over its pixels."""
    with library("sdtfile", "in Becker & Hickl's sdt format", "becker-hickl") as sdtfile:
        file, curves = sdtfile.SdtFile(path), []
        for block, times in zip(file.data, file.times, strict=True):
            rows = block.reshape(-1, times.size)
            rows = rows if block.ndim <= 2 else rows.sum(axis=0, keepdims=True, dtype=np.int64)
            curves += [Curve(row, float(times[-1] / (times.size - 1))) for row in rows]
        return curves


def read_curves(path: Path) -> list[Curve] | None:
    """None if it is no such file."""
    with path.open("rb") as file:
        head = file.read(1 << 16)
    if head.startswith(b"PQHISTO"):
        return _phu(path)
    if not is_text(head):
        is_sdt = b"*IDENTIFICATION" in head[:256] or path.suffix.lower() == ".sdt"
        return _sdt(path) if is_sdt else None
    start = "".join(itertools.islice(read_lines(path), 200))
    if re.match(r"\s*#\s*\w+Harp.*Histogram", start):
        return _picoquant_text(path)
    return _becker_hickl_text(path) if re.search(r"(?m)^\*BLOCK", start) else None
