"""Files or arrays of time tags become an idler stream and a signal stream on one clock."""

import errno
import math
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._errors import InputError, RunError, warn
from ..spec.sections import Tags
from ..spec.text import readable
from . import arrays
from .formats import open_file
from .rollover import Unwrapper
from .source import Chunk, Source, coarsest_rounding
from .stream import Span, Stream

_PICOSECOND = 1e-12
_MOST_CHANNELS = 256
_MOST_RATE = 1e11  # tags a second, beyond any detector


@dataclass(frozen=True)
class Recording:
    """Times are whole ticks of about a picosecond or less, counted from `origin`."""

    name: str
    idler: Stream
    signal: Stream
    tick: float  # seconds
    origin: int  # in ticks from the tagger's zero
    settings: Tags  # with the channels and the time unit that were used

    @property
    def span(self) -> Span:
        landmarks = np.append(self.idler.landmarks(), self.signal.landmarks())
        return Span(int(landmarks.min()), int(landmarks.max()) + 1)

    @property
    def duration(self) -> float:
        return (self.span.stop - self.span.start) * self.tick

    @property
    def grid(self) -> int:
        """The ticks between the delays that a pair of tags can have."""
        return math.gcd(self.idler.grid, self.signal.grid) or 1


def paths_of(tags: Any) -> list[Path]:
    """The files that a recording is in: one, one for each detector, or none."""
    items = tags if isinstance(tags, list | tuple) and 0 < len(tags) <= 2 else [tags]
    if isinstance(tags, dict) and tags.keys() == {"idler", "signal"}:
        items = [tags["idler"], tags["signal"]]
    are_paths = all(isinstance(item, str | PathLike) for item in items)
    return [Path(item).expanduser() for item in items] if are_paths else []


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        named = (p if p.startswith(f"{name}: ") else f"{name}: {p}" for p in error.problems)
        raise InputError(*named) from None


def _time_unit(name: str, source: Source, settings: Tags) -> float:
    given, own = settings.time_unit, source.tick
    if given and own and abs(given / own - 1) > 1e-3:
        raise InputError(
            f"says that its tick is {own:g} s, but tags.time_unit is {given:g} s. Remove that key."
        )
    if settings.offset_in_ticks and not given and own not in (None, _PICOSECOND):
        raise InputError(
            f'has a tick of {own:g} s. Give tags.offset with its unit, such as "5 ns".'
        )
    if not (given or own) and source.format == "qutools":
        warn(
            f'{name}: does not say what a tick is. A quTAU\'s "81 ps" is used. Set tags.time_unit.'
        )
        return 81e-12
    if not (given or own or source.usual_tick):
        warn(f'{name}: does not say what a tick is. "1 ps" is used. Set tags.time_unit.')
    return given or own or _PICOSECOND


