"""Files or arrays of time tags become an idler stream and a signal stream on one clock."""

import errno
import functools
import math
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import IO, Any, NamedTuple

from ..._errors import InputError, RunError, warn
from ...spec.sections import Tags, as_channels
from ...spec.text import naming, readable
from . import arrays
from .channels import DetectorChannels, in_one_file, in_own_file
from .formats import open_file
from .histograms import as_histogram
from .overlap import closing_shifts, find_overlap
from .references import from_one_start, reference_ticks
from .rollover import Unwrapper
from .sorting import Sorter
from .source import PICOSECOND, SYNC, Chunk, Histogram, Source, chosen_unit
from .stream import Span, Stream, span_of

_MOST_RATE = 1e11  # tags a second: beyond any detector, so it shows that the tick is wrong


class TaggerInput(NamedTuple):
    """One channel of the time tagger, with its clicks."""

    file: int  # counted from 1
    number: int
    stream: Stream
    is_used: bool  # as the idler or the signal


@dataclass(frozen=True)
class Recording:
    """The clicks of the idler's and the signal's detectors, while both were recording.

    Times are whole ticks, counted from `origin`. A file's own unit of time is subdivided so that a
    tick here is about a picosecond or less.
    """

    name: str
    idler: Stream
    signal: Stream
    tick: float  # seconds
    origin: int  # in ticks from the tagger's zero
    settings: Tags  # with the channels and the time unit that were used
    channels: tuple[TaggerInput, ...] = ()  # every channel in the files, used or not
    joins: tuple[int, ...] = ()  # the times at which a pause has been cut out
    against_sync: Callable[[], Histogram] | None = None  # for a T3 file: delays from its sync

    @property
    def span(self) -> Span:
        return span_of(self.idler, self.signal)

    @property
    def duration(self) -> float:
        """In seconds, without any pauses."""
        return (self.span.stop - self.span.start) * self.tick

    @property
    def grid(self) -> int:
        """The spacing, in ticks, of the delays that an idler tag and a signal tag can have.

        It is more than 1 if the tagger's resolution is coarser than the tick.
        """
        return math.gcd(self.idler.grid, self.signal.grid) or 1


def paths_of(tags: Any) -> list[Path]:
    """The files that a recording is in: one, one for each detector, or none."""
    items = tags if isinstance(tags, list | tuple) and 0 < len(tags) <= 2 else [tags]
    if isinstance(tags, dict) and tags.keys() == {"idler", "signal"}:
        items = [tags["idler"], tags["signal"]]
    are_paths = all(isinstance(item, str | PathLike) for item in items)
    return [Path(item).expanduser() for item in items] if are_paths else []


def _time_unit(name: str, source: Source, settings: Tags) -> float:
    """The seconds in the source's unit of time: the user's, or else the file's, or else 1 ps."""
    given, own = settings.time_unit, source.tick
    if settings.offset_in_ticks and not given and own not in (None, PICOSECOND):
        raise InputError(
            f"has a tick of {own:g} s, so a bare number of ticks in tags.offset is unclear. "
            'Give tags.offset with its unit, such as "5 ns".'
        )
    if not (given or own) and source.format == "qutools":
        raise InputError(
            'does not say what a tick is. Set tags.time_unit to "1 ps" for a quTAG, or to '
            '"80.955 ps" for a quTAU, an ID800 or an ID801.'
        )
    if not (given or own or source.usual_tick):
        warn(f'{name}: does not say what a tick is, so "1 ps" is used. Set tags.time_unit.')
    return chosen_unit(name, own, given) or PICOSECOND


def _read_from(name: str, source: Source) -> Iterator[Chunk]:
    """The source's chunks, with any rollover of its counter undone.

    A failure to read becomes an InputError here, so that it is not taken for a failure to write the
    temporary file.
    """
    with readable(Path(name)):
        yield from map(Unwrapper(name), source.chunks)


def _open_sources(tags: Any, settings: Tags) -> list[tuple[str, Source]]:
    paths = paths_of(tags)
    if not paths:
        with naming("tags"):
            return [("tags", arrays.from_python(tags))]
    if len(paths) == 2 and paths[0].resolve() == paths[1].resolve():
        raise InputError(f"{paths[0]}: is given twice. Give the idler's file and the signal's.")
    sources = []
    for path in paths:
        with naming(str(path)), readable(path):
            source = open_file(path, settings, is_one_of_two=len(paths) == 2)
            if not source.has_channels and len(paths) == 1:
                raise InputError(
                    "has times but no channels. Give the idler's file and then the signal's, or "
                    "one file with channel and time."
                )
            sources.append((str(path), source))
    return sources


def _on_one_clock(tags: Any, settings: Tags) -> tuple[list[tuple[str, Source]], Tags]:
    """The sources, with times that count from one start, and the settings with their time unit."""
    sources = _open_sources(tags, settings)
    (name, first), (other, last) = sources[0], sources[-1]
    if first.tick != last.tick or first.is_referenced != last.is_referenced:
        raise InputError(
            f"{name}: does not count time as {other} does: their ticks differ, or only one counts "
            "from reference events. Save both in the same way."
        )
    with naming(name):
        tick = _time_unit(name, first, settings)
        if first.is_referenced:
            again = (source for _, source in _open_sources(tags, settings))
            ticks = reference_ticks(name, again, settings.reference_period, tick)
            sources = [(each, from_one_start(source, ticks)) for each, source in sources]
        elif settings.reference_period:
            warn(
                f"{name}: has no reference events, so tags.reference_period has no effect. "
                "Remove it."
            )
    return sources, settings.model_copy(update={"time_unit": tick})


