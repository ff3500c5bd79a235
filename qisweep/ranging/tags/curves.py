"""The histograms that PicoQuant's and Becker & Hickl's programs save."""

import itertools
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._errors import InputError, quoted
from ...spec.numbers import conversion
from ...spec.text import is_text, read_lines
from .histogram_bins import is_even
from .libraries import library
from .source import warn_if_short

_MOST_BYTES = 200_000_000
_LONGEST_HEADER = 20_000  # lines
_TRACE = re.compile(r"(?i)\b(fcs|fil?da|mcs)")  # a block of text that is no histogram of delays
_SDT_DECAYS = (0x00, 0x10, 0x60)  # the kinds of block that are: a curve, a page of them, an image
_SDT_LZ4 = 0x4000


class Curve(NamedTuple):
    counts: np.ndarray
    step: float | None  # seconds in a bin, if the file says
    start: float = 0.0  # the delay of the first bin, in seconds
    syncs: float = 0.0  # the sync events that it sums over, or 0 if the file does not say


def _numbers(lines: Iterable[tuple[int, str]]) -> np.ndarray:
    """A column for each place in these numbered lines."""
    rows: list[list[float]] = []
    for number, line in (each for each in lines if each[1].strip(",; \t\n")):
        # A comma marks decimals only between digits, and in a line with no point.
        spaced = re.sub("[,;]" if "." in line else r";|(?<!\d),|,(?!\d)", " ", line)
        try:
            rows.append([float(cell) for cell in spaced.replace(",", ".").split()])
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
    """A block has counts alone, or a time before each, which is in ns unless it says."""
    curves, lines = [], enumerate(read_lines(path, _MOST_BYTES), 1)
    for number, line in lines:
        if not line.startswith("*BLOCK"):
            continue
        rows = list(itertools.takewhile(lambda each: each[1][:1] != "*", lines))
        if rows and rows[0][1].lstrip().startswith("("):  # the rest of the heading
            line += rows.pop(0)[1]
        if _TRACE.search(line):
            continue
        *before, counts = _numbers(rows)
        if not before:
            curves.append(Curve(counts, None))
            continue
        unit = re.search(r"Time *\[(\w+)\]", line)
        times = before[0] * conversion(unit[1] if unit else "ns", "s")[0]
        if not is_even(times) or times[-1] < times[0]:
            raise InputError(f"line {number}: its times do not rise evenly. Export it again.")
        curves.append(Curve(counts, float(np.ptp(times) / (times.size - 1)), times[0]))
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
        for header, block, times in zip(file.block_headers, file.data, file.times, strict=True):
            if header.block_type & 0xF0 not in _SDT_DECAYS:
                continue
            # An older sdtfile takes the compressed bytes for counts.
            if header.block_type & _SDT_LZ4 and not hasattr(sdtfile.BlockType, "lz4"):
                raise InputError(
                    "is compressed with LZ4, which needs Python 3.12 and sdtfile 2026.7.17, or "
                    "later ones. Install those, or export the decay as text."
                )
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
    start = "".join(itertools.islice(read_lines(path), _LONGEST_HEADER))
    if re.match(r"\s*#\s*\w+Harp.*Histogram", start):
        return _picoquant_text(path)
    return _becker_hickl_text(path) if re.search(r"(?m)^\*BLOCK", start) else None
