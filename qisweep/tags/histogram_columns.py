"""Columns of numbers become a histogram: which are its delays and counts, and in what unit."""

import re
from typing import NamedTuple

import numpy as np

from .._errors import InputError, quoted, warn
from ..spec.numbers import conversion
from ..spec.sections import Tags
from ..spec.table import Column
from .numeric_table import named_column
from .source import Histogram, is_rising, role

_FEWEST_BINS, _MOST_BINS = 16, 1 << 23
_UNITS = {"ps": 1e-12, "ns": 1e-9, "µs": 1e-6, "s": 1.0}
_DELAY = re.compile(r"delay|tau|τ|lag|delta|diff|^dt$|^t$|cent(er|re)|time")
COUNTS = re.compile(r"count|coinc|hist|events|g2|cnts")


class Series(NamedTuple):
    column: Column
    values: np.ndarray
    place: int  # counted from 1

    @property
    def label(self) -> str:
        return quoted(self.column.written) if self.column.written else f"column {self.place}"


def _is_even(values: np.ndarray) -> bool:
    """To within the rounding of printed values."""
    if values.size < _FEWEST_BINS or not np.ptp(values):
        return False
    line = np.linspace(values[0], values[-1], values.size)
    return bool(np.abs(values - line).max() <= 0.26 * abs(line[1] - line[0]))


def looks_like_one(series: list[Series]) -> bool:
    names = [each.column.name for each in series]
    if "delay" in names or (
        len(names) > 1 and any(map(COUNTS.search, names)) and "channel" not in map(role, names)
    ):
        return len(series) > 1
    others = [each.values for each in series if not _is_even(each.values)]
    if {"channel", "time"} <= set(map(role, names)) or not 0 < len(others) < len(series):
        return False
    # Evenly spaced tags come on a few channels, and a row number goes with rising times.
    are_channels = all(np.unique(x).size <= 2 and x.all() for x in others)
    return not are_channels and not any(
        is_rising(x) and np.unique(x).size > x.size / 2 for x in others
    )


def _named(
    series: list[Series], names: tuple[str, ...], width: int
) -> tuple[Series | None, list[Series]]:
    """`names` says what each column holds, or picks the delay and the counts by their headings."""
    if len(names) == width and "counts" in names:
        roles = {each.place: names[each.place - 1] for each in series}
        delays = [each for each in series if roles[each.place] in ("delay", "time")]
        counts = [each for each in series if roles[each.place] == "counts"]
    else:
        delays = [each for each in [_delays(series)] if each]
        by_name = {
            each.column.name: each for each in series if each.place not in (x.place for x in delays)
        }
        wanted = [named_column(name).name for name in names if not _DELAY.search(name.lower())]
        counts = [by_name[name] for name in wanted] if by_name.keys() >= set(wanted) else []
    if len(delays) != (width > 1) or not counts:
        raise InputError(
            f"has {width} columns, and tags.columns is {quoted(list(names))}. Say what each holds, "
            'as in ["delay", "other", "counts"], or give the headings of the counts.'
        )
    return next(iter(delays), None), counts


def _delays(series: list[Series]) -> Series | None:
    """The column that is likeliest to hold them, if there are several columns."""

    def evidence(each: Series) -> tuple[bool, ...]:
        has_unit = re.fullmatch("[fpnuµμm]?s", each.column.unit) is not None
        is_index = np.array_equal(each.values - each.values[0], np.arange(each.values.size))
        return has_unit, bool(_DELAY.search(each.column.name)), _is_even(each.values), not is_index

    return max(series, key=evidence) if len(series) > 1 else None