def _with_channels(settings: Tags, detectors: DetectorChannels) -> Tags:
    idler, signal = (each if len(each) > 1 else each[0] for each in detectors)
    return settings.model_copy(update={"idler_channel": idler, "signal_channel": signal})


def _from_sync(name: str, source: Source, counts: Counter[int], settings: Tags) -> Histogram:
    """The histogram of a T3 file whose sync input is the idler."""
    assert source.against_sync is not None
    if settings.idler_channel is None:
        warn(
            f"{name}: has one detector, so its sync input is taken for the idler. If that is a "
            "laser's clock, a peak shows a classical return and not photon pairs. Set "
            "tags.idler_channel = -1 to confirm the choice."
        )
    with naming(name):
        signal = in_own_file(name, counts, "signal_channel", settings)
    return replace(
        source.against_sync(signal),
        settings=_with_channels(settings, DetectorChannels((SYNC,), signal)),
    )


def _while_both_record(recording: Recording, shot: float | None) -> Recording:
    """The recording without the times at which either detector was silent.

    The rest is moved up to close the gaps. If `shot`, the length of one in seconds, is given, it is
    moved by whole shots, so that a pulsed source keeps its phase.
    """
    runs = find_overlap(recording.name, recording.idler, recording.signal, recording.tick)
    if runs == [recording.span]:
        return recording
    shifts = closing_shifts(runs, shot / recording.tick if shot else recording.grid, recording.grid)
    idler, signal = (each.moved(runs, shifts) for each in (recording.idler, recording.signal))
    if not (idler.size and signal.size):
        raise InputError(
            f"{recording.name}: one detector has no tags in the time that both were recording. "
            "Give tags from one run."
        )
    return replace(
        recording,
        idler=idler,
        signal=signal,
        channels=tuple(x._replace(stream=x.stream.moved(runs, shifts)) for x in recording.channels),
        joins=tuple(run.start - shift for run, shift in zip(runs[1:], shifts[1:], strict=True)),
    )


def _read(tags: Any, settings: Tags, file: IO[bytes], shot: float | None) -> Recording | Histogram:
    """Read the tags, sort them into the temporary `file`, and pick the two detectors."""
    if histogram := as_histogram(tags, paths_of(tags), settings):
        return histogram
    sources, settings = _on_one_clock(tags, settings)
    assert settings.time_unit is not None
    named = {*as_channels(settings.idler_channel), *as_channels(settings.signal_channel)}
    sorter, files, chosen = Sorter(file, settings.time_unit, named), [], list[tuple[int, ...]]()
    tallies = []
    for (name, source), key in zip(sources, ("idler_channel", "signal_channel"), strict=False):
        with naming(name):
            counts, streams = sorter.sorted(_read_from(name, source))
            files.append(streams)
            tallies.append(counts)
            if len(sources) == 2:
                chosen.append(
                    in_own_file(name, counts, key, settings)
                    if source.has_channels or not counts
                    else (0,)
                )
            elif source.against_sync and (
                settings.idler_channel == SYNC
                or (settings.idler_channel is None and len(counts) == 1)
            ):
                return _from_sync(name, source, counts, settings)
            else:
                chosen += in_one_file(counts, settings, source.not_detectors)
    name, detectors = sources[0][0], DetectorChannels(*chosen)
    idler, signal = [files[0][n] for n in detectors.idler], [files[-1][n] for n in detectors.signal]
    has_numbers = all(source.has_channels for _, source in sources)
    recording = Recording(
        name,
        Stream.merged(idler),
        Stream.merged(signal),
        tick=sorter.time_unit / sorter.subdivision,
        origin=(sorter.origin or 0) * sorter.subdivision,
        settings=_with_channels(
            settings, detectors if has_numbers else DetectorChannels((1,), (2,))
        ),
        channels=tuple(
            TaggerInput(index, number if has_numbers else index, stream, stream in idler + signal)
            for index, streams in enumerate(files, 1)
            for number, stream in sorted(streams.items())
        ),
        against_sync=source.against_sync
        and functools.partial(source.against_sync, {*chosen[0], *chosen[1]}),
    )
    count = sum(tallies[0][n] for n in detectors.idler)  # a stream counts equal times once
    if count > 100 + _MOST_RATE * recording.duration:
        raise InputError(
            f"{name}: has {count:,} idler tags in {recording.duration:.3g} s, so its times are "
            f"not in units of {sorter.time_unit:g} s. Set tags.time_unit."
        )
    return _while_both_record(recording, shot)


@contextmanager
def open_recording(
    tags: Any, settings: Tags, shot: float | None = None
) -> Iterator[Recording | Histogram]:
    """Open time tags or a histogram. The tags lie in a temporary file until the context ends.

    Args:
        tags: A path, a path for each detector, or arrays, as `qisweep.locate` takes them.
        settings: The sweep's `[tags]` table.
        shot: The length of a shot in seconds, if the sweep gives one.
    """
    has_file = False
    try:
        with tempfile.TemporaryFile() as file:
            has_file = True
            yield _read(tags, settings, file, shot)
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) and not error.filename
        if has_file and not is_full:
            raise RunError(f"the recording cannot be searched: {error}") from error
        raise RunError(
            f"the tags cannot be sorted in {tempfile.gettempdir()} ({error.strerror}). "
            + ("Free 16 bytes a tag there, or set" if is_full else "Set")
            + " TMPDIR to another folder."
        ) from error
