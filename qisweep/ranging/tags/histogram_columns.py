"""Columns of numbers become a histogram: which are its delays and counts, and in what unit."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._errors import InputError, quoted, warn
from ...model.constants import SPEED_OF_LIGHT
from ...spec.numbers import conversion
from ...spec.sections import Tags
from ...spec.table import Column
from .curves import SavedCurve
from .histogram_bins import FEWEST_BINS, convention_of, is_even, recorded_bins
from .numeric_table import TIME_UNIT, named_column
from .source import Histogram, chosen_unit, is_rising, role

_MOST_BINS = 1 << 23
_UNITS = {"ps": 1e-12, "ns": 1e-9, "µs": 1e-6, "s": 1.0}
_DELAY = re.compile(r"delay|tau|τ|lag|delta|diff|^dt$|^t$|cent(er|re)|time|range|dist|depth")
_DISTANCE = re.compile(r"(?:range|dist|distance|depth)(?:_+(?:in_)?([kcmuµμ]?m))?")
COUNTS = re.compile(r"count|coinc|hist|events|g2|cnts")


class NumericColumn(NamedTuple):
    """One column of a histogram's file or table."""

    column: Column
    values: np.ndarray
    place: int  # counted from 1

    @property
    def label(self) -> str:
        return quoted(self.column.written) if self.column.written else f"column {self.place}"


def looks_like_histogram(series: list[NumericColumn]) -> bool:
    """Whether these columns are a histogram, and not time tags.

    A heading for delays or counts decides it. Otherwise a histogram has an evenly spaced column
    beside one that is neither channels nor rising times.
    """
    names = [each.column.name for each in series]
    if "delay" in names or (
        len(names) > 1 and any(map(COUNTS.search, names)) and "channel" not in map(role, names)
    ):
        return len(series) > 1
    others = [each.values for each in series if not is_even(each.values)]
    if {"channel", "time"} <= set(map(role, names)) or not 0 < len(others) < len(series):
        return False
    # Tags can have an even column too: a clock's times beside their channels, or a row number
    # beside rising times.
    are_channels = all(np.unique(x).size <= 2 and x.all() for x in others)
    return not are_channels and not any(
        is_rising(x) and np.unique(x).size > x.size / 2 for x in others
    )


def _named(
    series: list[NumericColumn], names: tuple[str, ...], width: int
) -> tuple[NumericColumn | None, list[NumericColumn]]:
    """The column of delays, if any, and the columns of counts that `tags.columns` picks.

    Those `names` either say what each of the file's `width` columns holds, or are the headings of
    the counts.
    """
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


def _delays(series: list[NumericColumn]) -> NumericColumn | None:
    """The column that most likely holds the delays, or None if there is only one column.

    The best evidence is a unit of time or length, then its name, and then even spacing.
    """

    def evidence(each: NumericColumn) -> tuple[bool, ...]:
        has_unit = re.fullmatch(f"{TIME_UNIT.pattern}|[kcm]?m", each.column.unit) is not None
        is_index = np.array_equal(each.values - each.values[0], np.arange(each.values.size))
        return has_unit, bool(_DELAY.search(each.column.name)), is_even(each.values), not is_index

    return max(series, key=evidence) if len(series) > 1 else None


def _chosen(
    name: str, series: list[NumericColumn], settings: Tags, width: int
) -> tuple[NumericColumn | None, np.ndarray]:
    """The column of delays, if there is one, and the counts."""
    if settings.columns:
        delays, counts = _named(series, settings.columns, width)
        return delays, np.sum([each.values for each in counts], axis=0)
    delays = _delays(series)
    others = [each for each in series if each is not delays]
    others = [each for each in others if not is_even(each.values)] or others
    return delays, _fullest(name, others).values


def _fullest(name: str, series: list[NumericColumn]) -> NumericColumn:
    """The column with the most counts, preferring whole numbers. It warns if there was a choice."""
    fullest = max(series, key=lambda each: (bool((each.values % 1 == 0).all()), each.values.sum()))
    if len(series) > 1:
        listed = ", ".join(f"{each.label} ({each.values.sum():,.0f})" for each in series[:20])
        warn(
            f"{name}: has several columns of counts: {listed}. The fullest is used, "
            f"{fullest.label}. To choose, set tags.columns."
        )
    return fullest


def _length_unit(column: Column) -> str | None:
    """The unit of length, if the column holds distances and not delays."""
    if re.fullmatch("[kcmuµμ]?m", column.unit):
        return column.unit
    match = None if column.unit else _DISTANCE.fullmatch(column.name)
    return (match[1] or "m") if match else None


def _seconds(name: str, column: Column, step: float, settings: Tags) -> float:
    """The seconds of delay in one unit of the column. A distance d is the delay 2d / c.

    If neither the file nor the user gives a unit, it is the finest in which a bin, of width `step`,
    is about 1 ps or more.
    """
    own = None
    if length := _length_unit(column):
        own = 2 * conversion(length, "m")[0] / SPEED_OF_LIGHT
    elif column.unit.lower() not in ("", "1", "ticks", "bins"):
        own = conversion(column.unit, "s")[0]
    if seconds := chosen_unit(name, own, settings.time_unit):
        return seconds
    guess = next((each for each, seconds in _UNITS.items() if step * seconds > 0.9e-12), "s")
    if guess != "s":
        warn(f'{name}: gives its delays no unit, so "{guess}" is used. Set tags.time_unit.')
    return _UNITS[guess]