def _chosen(
    name: str, series: list[Series], settings: Tags, width: int
) -> tuple[Series | None, np.ndarray]:
    """The delays, and the counts."""
    if settings.columns:
        delays, counts = _named(series, settings.columns, width)
        return delays, np.sum([each.values for each in counts], axis=0)
    delays = _delays(series)
    others = [each for each in series if each is not delays]
    others = [each for each in others if not _is_even(each.values)] or others
    fullest = max(others, key=lambda each: (bool((each.values % 1 == 0).all()), each.values.sum()))
    if len(others) > 1:
        listed = ", ".join(f"{each.label} ({each.values.sum():,.0f})" for each in others[:20])
        warn(
            f"{name}: has several columns of counts: {listed}. The fullest is used, "
            f"{fullest.label}. To choose, set tags.columns."
        )
    return delays, fullest.values


def _seconds(name: str, unit: str, step: float, settings: Tags) -> float:
    """In one unit of the delays. Where nothing says, it is the first that a bin could be in."""
    is_count = unit.lower() in ("", "1", "ticks", "bins")
    own, given = None if is_count else conversion(unit, "s")[0], settings.time_unit
    if own and given and abs(given / own - 1) > 1e-3:
        raise InputError(
            f"says that its delays are in {unit}, but tags.time_unit is {given:g} s. Remove it."
        )
    if seconds := own or given:
        return seconds
    guess = next((each for each, seconds in _UNITS.items() if step * seconds > 0.9e-12), "s")
    if guess != "s":
        warn(f'{name}: gives its delays no unit. "{guess}" is used. Set tags.time_unit.')
    return _UNITS[guess]


def _on_lattice(
    name: str, delays: np.ndarray, counts: np.ndarray
) -> tuple[float, float, np.ndarray]:
    """The first delay, the step, and the counts in order."""
    order = delays.argsort()
    delays, counts = delays[order], counts[order]
    bins = np.arange(delays.size)
    if not _is_even(delays):
        least = np.diff(delays).min()
        bins = (
            np.cumulative_sum(np.round(np.diff(delays) / least), include_initial=True)
            if least
            else bins
        )
        is_sparse = least and (counts > 0).all() and bins[-1] < _MOST_BINS
        if (
            not is_sparse
            or np.abs(delays - np.interp(bins, bins[[0, -1]], delays[[0, -1]])).max() > 0.1 * least
        ):
            raise InputError("its delays are not evenly spaced. Give bins of one width, each once.")
        warn(
            f"{name}: lists {delays.size:,} of {int(bins[-1]) + 1:,} bins. The rest are taken as 0."
        )
    step, start = np.polyfit(bins, delays, 1)
    return float(start), float(step), np.bincount(bins.astype(np.int64), counts)


def histogram_of(name: str, series: list[Series], settings: Tags, width: int) -> Histogram:
    if not series or not _FEWEST_BINS <= series[0].values.size <= _MOST_BINS:
        raise InputError(
            f"is no histogram of {_FEWEST_BINS} to {_MOST_BINS:,} bins. Give delay and counts."
        )
    if not all(np.isfinite(each.values).all() for each in series):
        raise InputError("has a value that is NaN or inf. Correct it.")
    delays, counts = _chosen(name, series, settings, width)
    if delays is None and not settings.time_unit:
        raise InputError("has counts but no delays. Give the width of a bin as tags.time_unit.")
    column = delays.column if delays else Column.of("")
    start, step, counts = _on_lattice(
        name, delays.values if delays else np.arange(counts.size), counts
    )
    start += step / 2 * bool(re.search("edge|start|left", column.name))
    seconds = _seconds(name, column.unit, step, settings)
    if settings.offset_in_ticks and not settings.time_unit and seconds != _UNITS["ps"]:
        raise InputError('is not in picoseconds. Give tags.offset with its unit, such as "5 ns".')
    if idle := [
        key
        for key in ("idler_channel", "signal_channel", "reference_period")
        if getattr(settings, key) is not None
    ]:
        warn(f"{name}: is a histogram, so tags.{idle[0]} has no effect.")
    used = settings.model_copy(update={"format": "histogram", "time_unit": seconds})
    return Histogram(name, counts, start * seconds, step * seconds, used)
