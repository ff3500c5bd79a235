"""A repeat gives a result's numbers again, or says what differs."""

import warnings

import numpy as np
import oracle
import pytest
import xarray as xr
from helpers import TESTS, close, warnings_of

import qisweep

LIGHT = {"n_signal": 0.02, "n_background": 0.05}
NEAR = LIGHT | {"distance": [1, 2, 3], "outputs": "shots_qi"}


def test_an_addition_that_sets_nothing_is_named():
    result = qisweep.evaluate(**NEAR)
    with pytest.raises(qisweep.InputError, match=r"n_backgound: .*Did you mean n_background"):
        qisweep.run(result.assign_coords(n_backgound=0.5))
    for edited, message in (
        (result.assign_coords(noise=0.5), "coordinate noise sets no parameter"),
        (result.assign_coords(receiver="other"), "coordinate receiver sets no parameter"),
        (result.assign_attrs(n_background=0.5), "n_background has no effect.*assign_coords"),
    ):
        with pytest.warns(qisweep.SweepWarning, match=message):
            qisweep.run(edited)


@pytest.mark.long
@pytest.mark.parametrize("chunks", [None, "auto"])
@pytest.mark.parametrize("step", [1, -1])
def test_a_join_that_spreads_a_parameter_says_so(step, chunks):
    parts = [
        qisweep.evaluate(**NEAR),
        qisweep.evaluate(**NEAR | {"distance": [5]}, afterpulse_signal=0.1),
    ]
    joined = xr.concat(parts[::step], "distance", coords="minimal", compat="override")
    with pytest.warns(qisweep.SweepWarning, match="were stored.*without afterpulse_signal"):
        qisweep.run(joined, chunks=chunks)


@pytest.mark.long
@pytest.mark.filterwarnings("error:.*stored.*:qisweep.SweepWarning")
def test_an_edit_or_a_gap_is_no_difference_but_an_edited_value_is():
    result = qisweep.evaluate(**NEAR)
    edited = qisweep.run(result.assign_coords(n_background=0.5))
    close(
        edited.shots_qi[2],
        oracle.shots("qi", **LIGHT | {"n_background": 0.5}, xi=1 / (36 * np.pi)),
        1e-11,
    )
    qisweep.run(result.reindex(distance=[2, 9]))
    result.shots_qi[1] *= 1.001
    with pytest.warns(qisweep.SweepWarning, match="1 of 3 values of shots_qi .* distance = 2"):
        qisweep.run(result)


def test_points_added_after_a_function_was_edited_are_named():
    def scaled_by(gain):
        return {"scaled": lambda shots_qi: gain * shots_qi}

    near = qisweep.evaluate(**NEAR | {"outputs": "scaled"}, functions=scaled_by(2))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*has changed")
        qisweep.run(near.reindex(distance=[5]), functions=scaled_by(2))
    for source in (near, near.reindex(distance=[5])):
        with pytest.warns(qisweep.SweepWarning, match="your scaled has changed"):
            qisweep.run(source, functions=scaled_by(3))


def test_the_counts_that_an_old_result_implies_are_not_named_as_idle():
    stored = qisweep.load(TESTS / "results" / "format_1.nc")
    again, said = warnings_of(qisweep.run, stored, outputs="p_idler")
    assert "no effect" in said and "counts" not in said
    assert "counts" not in warnings_of(qisweep.run, again)[1]
    chosen = again.assign_coords(counts="exact")
    assert "counts" in warnings_of(qisweep.run, chosen, chunks="auto")[1]
