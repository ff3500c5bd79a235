"""The features check one another, on sweeps that are drawn from the declarations."""

import re
import warnings
from contextlib import contextmanager, suppress

import drawing
import enumeration
import numpy as np
import oracle
import pandas as pd
import pytest
import xarray as xr
from helpers import exactly_at_cases

import qisweep
from qisweep.model.choices import CHOICES
from qisweep.quantities import OUTPUTS, PARAMETERS, Output, requirements
from qisweep.quantities.built_in import STEPS


@contextmanager
def messages():
    said = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", qisweep.SweepWarning)
        try:
            yield said
        except qisweep.InputError as error:
            said.append(str(error))
    said += [str(each.message) for each in caught]


def assert_same(found, expected, outputs, how):
    for name in outputs:
        rtol, atol = drawing.tolerance(name)
        values = found[name].transpose(*expected[name].dims).astype(float)
        np.testing.assert_allclose(values, expected[name], rtol, atol, err_msg=f"{name} {how}")


def test_every_parameter_has_a_typical_range_inside_its_domain():
    for each in PARAMETERS.values():
        ends = np.array([each.typical.low, each.typical.high])
        assert (each.domain.contains(ends) & each.plausible.contains(ends)).all(), each.name


@pytest.mark.parametrize("seed", drawing.seeds(quick=1, exhaustive=12))
def test_a_point_is_the_same_however_it_is_asked_for(seed):
    drawn = drawing.draw(seed, costly=seed % 40 == 9)
    outputs, rng = drawn.outputs, drawn.rng
    axes = rng.choice(drawn.given, min(2, len(drawn.given)), replace=False).tolist()
    given = drawn.point() | {name: np.unique(drawn.values(name, 4)) for name in axes}
    if "gate" in given and given.keys() & {"window", "rep_rate"}:
        given["gate"] = given["gate"] * 0.999
    tables = {"outputs": outputs, "model": drawn.model, "parameters": given}
    grid = qisweep.run(tables)

    def check(found, how, expected=grid):
        assert_same(found, expected, outputs, how)
        assert (found.status == expected.status).all(), how

    index = {name: rng.integers(given[name].size) for name in axes}
    point = given | {name: given[name][at] for name, at in index.items()}
    check(qisweep.evaluate(outputs=outputs, **drawn.model, **point), "alone", grid.isel(index))

    rows = grid.stack(case=axes).reset_index("case")
    frame = pd.DataFrame({name: rows[name].values for name in axes} | drawn.model)
    frame.to_csv("cases.csv", index=False)
    fixed = {name: value for name, value in given.items() if name not in axes}
    for cases in (frame, "cases.csv"):
        check(qisweep.evaluate(outputs=outputs, cases=cases, **fixed), "as a case", rows)

    check(qisweep.run(tables, chunks={axes[0]: 3}).compute(), "lazily")

    reduced = qisweep.run(tables | {"reduce": {"over": axes[:1], "by": ["max"]}})
    greatest = {name: reduced[f"{name}_max"] for name in outputs}
    assert_same(greatest, grid[outputs].max(axes[0]), outputs, "reduced")

    check(qisweep.run(tables, "stored.nc"), "stored")
    parts = [qisweep.run(tables | {"parameters": given | {axes[0]: x}}) for x in given[axes[0]]]
    with messages() as said:
        check(qisweep.run("stored.nc"), "repeated")
        check(qisweep.run(xr.concat(parts, axes[0], data_vars="all")), "joined")
        xr.testing.assert_allclose(qisweep.run(reduced), reduced)
    assert not [
        each for each in said if not re.search("no effect| points |default area|a cost", each)
    ]

    used = requirements(outputs, given, drawn.model).given
    if names := [name for name in fixed if name in used]:
        name = drawn.one_of(names)
        others = {"parameters": {n: value for n, value in given.items() if n != name}}
        found = qisweep.run(tables | others, functions={name: lambda: given[name]})
        check(found, f"with a function for {name}")


def _is_sensitive(output):
    """With an ideal idler a quiet shot has no photons, so that nothing changes its clicks."""
    return output.dtype == "float" and output.name != "p_noncoincidence"


def _is_named(name, said):
    return any(re.search(rf"\b{name}\b", each) for each in said if " points " not in each)


@pytest.mark.parametrize("seed", drawing.seeds(quick=2, long=4, exhaustive=18))
def test_changing_an_input_changes_the_result_or_draws_a_message(seed):
    drawn = drawing.draw(seed, 1, seed % 40 == 9, _is_sensitive)
    [output, *_], bases = drawn.outputs, 12
    points = {name: drawn.values(name, 2 * bases) for name in drawn.given}
    if "gate" in points:
        points["gate"] = points["gate"] * 0.999

    def computed(model, **changes):
        given = {name: x for name, x in (points | changes).items() if x is not None}
        arrays = {name: xr.DataArray(x, dims="case") for name, x in given.items()}
        found = None
        with messages() as said:
            found = qisweep.evaluate(outputs=output, **model, **arrays)[output].values
        return found, said

    before, said = computed(drawn.model)
    if np.unique(before[np.isfinite(before)]).size < bases // 2:
        pytest.skip(f"{output} has no value here, or is saturated")

    def is_same(after):
        return after is not None and np.allclose(after, before, 1e-13, 0, equal_nan=True)

    # A band's spread in time, which is under a thousandth of these windows, loses no photon.
    is_spread = drawn.model["statistics"] == "poisson"
    for name in (name for name in drawn.given if not (is_spread and name == "source_bandwidth")):
        after, _ = computed(drawn.model, **{name: np.roll(points[name], 1)})
        if is_same(after) and not _is_named(name, said):  # as a gate may act just by being there
            after, _ = computed(drawn.model, **{name: None})
            assert not is_same(after), (output, name, drawn.model, drawn.given)
    for name, values in CHOICES.items():
        others = [value for value in values if value != drawn.model[name]]
        changes = [computed(drawn.model | {name: value}) for value in others]
        is_named = _is_named(name, said) or any(_is_named(name, told) for _, told in changes)
        assert is_named or not all(is_same(x) for x, _ in changes), (output, name, drawn.model)


