"""What a run says while it works, and when it ends.

Two tests drive the bar itself, since a real run cannot be made to take a chosen time.
"""

import pytest
from helpers import SWEEPS, cli

from qisweep import _progress


def shown(monkeypatch, total, steps):
    """The texts of a bar whose count grows by so much at each of these times."""
    texts, clock = [], [0.0]
    monkeypatch.setattr(_progress.time, "monotonic", lambda: clock[0])
    monkeypatch.setattr(_progress._Console, "show", lambda *given: texts.append(given[-1]))
    with _progress.progress_bar(True, total, "points") as advance:
        for clock[0], count in steps:
            advance(count)
    return texts


def test_the_time_left_leaves_out_compiling(monkeypatch):
    assert shown(monkeypatch, 1000, [(30, 1), (40, 111), (120, 888)]) == [
        "0% of 1,000 points, compiling",
        "0% of 1,000 points, 30.0 s",
        "11% of 1,000 points, 40.0 s, 80 s left",
        "100% of 1,000 points, 120.0 s",
    ]


def test_a_few_points_have_no_bar(monkeypatch):
    assert shown(monkeypatch, 6, [(30, 6)]) == []


@pytest.mark.exhaustive
def test_the_demo_ends_with_what_it_found_and_no_warning():
    done = cli("run", SWEEPS / "advantage_map.toml")
    assert "warning" not in done.stderr and "compiling" in done.stderr
    assert "advantage runs from 1 to" in done.stdout
    assert "greatest at n_signal = 0.001, " in done.stdout
