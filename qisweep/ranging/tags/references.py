"""Times that count from the last reference event, as ID Quantique's taggers can save them.

Each tag then has the index of that event and the time since it. The events are periodic, so the
time from the start is index × period + time.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..._errors import InputError, warn
from .source import Chunk, Source

_SLACK = 10  # the latest of n clicks is taken to be within this many nths of the period


def reference_ticks(name: str, sources: Iterable[Source], given: float | None, tick: float) -> int:
    """The period of the reference events, in ticks. The files do not state it.

    If the user has not `given` it, in seconds, it is estimated. The longest time after any event is
    just under the period, so the roundest number a little above that time is taken. It is 0 if each
    file has only one event, since then it is not needed.
    """
    latest, clicks, changes = 0, 0, False
    for source in sources:
        indices: set[int] = set()
        for chunk in (chunk for chunk in source.chunks if chunk.time.size):
            latest, clicks = max(latest, int(chunk.time.max())), clicks + chunk.time.size
            indices |= {int(chunk.channel[0]), int(chunk.channel[-1])}
        changes |= len(indices) > 1
    if given and round(given / tick) < latest:
        raise InputError(
            f"{name}: has a tag {latest * tick:g} s after its reference event, which is longer "
            "than tags.reference_period. Correct that key, or remove it."
        )
    if given or not changes:
        return round((given or 0) / tick)
    rounded = ((latest // 10**n + 1) * 10**n for n in range(18, -1, -1))  # upwards, coarsest first
    ticks = next(x for x in rounded if x <= (latest + 1) * (1 + _SLACK / clicks))
    warn(
        f"{name}: its times count from reference events, which are taken to be "
        f"{ticks * tick:.9g} s apart. The rates depend on that, so set tags.reference_period."
    )
    return ticks


def from_one_start(source: Source, ticks: int) -> Source:
    """The source with its times counted from reference event 0, given their period in ticks."""

    def chunks() -> Iterator[Chunk]:
        for chunk in source.chunks:
            if ticks * int(chunk.channel.max(initial=0)) >= 2**62:
                raise InputError(
                    "its reference indices are too large for its times to fit in 64 bits, so it "
                    "is probably in another format. Set tags.format."
                )
            time = chunk.time + ticks * chunk.channel.astype(np.int64)
            yield chunk._replace(channel=np.zeros(time.size, np.int8), time=time)

    return replace(source, chunks=chunks(), is_referenced=False)
