"""Results that are edited, joined or replaced."""

import shutil

import netCDF4
import numpy as np
import oracle
import pandas as pd
import pytest
import xarray as xr
from helpers import PAPER, TESTS, close

import qisweep

B = {"n_signal": [0.01, 0.1], "n_background": 0.05, "xi": 0.01}
POINT = B | {"n_signal": 0.1}


def test_a_join_over_a_default_repeats_with_its_dimension():
    joined = xr.concat([qisweep.evaluate(**B), qisweep.evaluate(**B, eta_signal=0.5)], "eta_signal")
    again = qisweep.run(joined)
    assert again.shots_qi.dims == ("eta_signal", "n_signal")
    close(
        again.shots_qi[:, 1], [oracle.shots("qi", **POINT, eta_signal=e) for e in (1, 0.5)], 1e-11
    )
    assert all(ax.has_data() for ax in qisweep.plot.auto(joined).axes)


@pytest.mark.long
def test_an_edited_default_is_used_by_repeats_and_plots():
    edited = qisweep.evaluate(**POINT).assign_coords(eta_signal=0.5)
    expected = oracle.shots("qi", **POINT, eta_signal=0.5)
    close(qisweep.run(edited).shots_qi, expected, 1e-11)
    drawn, true = (
        qisweep.plot.roc(each) for each in (edited, qisweep.evaluate(**POINT, eta_signal=0.5))
    )
    close(drawn.lines[2].get_xydata(), true.lines[2].get_xydata(), 1e-9)


@pytest.fixture(scope="module")
def receivers():
    return [qisweep.evaluate(**B, eta_idler=0.5, receiver=name) for name in ("full", "coincidence")]


def test_a_choice_as_a_coordinate_is_the_truth(receivers):
    joined = xr.concat(receivers, pd.Index(["full", "coincidence"], name="receiver"))
    again = qisweep.run(joined.sel(receiver="coincidence"))
    expected = oracle.shots("qi", **POINT, eta_idler=0.5, receiver="coincidence")
    close(again.shots_qi[1], expected, 1e-11)
    assert again.attrs["receiver"] == "coincidence"
    assert all(ax.has_data() for ax in qisweep.plot.auto(joined).axes)


@pytest.mark.long
def test_a_join_keeps_each_parts_choices(receivers):
    joined = xr.concat(receivers, "receiver", data_vars="all")
    assert joined.receiver.values.tolist() == ["full", "coincidence"]
    xr.testing.assert_equal(qisweep.run(joined.isel(receiver=1)), receivers[1])
    lost = joined.drop_vars("receiver")
    with pytest.raises(qisweep.InputError, match="receiver: is a dimension along which no param"):
        qisweep.run(lost)
    with pytest.warns(qisweep.SweepWarning, match="values of shots_qi are not .* 2 of advantage"):
        qisweep.run(lost.isel(receiver=1))


def test_what_cannot_be_reconciled_is_refused(receivers):
    with pytest.raises(qisweep.InputError, match="xi and distance each set xi"):
        qisweep.run(receivers[0].assign_coords(distance=3))
    with pytest.raises(qisweep.InputError, match="'coincidence' as an attribute, but was run as"):
        qisweep.run(receivers[0].assign_attrs(receiver="coincidence"))


def test_a_label_named_like_a_parameter_stays_a_label():
    result = qisweep.evaluate(**POINT | {"xi": xr.DataArray([0.1, 0.01], {"distance": [3, 6]})})
    xr.testing.assert_equal(qisweep.run(result), result)


@pytest.mark.exhaustive
def test_a_simulation_repeats_at_its_own_distances():
    ranging = {"distances": [1.2, 3], "runs": 10}
    result = qisweep.simulate({"parameters": PAPER | {"rep_rate": 5e8}, "ranging": ranging})
    again = qisweep.run(result.assign_coords(distance=[3, 6]))
    close(again.xi, [1 / (36 * np.pi), 1 / (144 * np.pi)], 1e-14)


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize(
    "add",
    [
        lambda file: file.createVariable("measured", "f8", ("n_signal",)),
        lambda file: file.setncattr("measured", "on Tuesday"),
        lambda file: file.createGroup("measured"),
    ],
)
def test_additions_are_replaced_only_by_force(add, released):
    qisweep.run({"parameters": B}, "out.nc")
    if released:
        shutil.copyfile(TESTS / "results" / "format_1.nc", "out.nc")
        qisweep.run({"parameters": B}, "out.nc")  # Untouched, it needs no force.
        shutil.copyfile(TESTS / "results" / "format_1.nc", "out.nc")
    with netCDF4.Dataset("out.nc", "a") as file:
        add(file)
    with pytest.raises(qisweep.InputError, match=r"would lose: 'measured'.*--force"):
        qisweep.run({"parameters": B}, "out.nc")
    assert "measured" not in qisweep.run({"parameters": B}, "out.nc", force=True)


@pytest.mark.parametrize("kind", ["optimise", "simulate", "locate"])
def test_an_untouched_released_result_needs_no_force(kind):
    shutil.copyfile(TESTS / "results" / f"format_1_{kind}.nc", "out.nc")
    assert qisweep.run({"parameters": B}, "out.nc").kind == "sweep"
