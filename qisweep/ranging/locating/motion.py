"""Finds objects that move at a steady radial speed.

`tracks` finds the best straight track. The signal's clicks are then shifted in time so that an
object on that track stands still, and the shifted recording is surveyed as any other is. The
p-value allows for every track that might have been chosen. The clicks of that peak are then
removed, and the search is repeated for the next object.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._errors import InputError, warn
from ..tags.recording import Recording
from .peaks import HALF_LIGHT_SPEED, Peak
from .search import PeakQuery
from .survey import Survey
from .tracks import Track, TrackSearch, fitted

_MOST_OBJECTS = 8  # tracks that are followed in one recording
_LONGEST_TRAVEL = 1000.0  # metres between the ends of the two extreme tracks


class Speeds(NamedTuple):
    """A range of radial speeds in m/s, where positive is away from the lidar."""

    least: float
    most: float


def _held_still(recording: Recording, track: Track) -> Recording:
    """The recording as it would be if the object on the track had stayed where it began.

    A photon sent at the time t returns late by s·t, where s is the migration over the duration. So
    a click at t′ after the first return is moved back by t′·s/(1 + s), in whole ticks.
    """
    span, grid = recording.span, recording.grid
    slope = track.migration / recording.duration
    start = span.start + round((track.delay + recording.settings.offset) / recording.tick)

    def shifted(times: np.ndarray) -> np.ndarray:
        return times - grid * np.round((times - start) * slope / (1 + slope) / grid).astype(int)

    return replace(recording, signal=recording.signal.mapped(shifted), channels=())


def _without(recording: Recording, track: Track, earliest: float, latest: float) -> Recording:
    """The recording without the signal clicks that pair with a herald along the track.

    The band that is removed starts at the delays from `earliest` to `latest`, in seconds.
    """
    start, offset = recording.span.start, recording.settings.offset
    slope = track.migration / recording.duration
    low, high = (round((each + offset) / recording.tick) for each in (earliest, latest))

    def unpaired(times: np.ndarray) -> np.ndarray:
        still = times - np.round((times - start - low) * slope / (1 + slope)).astype(int)
        heralds = recording.idler.between(still[0] - high, still[-1] - low + 1)
        return times[heralds.searchsorted(still - high) == heralds.searchsorted(still - low)]

    return replace(recording, signal=recording.signal.mapped(unpaired))


def _on_track(peak: Peak, track: Track, duration: float) -> Peak:
    """The peak with its track's speed.

    The peak's delay is that at the start, half a recording from where the track is best known. So
    half the migration's error is added to its own.
    """
    to_speed = HALF_LIGHT_SPEED / duration
    return peak._replace(
        error=float(np.hypot(peak.error, track.migration_error / 2)),
        speed=track.migration * to_speed,
        speed_error=track.migration_error * to_speed,
    )


def _check(recording: Recording, speeds: Speeds) -> None:
    """Refuses a recording with pauses, or with too many tracks to search."""
    if recording.joins:
        raise InputError(
            f"{recording.name}: has pauses, and a moving object cannot be followed across one. "
            "Give one unbroken part of the recording, or remove ranging.radial_speed."
        )
    if (travel := (speeds.most - speeds.least) * recording.duration) > _LONGEST_TRAVEL:
        raise InputError(
            f"{recording.name}: lasts {recording.duration:.3g} s, in which objects at the speeds "
            f"of ranging.radial_speed could move {travel:,.0f} m apart. The limit is "
            f"{_LONGEST_TRAVEL:,.0f} m. Give a shorter recording or lower speeds."
        )


def _warn_of_limits(name: str, objects: list[Peak], speeds: Speeds) -> None:
    """Warns of each object whose speed is over three standard errors outside those asked for."""
    asked = f"the {speeds.least:g} to {speeds.most:g} m/s of ranging.radial_speed"
    for peak in objects:
        slack = 3 * peak.speed_error
        if not min(speeds.least, 0) - slack <= peak.speed <= max(speeds.most, 0) + slack:
            warn(
                f"{name}: an object seems to move at {peak.speed:.3g} m/s, beyond the speeds that "
                f"were searched, so it may be faster still. Widen {asked}."
            )
        elif not speeds.least - slack <= peak.speed <= speeds.most + slack:
            warn(
                f"{name}: the object at {peak.delay * HALF_LIGHT_SPEED:.4g} m is slower than "
                f"{asked}. Speeds down to zero are always searched, so check that it is the object "
                "that you meant."
            )


def follow(recording: Recording, query: PeakQuery, speeds: Speeds) -> Survey:
    """Searches for moving objects. Speeds down to zero are always included.

    Returns:
        The survey along the nearest object's track, with the objects of all the tracks as its
        findings. If no track holds an object, it is the survey of the clicks as recorded.
    """
    searched = Speeds(min(speeds.least, 0), max(speeds.most, 0))
    _check(recording, searched)
    least, most = (each * recording.duration / HALF_LIGHT_SPEED for each in searched)
    query = query._replace(migration=most - least)
    static = Survey(recording, query)
    tracks = TrackSearch(static.search, least, most)
    remaining, found = recording, dict[Peak, Survey]()
    for _ in range(_MOST_OBJECTS):
        track = fitted(remaining, tracks.best(remaining))
        survey = Survey(_held_still(remaining, track), query)
        fine, start = survey.correlation, track.delay - track.migration / 2
        low, high = fine.bin(start + 2 * track.width * np.array([-1, 1]))
        extents = (profile.extent for profile in survey.measurement.profiles.values())
        # The bins of the peak that lies on the track. If there is none, the search is over.
        taken = next((x for x in extents if x.start <= high and low < x.stop), None)
        if taken is None:
            static.findings.least_p_value = survey.findings.least_p_value
            break
        earliest, latest = fine.delay(np.array([taken.start, taken.stop])).tolist()
        for peak in (x for x in survey.findings.objects if earliest <= x.delay <= latest):
            found[_on_track(peak, track, recording.duration)] = survey
        if not (remaining := _without(remaining, track, earliest, latest)).signal.size:
            break
    if not found:
        if tracks.bin > 1e-9 and not static.findings.objects:
            warn(
                f"{recording.name}: a moving object has so many possible tracks that they were "
                f"searched in bins of {tracks.bin * 1e9:.2g} ns, in which a weak, sharp peak can "
                "be missed. Give a shorter recording, lower speeds or a narrower search."
            )
        return static
    objects = sorted(found)
    _warn_of_limits(recording.name, objects, speeds)
    nearest = found[objects[0]]
    nearest.findings = replace(static.findings, objects=objects, broad=[], outside=[])
    nearest.static = static
    return nearest
