"""The histograms that PicoQuant's and Becker & Hickl's programs save."""

import itertools
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._errors import InputError, warn
from ...spec.decimals import DecimalMarks
from ...spec.numbers import conversion
from ...spec.table import Column, TableLayout, head_of, headings_of, is_filled
from ...spec.text import is_text, open_text
from .histogram_bins import MOST_BYTES, is_even
from .libraries import library
from .numeric_table import delimiter_of, numbers_in
from .source import sample_of, warn_if_short

_LONGEST_HEADER = 20_000  # lines
_TRACE = re.compile(r"(?i)\b(fcs|fil?da|mcs)")  # headings of blocks that are not decays
_SDT_DECAYS = (0x00, 0x10, 0x60)  # the blocks that are decays: a curve, a page, an image
_SDT_LZ4 = 0x4000


class SavedCurve(NamedTuple):
    """One of the histograms in an instrument's file."""

    counts: np.ndarray
    step: float | None  # seconds in a bin, if the file says
    start: float = 0.0  # the delay of the first bin, in seconds
    syncs: float = 0.0  # the sync events that it sums over, or 0 if the file does not say


class _Section(NamedTuple):
    """A line that starts with a maker's mark, and the lines up to the next such line."""

    heading: str
    number: int  # of the heading's line
    lines: list[str]

    @property
    def delimiter(self) -> str:
        return delimiter_of(next(filter(is_filled, self.lines), ""))

    def columns(self, delimiter: str) -> list[np.ndarray]:
        """Its numbers. An instrument never separates thousands, so any mark is a decimal one."""
        first = next(filter(is_filled, self.lines), None)
        if first is None:
            raise InputError(f"line {self.number}: has no numbers under it. Export the file again.")
        table = TableLayout(
            self.number, delimiter, [Column.of("")] * len(headings_of(first, delimiter))
        )
        lines = (line if delimiter == "," else line.replace(",", ".") for line in self.lines)
        return numbers_in(table, table.read(lines), DecimalMarks())


def _sections(path: Path, mark: str) -> list[_Section]:
    """The file, divided at each line that starts with the mark."""
    sections: list[_Section] = []
    with open_text(path, MOST_BYTES) as file:
        for number, line in enumerate(file, 1):
            if line.startswith(mark):
                sections.append(_Section(line, number, []))
            elif sections:
                sections[-1].lines.append(line)
    return sections


def _picoquant_text(path: Path) -> list[SavedCurve]:
    """Each line that starts with # names the values under it, of which each curve has one."""
    parts = {each.heading.strip("#,; \t\n").lower(): each for each in _sections(path, "#")}
    if "counts" not in parts:
        raise InputError("has no counts. Export it again.")
    delimiter = parts["counts"].delimiter
    columns = parts["counts"].columns(delimiter)

    def stated(name: str) -> list[float]:
        if name not in parts or not parts[name].lines:
            return []
        first = parts[name]._replace(lines=parts[name].lines[:1])
        return np.ravel(first.columns(delimiter)).tolist()

    warn_if_short(path, columns[0].size, next(iter(stated("channels per curve")), 0), "bins")
    steps = [1e-9 * width for width in stated("ns/channel") or stated("ns/bin")]
    return [SavedCurve(*each) for each in zip(columns, itertools.cycle(steps or [None]))]


def _becker_hickl_curve(block: _Section) -> SavedCurve:
    """A block has counts alone, or a time before each, which is in ns unless its heading says."""
    *before, counts = block.columns(block.delimiter)
    if not before:
        return SavedCurve(counts, None)
    unit = re.search(r"Time *\[(\w+)\]", block.heading)
    times = before[0] * conversion(unit[1] if unit else "ns", "s")[0]
    if not is_even(times) or times[-1] < times[0]:
        raise InputError(f"line {block.number}: its times do not rise evenly. Export it again.")
    return SavedCurve(counts, float(np.ptp(times) / (times.size - 1)), times[0])


def _becker_hickl_text(path: Path) -> list[SavedCurve]:
    """Each curve runs from a line *BLOCK to a line *END."""
    sections = _sections(path, "*")
    if (last := sections[-1]).heading.startswith("*BLOCK"):
        if last.lines and not last.lines[-1].endswith("\n"):
            last.lines.pop()  # it may end in the middle of a number
        warn(
            f"{path}: is cut short: the block at line {last.number} has no *END. Its "
            f"{sum(map(is_filled, last.lines)):,} whole lines are read. Copy the file again."
        )
    blocks = [each for each in sections if each.heading.startswith("*BLOCK")]
    for index, (heading, number, lines) in enumerate(blocks):
        if lines and lines[0].lstrip().startswith("("):  # the rest of the heading
            blocks[index] = _Section(heading + lines[0], number, ["\n", *lines[1:]])
    return [_becker_hickl_curve(each) for each in blocks if not _TRACE.search(each.heading)]


def _phu(path: Path) -> list[SavedCurve]:
    """The curves of PicoQuant's binary histogram file.

    It states each curve's offset in ns, which the instrument has subtracted from the delays, and
    the time measured in ms.
    """
    with library("ptufile", "a PicoQuant histogram") as ptufile, ptufile.PhuFile(path) as file:
        counts = file.histograms()

        def stated(tag: str, otherwise: float = 0) -> np.ndarray:
            return np.broadcast_to(file.tags.get(f"HistResDscr_{tag}", otherwise), len(counts))

        steps = np.ravel(file.tags["HistResDscr_MDescResolution"]).tolist()
        starts = 1e-9 * stated("MDescOffset", file.tags.get("MeasDesc_Offset", 0))
        syncs = stated("SyncRate") * (stated("MDescStopAfter") / 1000)
        curves = [SavedCurve(*each) for each in zip(counts, steps, starts, syncs, strict=True)]
    warn_if_short(path, sum(map(len, counts)), stated("HistogramBins").sum(), "bins")
    return curves


def _sdt(path: Path) -> list[SavedCurve]:
    """The decays in Becker & Hickl's binary file. An image is one: the sum over its pixels."""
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
            curves += [SavedCurve(row, float(times[-1] / (times.size - 1))) for row in rows]
        return curves


def read_curves(path: Path) -> list[SavedCurve] | None:
    """The curves in a PicoQuant or Becker & Hickl file, or None if it is neither's."""
    head = sample_of(path)
    if head.startswith(b"PQHISTO"):
        return _phu(path)
    if not is_text(head):
        is_sdt = b"*IDENTIFICATION" in head[:256] or path.suffix.lower() == ".sdt"
        return _sdt(path) if is_sdt else None
    start = "".join(head_of(path, _LONGEST_HEADER))
    if re.match(r"\s*#\s*\w+Harp.*Histogram", start):
        return _picoquant_text(path)
    return _becker_hickl_text(path) if re.search(r"(?m)^\*BLOCK", start) else None
