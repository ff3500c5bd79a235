"""What the reader makes of a sweep, where no result would show it.

These tests look inside. An optimisation shows its bounds only after it has been compiled and run,
the fuzzing reads hundreds of files of every kind, and the rest measure or fake the memory, or
compare a table of units with pint's.
"""

import datetime
import re
import tracemalloc
import warnings

import astropy.units as u
import numpy as np
import pandas as pd
import pint
import pytest
from helpers import SWEEPS, close, write
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import qisweep
from qisweep.running.sources import read_sweep
from qisweep.spec import frames
from qisweep.spec.units import _common_units


def read_cases(text):
    light = {"n_signal": 0.02, "n_background": 0.05}
    return read_sweep({"cases": write("points.csv", text), "parameters": light})


def test_units_reach_bounds_constraints_and_rangefinding():
    link = {"n_signal": 0.1, "n_background": 0.1}
    problem = {
        "minimise": "window",
        "free": {"window": [np.timedelta64(2, "ns"), 1 * u.us]},
        "constraints": {"time_qi": {"max": datetime.timedelta(milliseconds=10)}},
    }
    read = read_sweep({"parameters": link | {"xi": 0.1}, "optimise": problem}).optimisation
    assert read.free == (("window", 2e-9, 1e-6),) and read.constraints[0].high == 0.01
    ranging = {"distances": [0.5] * u.km, "target": pint.Quantity(0.5, "km")}
    tags = {"offset": pd.Timedelta(2, "ms")}
    sweep = read_sweep({"parameters": link | {"window": 1}, "ranging": ranging, "tags": tags})
    assert (sweep.ranging.distances, sweep.ranging.target, sweep.tags.offset) == ((500,), 500, 2e-3)


def test_the_units_that_are_converted_without_pint_agree_with_it():
    registry = pint.UnitRegistry()
    for (unit, target), scale in _common_units().items():
        written, wanted = (re.sub(r"(?<=[a-z])(-?\d)", r"^\1", x) for x in (unit, target))
        expected = registry.Quantity(1, re.sub("^/", "1/", written)).to(wanted).magnitude
        assert scale == pytest.approx(expected, rel=1e-14, abs=0), unit


@pytest.mark.long
def test_a_large_table_is_read_in_a_few_times_its_size(monkeypatch):
    rows = 60_000
    distances = np.random.default_rng(0).uniform(1, 2, rows).round(4)
    text = "site,distance,eta_idler (%)\n" + "".join(
        f"s{i},{x} km,50\n" for i, x in enumerate(distances)
    )
    read_cases("distance\n3 km\n")
    tracemalloc.start()
    sweep = read_cases(text)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    close(sweep.parameters["distance"].data, 1000 * distances, 1e-15)
    assert sweep.labels["site"].data[-1] == f"s{rows - 1}" and peak < 8 * len(text)
    with pytest.raises(qisweep.InputError, match=f"line {rows + 2}: distance: 'far' is not"):
        read_cases(text + "last,far,50\n")
    monkeypatch.setattr(frames, "free_memory", lambda: 4 * len(text))
    with pytest.raises(qisweep.InputError, match=r"points\.csv: takes about .* of memory"):
        read_cases(text)


def test_an_optimisation_may_be_spelt_loosely():
    problem = {"maximize": "Advantage", "free": {"N_Signal": ["1e-4", 1]}}
    read = read_sweep({"parameters": {"n_background": 1, "xi": 0.1}, "optimize": problem})
    assert read.optimisation.maximise and read.optimisation.free == (("n_signal", 1e-4, 1),)


def test_the_bounds_of_an_own_parameter_take_the_si_form_of_their_unit():
    def travelled(speed, delay):
        return speed * delay

    problem = {"maximise": travelled, "free": {"delay": ["1 ms", "2 ms"]}}
    sweep = read_sweep({"parameters": {"speed": 1}, "optimise": problem})
    assert sweep.optimisation.free == (("delay", 1e-3, 2e-3),)
    assert sweep.catalogue["delay"].unit == "s"


EXAMPLES = [path.read_text(encoding="utf-8") for path in sorted(SWEEPS.glob("*.toml"))]
VALUES = [
    "nan",
    "-1",
    "0",
    "1e999",
    "[]",
    "{}",
    "[[1]]",
    "true",
    "''",
    "'1 m'",
    "1979-05-27",
    "[1, 'a']",
    "{ a = 1 }",
    "[{}]",
    "'\\'",
    '"\\u0000"',
]


@st.composite
def mangled(draw):
    lines = draw(st.sampled_from(EXAMPLES)).splitlines()
    for _ in range(draw(st.integers(1, 3))):
        i, junk = (
            draw(st.integers(0, len(lines) - 1)),
            draw(st.sampled_from(VALUES) | st.text(max_size=8)),
        )
        pieces = re.split(r"""('[^']*'|"[^"]*"|[\w.-]+)""", lines[i])
        pieces[draw(st.integers(0, len(pieces) - 1))] = junk
        key = draw(
            st.sampled_from(
                ["cases", "title", "outputs", "model", "ranging", "optimise", "tags", "free"]
            )
        )
        options = [
            "".join(pieces),
            f"{lines[i].partition('=')[0]}= {junk}",
            f"{key} = {junk}",
            "",
            draw(st.sampled_from(lines)),
        ]
        lines[i] = draw(st.sampled_from(options))
    return "\n".join(lines).encode()


@pytest.mark.long
@settings(max_examples=600, suppress_health_check=[HealthCheck.too_slow])
@given(mangled() | st.binary(max_size=60))
def test_any_text_ends_in_a_sweep_or_a_clear_error(content):
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        try:
            assert read_sweep(write("any.toml", content)).points >= 1
        except qisweep.InputError as error:
            assert error.problems and all(
                re.match(r"any.toml: .*[.?]$", p, re.DOTALL) for p in error.problems
            )