def _recorded(name: str, counts: np.ndarray, start: float, step: float) -> range:
    """`recorded_bins`, with a warning if any are left out. `start` and `step` are in seconds."""
    bins = recorded_bins(counts)
    if len(bins) < counts.size:
        low, high = (1e9 * (start + step * (x - 0.5)) for x in (bins.start, bins.stop))
        warn(
            f"{name}: has counts from {low:.4g} to {high:.4g} ns, and only zeros beyond. Those "
            "are taken as not recorded, and are left out."
        )
    return bins


def _in_even_bins(
    name: str, delays: np.ndarray, counts: np.ndarray
) -> tuple[float, float, np.ndarray]:
    """The first delay, the width of a bin, and the counts in order of delay.

    A file may leave out its empty bins, which are then put back. The delay and the width come from
    a straight-line fit, since printed delays are rounded.
    """
    order = delays.argsort()
    delays, counts = delays[order], counts[order]
    bins = np.arange(delays.size)
    if not is_even(delays):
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
            f"{name}: lists only {delays.size:,} of the {int(bins[-1]) + 1:,} bins between its "
            "first delay and its last. The others are taken to have no counts."
        )
    step, start = np.polyfit(bins, delays, 1)
    return float(start), float(step), np.bincount(bins.astype(np.int64), counts)


def histogram_of(
    name: str, series: list[NumericColumn], settings: Tags, width: int, origin: float = 0.0
) -> Histogram:
    """The histogram that these columns hold.

    Args:
        name: Of the file, for messages.
        series: Its columns of numbers.
        settings: The sweep's `[tags]` table.
        width: How many columns it has, with any that are not numbers.
        origin: The delay that the columns count from, in seconds.
    """
    if not series or not FEWEST_BINS <= series[0].values.size <= _MOST_BINS:
        raise InputError(
            f"holds no histogram of {FEWEST_BINS} to {_MOST_BINS:,} bins. Give a column of delays "
            "and one of counts, with a row for each bin."
        )
    if not all(np.isfinite(each.values).all() for each in series):
        raise InputError("has a value that is NaN or inf. Correct it.")
    delays, counts = _chosen(name, series, settings, width)
    if delays is None and not settings.time_unit:
        raise InputError("has counts but no delays. Give the width of a bin as tags.time_unit.")
    column = delays.column if delays else Column.of("")
    start, step, counts = _in_even_bins(
        name, delays.values if delays else np.arange(counts.size), counts
    )
    convention, length = convention_of(column.written), _length_unit(column)
    seconds = _seconds(name, column, step, settings)
    start, step = origin + (start + step * convention.to_middle) * seconds, step * seconds
    what = f"one-way distances in {length}" if length else "delays"
    reading = f"The {what} are taken for the bins' {convention.part}."
    if length or convention.to_middle:
        warn(f"{name}: has the heading {quoted(column.written)}. {reading}")
    if settings.offset_in_ticks and not settings.time_unit and seconds != _UNITS["ps"]:
        raise InputError(
            "its delays are not in picoseconds, so a bare number in tags.offset is unclear. "
            'Give tags.offset with its unit, such as "5 ns".'
        )
    for key in ("idler_channel", "signal_channel", "reference_period"):
        if getattr(settings, key) is not None:
            warn(f"{name}: is a histogram, so tags.{key} has no effect. Remove it.")
    used = settings.model_copy(update={"format": "histogram", "time_unit": seconds})
    bins = _recorded(name, counts, start, step)
    return Histogram(
        name, counts[bins.start : bins.stop], start + step * bins.start, step, used, reading
    )


def histogram_of_curves(name: str, curves: list[SavedCurve], settings: Tags) -> Histogram:
    """The histogram of an instrument's file: its fullest curve, or the sum of those asked for.

    `tags.columns` names them as "curve 1", "curve 2" and so on.
    """
    series = [
        NumericColumn(Column.of(f"curve {place}"), curve.counts.astype(float), place)
        for place, curve in enumerate(curves, 1)
    ]
    if not series:
        raise InputError(
            "has no decay curve, and an FCS, FIDA or MCS trace is not a histogram of delays. "
            "Save the decay."
        )
    if settings.columns:
        wanted = {Column.of(each).name for each in settings.columns}
        if len(picked := [each for each in series if each.column.name in wanted]) < len(wanted):
            raise InputError(
                f"has {len(series)} curves, and tags.columns is {quoted(list(settings.columns))}. "
                'Name them as in ["curve 1"].'
            )
    else:
        picked = [_fullest(name, series)]
    added = [curves[each.place - 1] for each in picked]
    if len({(each.counts.size, each.step) for each in added}) > 1:
        raise InputError("the curves in tags.columns have different bins. Pick one.")
    if len({each.start for each in added}) > 1:  # their sum would have steps in its accidentals
        starts = ", ".join(f"{1e9 * each.start:g}" for each in added)
        raise InputError(
            f"the curves in tags.columns start at different delays ({starts} ns), so they cannot "
            "be added. Pick one, or several with the same offset."
        )
    step = chosen_unit(name, added[0].step, settings.time_unit)
    total = picked[0]._replace(values=np.sum([each.values for each in picked], axis=0))
    used = settings.model_copy(update={"columns": None, "time_unit": step})
    found = histogram_of(name, [total], used, 1, float(added[0].start))
    syncs = [float(each.syncs) for each in added]
    return replace(
        found,
        settings=found.settings.model_copy(update={"columns": settings.columns}),
        syncs=sum(syncs) if min(syncs) > 0 else None,
    )
