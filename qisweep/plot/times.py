"""The outputs that say how long a detection takes, or how far it reaches.

Each name here is a stem, to which an output adds `_qi` or `_ci`. Where a result has several, a
figure or a sentence uses the one that is listed first.
"""

TIMES = "time_to_detect", "time", "shots_to_detect", "shots_exact", "shots"
# A range is the distance at which its time equals the time budget.
RANGE_OF_TIME = {"time_to_detect": "range_to_detect", "time": "max_range"}
RANGES = tuple(RANGE_OF_TIME.values())


def range_of(time: str) -> str | None:
    """The range output that goes with a time output, such as max_range_qi with time_qi."""
    stem, _, protocol = time.rpartition("_")
    return f"{RANGE_OF_TIME[stem]}_{protocol}" if stem in RANGE_OF_TIME else None