@pytest.mark.parametrize("seed", drawing.seeds(long=2, exhaustive=3))
def test_an_optimum_is_no_worse_than_a_dense_scan(seed):
    drawn = drawing.draw(seed, is_wanted=lambda output: output.differentiable)
    objective, limited = drawn.outputs[:2]
    used = requirements([objective], drawn.given, drawn.model).given
    free = drawn.one_of(sorted(name for name in used if PARAMETERS[name].differentiable) or [None])
    if free is None:
        pytest.skip(f"{objective} has no parameter to free")
    axis, fixed = drawing.along(free, np.linspace(0, 1, 1000)), drawn.point()
    del fixed[free]
    for name in list(fixed)[:2]:
        fixed[name] = xr.DataArray(drawn.values(name, 4), dims="case")
    scan = qisweep.evaluate(outputs=[objective, limited], **drawn.model, **fixed, **{free: axis})
    sense, side = drawn.one_of(["maximise", "minimise"]), drawn.one_of(["min", "max"])
    limit = float(scan[limited].where(scan.status == 0).median()) * (1 + 1e-4)
    if not np.isfinite(limit):
        pytest.skip(f"{limited} has no value here")
    problem = {sense: objective, "free": {free: [axis[0], axis[-1]]}}
    problem["constraints"] = {limited: {side: limit}}
    with messages() as said:
        best = qisweep.optimise({"model": drawn.model, "parameters": fixed, "optimise": problem})
    if any("has no effect on the objective" in each for each in said):
        assert np.allclose(scan[objective], scan[objective].isel({free: 0}).broadcast_like(scan))
        return

    sign, towards = (1 if sense == "maximise" else -1), (1 if side == "min" else -1)
    is_met = (scan.status == 0) & (towards * (scan[limited] - limit) >= 0)
    scanned = (sign * scan[objective]).where(is_met).max(free)
    assert (best.feasible | scanned.isnull()).all(), problem
    assert not (sign * best[objective] < scanned - 1e-4 * abs(scanned) - 1e-12).any(), problem
    slack = towards * (best[limited] - limit)
    assert not (slack < -1e-6 * abs(limit) - 1e-7 * (limit == 0)).any(), problem
    assert not ((best[f"active_{limited}"] != 0) & (slack > 1e-5 * (abs(limit) or 1))).any()


_ENUMERATED = [
    name
    for name, output in OUTPUTS.items()
    if name.endswith("_qi")
    and isinstance(output, Output)
    and output.trend
    and "notice" not in name  # tests/model/test_observer.py enumerates those
    and any(STEPS[need].solver == "direct" for need in STEPS.keys() & output.rules[0].needs)
]


@pytest.mark.parametrize("seed", drawing.seeds(quick=0, long=3))
@pytest.mark.parametrize("stem", [name.removesuffix("_qi") for name in _ENUMERATED])
def test_exact_outputs_agree_with_enumeration_in_the_corners(stem, seed):
    model = [{}, {"receiver": "coincidence"}, {"statistics": "poisson"}][seed % 3]
    points, compared = enumeration.corners(30 if seed == 0 else 250, seed), 0
    for name in (f"{stem}_qi", f"{stem}_ci")[: 1 if "receiver" in model else 2]:
        found = exactly_at_cases(points, [name], **model)[name].values
        for value, point in zip(found, oracle.rows(points), strict=True):
            try:
                assert enumeration.agrees(name, value, point | model), (name, value, point)
                compared += 1
            except enumeration.TooMany:
                pass
    assert compared > 0.6 * len(found)


@pytest.mark.long
@pytest.mark.parametrize("protocol", ["qi", "ci"])
def test_a_threshold_is_the_least_that_keeps_the_false_alarms_in_the_corners(protocol):
    points, compared = enumeration.corners(100, 0), 0
    names = [f"shots_to_detect_{protocol}", f"threshold_to_detect_{protocol}"]
    found = exactly_at_cases(points, names)
    for shots, threshold, point in zip(
        *(found[n].values for n in names), oracle.rows(points), strict=True
    ):
        with suppress(enumeration.TooMany):  # they are counted below
            counts, allowed = (
                enumeration.Counts(protocol, shots, point),
                point["p_false_alarm_target"],
            )
            assert counts.tails(threshold)[0] <= 1.01 * allowed, point
            if point["n_background"] == 0:  # a click is proof, and no sample without one may pass
                any_click = counts.present[counts.absent == 0].sum()
                assert counts.tails(threshold) == (0, pytest.approx(any_click)), point
            else:
                # CI's stands up to a click above the least, so that a lost shot cannot tip it.
                lidar = {n: point[n] for n in ("n_signal", "n_background", "xi", "eta_signal")}
                [(_, p1, p0)] = np.array(oracle.channels("ci", **lidar), float)
                click = np.log(p1 * (1 - p0) / (p0 * max(1 - p1, 1e-87))) * (protocol == "ci")
                lower = threshold - 0.01 * (1 + abs(threshold)) - click
                assert counts.tails(lower)[0] >= 0.99 * allowed, point
            compared += 1
    assert compared > 60
