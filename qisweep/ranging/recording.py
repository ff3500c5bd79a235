"""A file of time tags becomes two click streams on one grid of shots."""

import contextlib
import errno
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._errors import InputError, RunError, warn
from .click_file import ClickFile
from .clock import Clock
from .plan import Plan
from .tag_reading import read_tags

_MOST_STRADDLE = 0.25


@dataclass(frozen=True)
class Recording:
    idler: ClickFile
    signal: ClickFile
    first: int  # the shot of the first tag
    shots: int  # from there to the last
    delays: np.ndarray  # the shot, after the idler's, in which a return from each distance falls


def _delays(plan: Plan, clock: Clock) -> np.ndarray:
    exact, whole = plan.distances / plan["range_resolution"], plan["delay_shots"].astype(np.int64)
    if clock.guard is not None:
        return np.maximum(whole, np.floor(exact + clock.guard).astype(np.int64))
    if (astride := exact - whole > _MOST_STRADDLE).any():
        warn(
            f"the tags show no sharp pulses, so a return from {plan.distances[astride][0]:g} m is "
            "split over two delay bins, and may be missed. Inspect multiples of "
            f"{plan['range_resolution']:.6g} m."
        )
    return whole


def _fill(plan: Plan, path: Path, idler: ClickFile, signal: ClickFile) -> Recording:
    tags = plan.sweep.tags
    assert tags is not None
    clock = Clock.of(plan.window, tags.time_unit)
    seen: set[float] = set()
    for channel, times in read_tags(path, tags.time_unit, float(clock.period)):
        if (heralds := channel == tags.idler_channel).any():
            clock = clock.aligned(times.where(heralds), plan.distances / plan["range_resolution"])
            break
    for channel, times in read_tags(path, tags.time_unit, float(clock.period)):
        seen.update(channel[:: 1 + channel.size // 1000].tolist() if len(seen) < 20 else ())
        idler.add(clock.shots(times.where(channel == tags.idler_channel)))
        returns = times.where(channel == tags.signal_channel)
        signal.add(clock.shots(returns, tags.offset / tags.time_unit))
    for key, clicks in (("idler_channel", idler), ("signal_channel", signal)):
        if not clicks.landmarks().size:
            found = ", ".join(f"{channel:g}" for channel in sorted(seen)[:20]) or "none"
            raise InputError(
                f"{path}: has no tag on channel {getattr(tags, key)}. Set tags.{key} to one of its "
                f"channels: {found}."
            )
    landmarks = np.append(idler.landmarks(), signal.landmarks())
    return Recording(
        idler, signal, int(landmarks.min()), int(np.ptp(landmarks)) + 1, _delays(plan, clock)
    )


@contextlib.contextmanager
def open_recording(plan: Plan, path: Path) -> Iterator[Recording]:
    try:
        with tempfile.TemporaryFile() as idler, tempfile.TemporaryFile() as signal:
            yield _fill(plan, path, ClickFile(idler), ClickFile(signal))
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        raise RunError(
            f"{path}: its clicks cannot be sorted in {tempfile.gettempdir()} ({error.strerror}). "
            + ("Free 8 bytes a tag there, or set TMPDIR." if full else "Set TMPDIR.")
        ) from error