def _tally(channel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The channels, and how many tags each has."""
    if not channel.size or channel.min() < 0 or channel.max() > _MOST_CHANNELS:
        return np.unique(channel, return_counts=True)
    counts = np.bincount(channel)
    return np.flatnonzero(counts), counts[counts > 0]


class _Sorter:
    """Sorts tags into a stream for each channel, in ticks fine enough to hold any decimals."""

    def __init__(self, file: IO[bytes], time_unit: float, wanted: set[int | None]) -> None:
        self._file, self._wanted = file, wanted
        self.time_unit = time_unit
        self.subdivision = max(round(time_unit / _PICOSECOND), 1)
        self.origin: int | None = None  # in the source's own unit
        self.counts: Counter[int] = Counter()
        self.streams: dict[int, Stream] = {}

    def _ticks(self, whole: np.ndarray, part: np.ndarray | None) -> np.ndarray:
        if self.origin is None:
            self.origin = int(whole[0])
        reach = max(int(whole.max()) - self.origin, self.origin - int(whole.min()))
        if reach * self.subdivision > 2**61:
            raise InputError("its times span too long a time. Check tags.time_unit.")
        ticks = (whole - self.origin) * self.subdivision
        if part is None:
            return ticks
        return ticks + np.floor(part * self.subdivision + 1e-2).astype(np.int64)

    def add(self, chunk: Chunk) -> None:
        if chunk.rounding > coarsest_rounding(self.time_unit):
            raise InputError("time is in floats too coarse for these values. Save it as int64.")
        channels, counts = _tally(chunk.channel)
        self.counts.update(dict(zip(channels.tolist(), counts.tolist(), strict=True)))
        if len(self.counts) > _MOST_CHANNELS and None in self._wanted:
            raise InputError(
                f"has over {_MOST_CHANNELS} channels, so its columns or its format are misread. "
                "Set tags.columns or tags.format."
            )
        for channel in channels.tolist():
            if channel in self._wanted or None in self._wanted:
                own = np.flatnonzero(chunk.channel == channel)
                part = None if chunk.part is None else chunk.part[own]
                stream = self.streams.setdefault(channel, Stream(self._file))
                stream.add(self._ticks(chunk.time[own], part))


def _choose_channels(counts: Counter[int], settings: Tags, syncs: tuple[int, ...]) -> list[int]:
    """The idler's and the signal's: as named, or else 1 and 2, or else the only two."""
    named = {"idler_channel": settings.idler_channel, "signal_channel": settings.signal_channel}
    usual = [default if n is None else n for default, n in enumerate(named.values(), 1)]
    if usual[0] != usual[1] and all(channel in counts for channel in usual):
        return usual
    detectors = sorted(set(counts) - set(syncs))
    detectors = detectors if len(detectors) > 1 else sorted(counts)  # a detector on the sync input
    spare = [channel for channel in detectors if channel not in named.values()]
    if len(spare) == list(named.values()).count(None):
        chosen = [spare.pop(0) if n is None else n for n in named.values()]
        if all(channel in counts for channel in chosen):
            return chosen
    listed = [f"{channel} ({counts[channel]:,} tags)" for channel in sorted(counts)[:20]]
    lacking = next((channel for channel in usual if channel not in counts), usual[0])
    fix = "Set tags.idler_channel and tags.signal_channel to two of them."
    raise InputError(
        f"has no tag on channel {lacking}. Its channels are: {', '.join(listed) or 'none'}. "
        + (fix if len(counts) > 1 else "Give a recording of both detectors.")
    )


def _read_from(name: str, source: Source) -> Iterator[Chunk]:
    """A failure to read is told apart from one to write the temporary file."""
    with readable(Path(name)):
        yield from map(Unwrapper(name), source.chunks)


def _open_sources(tags: Any, settings: Tags) -> list[tuple[str, Source]]:
    paths = paths_of(tags)
    if not paths:
        with _naming("tags"):
            return [("tags", arrays.from_python(tags))]
    if len(paths) == 2 and paths[0].resolve() == paths[1].resolve():
        raise InputError(f"{paths[0]}: is given twice. Give the idler's file and the signal's.")
    sources = []
    for path in paths:
        with _naming(str(path)), readable(path):
            source = open_file(path, settings)
            if source.has_channels and len(paths) == 2:
                raise InputError("has channels of its own. Give it alone.")
            if not source.has_channels and len(paths) == 1:
                raise InputError(
                    "has times but no channels. Give the idler's file and then the signal's, or "
                    "one file with channel and time."
                )
            sources.append((str(path), source))
    return sources


def _read(tags: Any, settings: Tags, file: IO[bytes]) -> Recording:
    sources = _open_sources(tags, settings)
    name, first = sources[0]
    if len(sources) == 2:
        settings = settings.model_copy(update={"idler_channel": 1, "signal_channel": 2})
        if sources[1][1].tick != first.tick:
            raise InputError(f"{name}: has another unit than {sources[1][0]}. Convert one.")
    with _naming(name):
        wanted = {settings.idler_channel, settings.signal_channel}
        sorter = _Sorter(file, _time_unit(name, first, settings), wanted)
    for number, (each_name, source) in enumerate(sources, 1):
        with _naming(each_name):
            for chunk in _read_from(each_name, source):
                sorter.add(
                    chunk if source.has_channels else chunk._replace(channel=chunk.channel + number)
                )
    with _naming(name):
        idler, signal = _choose_channels(sorter.counts, settings, first.not_detectors)
    used = {"idler_channel": idler, "signal_channel": signal, "time_unit": sorter.time_unit}
    recording = Recording(
        name,
        sorter.streams[idler],
        sorter.streams[signal],
        tick=sorter.time_unit / sorter.subdivision,
        origin=(sorter.origin or 0) * sorter.subdivision,
        settings=settings.model_copy(update=used),
    )
    if (count := sorter.counts[idler]) > 100 + _MOST_RATE * recording.duration:
        raise InputError(
            f"{name}: has {count:,} idler tags in {recording.duration:.3g} s, so its times are "
            f"not in units of {sorter.time_unit:g} s. Set tags.time_unit."
        )
    return recording


@contextmanager
def open_recording(tags: Any, settings: Tags) -> Iterator[Recording]:
    try:
        with tempfile.TemporaryFile() as file:
            yield _read(tags, settings, file)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        raise RunError(
            f"the tags cannot be sorted in {tempfile.gettempdir()} ({error.strerror}). "
            + ("Free 16 bytes a tag there, or set TMPDIR." if full else "Set TMPDIR.")
        ) from error
