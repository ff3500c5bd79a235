"""The columns of a laboratory's table that hold what was measured, as opposed to what was set."""

from typing import NamedTuple

from .records import Domain, Parameter


class Counter(NamedTuple):
    """One of a laboratory's three counters: of idler singles, signal singles or coincidences."""

    counts: str  # the name of its column of counts
    rate: str  # the name of its column of rates, and of the output that predicts them
    meaning: str
    words: tuple[str, ...]  # the words by which a column's heading may name it


COUNTERS = IDLER, SIGNAL, BOTH = (
    Counter("idler_counts", "idler_rate", "idler singles", ("idler", "herald", "heralds")),
    Counter("signal_counts", "signal_rate", "signal singles", ("signal",)),
    Counter(
        "coincidences", "coincidence_rate", "coincidences", ("coincidences", "coincidence", "coinc")
    ),
)
DURATION = Parameter(
    "duration", "time for which a row was counted", unit="s", domain=Domain(0, open=True)
)
# A bare "time" is not among these, since it may say when a row was taken.
DURATION_HEADINGS = "integration_time", "acquisition_time", "counting_time", "measurement_time"
MEASURED = (
    DURATION,
    *(Parameter(x.counts, x.meaning, domain=Domain(0, whole=True)) for x in COUNTERS),
    *(Parameter(x.rate, f"rate of {x.meaning}", unit="s-1", domain=Domain(0)) for x in COUNTERS),
)
# The model's parameters that a fit must treat specially.
SHOT = "window"  # the length of a shot, which turns a duration into a number of shots
CHANNELS = "spectral_channels"
AFTERPULSES = "afterpulse_idler", "afterpulse_signal"
STEPPED = "dead_time_idler", "dead_time_signal"  # with pulses, the counts change with them in steps
