"""What every reader of time tags returns, and the tools that the readers share.

A *tag* records one click: the channel of the time tagger that saw it, and its time in *ticks*, the
file's own unit of time.
"""

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._errors import warn
from ...spec.sections import Tags
from ...spec.text import SAMPLE_BYTES

PICOSECOND = 1e-12
SYNC = -1  # the channel given to a sync input, which has no number in a file
CHUNK = 1 << 20  # tags read at once
_MOST_CHANNELS = 64  # different values in a column that is taken for the channels


class Chunk(NamedTuple):
    """Some consecutive tags, in the order in which they were stored."""

    channel: np.ndarray
    time: np.ndarray  # whole ticks, as int64
    part: np.ndarray | None = None  # the fraction of a tick beyond them, if the file has decimals
    rounding: float = 0.0  # the ticks by which floats or dropped digits may have moved a time


@dataclass(frozen=True)
class Source:
    """A file or an array of tags. Its chunks can be read only once."""

    format: str
    chunks: Iterable[Chunk]
    tick: float | None = None  # in seconds, if the source says
    usual_tick: bool = False  # whether an unstated tick is taken as 1 ps with no warning
    has_channels: bool = True  # if not, it is one detector's, and its channel is 0
    not_detectors: tuple[int, ...] = ()  # channels that carry a laser's sync
    # Whether a time counts from the last reference event, whose index is in the channel's place.
    is_referenced: bool = False
    # A T3 file has no tags for its sync input. This gives some channels' delays from it.
    against_sync: Callable[[Collection[int]], "Histogram"] | None = None


@dataclass(frozen=True, eq=False)
class Histogram:
    """The number of pairs of clicks in each of a row of equal bins of delay, in seconds."""

    name: str
    counts: np.ndarray
    start: float  # the centre of the first bin
    step: float
    settings: Tags = field(default_factory=Tags)  # with the time unit that was used
    convention: str = ""  # how its file's delays were read, as a sentence
    syncs: float | None = None  # the sync events that it sums over, if its file says


def chosen_unit(name: str, own: float | None, given: float | None) -> float | None:
    """The seconds in a file's unit of time: the user's `given` one, or else the file's `own`."""
    if own and given and abs(given / own - 1) > 1e-3:
        warn(
            f"{name}: says that its unit of time is {own:g} s, but tags.time_unit is used, which "
            f"is {given:g} s. If the file is right, remove that key."
        )
    return given or own


def role(heading: str) -> str | None:
    """What a column or an array by this name holds: "channel", "time", or None if it is neither."""
    name = re.sub(r"[\W_]+", "", heading.lower())
    if re.fullmatch(r"(ch|chan|channel|detector|det|input)(s|id|no|nr|num|number)?", name):
        return "channel"
    if re.fullmatch(r"(time|timestamp|timetag|arrivaltime|stamp|tag|tick)s?|ts", name):
        return "time"
    return None


def could_be_channels(column: np.ndarray) -> bool:
    """Whether the column has only a few different values, all small and whole, unlike times."""
    values = np.unique(column[:CHUNK])
    if values.dtype.kind not in "iuf" or values.size > _MOST_CHANNELS:
        return False
    return bool((np.abs(values) < 1000).all() and (values % 1 == 0).all())


def is_rising(times: np.ndarray) -> bool:
    """Whether these could be a tagger's times, which are in order but for a few."""
    return times.size >= 16 and bool(np.mean(times[1:] >= times[:-1]) > 0.9 and np.ptp(times))


def sample_of(path: Path) -> bytes:
    """The start of a file, by which its format is told."""
    with path.open("rb") as file:
        return file.read(SAMPLE_BYTES)


def records(path: Path, dtype: np.dtype, start: int = 0) -> Iterator[np.ndarray]:
    """A binary file's records from the byte `start`, a chunk at a time."""
    with path.open("rb") as file:
        file.seek(start)
        while data := file.read(CHUNK * dtype.itemsize):
            count, rest = divmod(len(data), dtype.itemsize)
            if rest:
                warn(
                    f"{path}: ends in the middle of a record, which is left out. If the file "
                    "should be longer, copy it again."
                )
            yield np.frombuffer(data, dtype, count)


def warn_if_short(path: Path, found: int, promised: float, what: str) -> None:
    """Warn if a file has fewer records or bins than its header promises."""
    if found < promised:
        warn(
            f"{path}: is cut short, with {found:,} of its {promised:,.0f} {what}. Those are read. "
            "To get the rest, copy the file again."
        )


def first_records(head: bytes, dtype: np.dtype) -> np.ndarray:
    """The whole records in the first bytes of a file."""
    return np.frombuffer(head, dtype, len(head) // dtype.itemsize)


def coarsest_rounding(tick: float) -> float:
    """The most ticks by which a time may have been rounded and still be used.

    That is 100 ps, or one tick if that is longer. A `tick` of 1 µs or more is a unit for writing
    decimals in and no tagger's resolution, so there it is always 100 ps.
    """
    return max(1e-10 / tick, float(tick < 1e-6))
