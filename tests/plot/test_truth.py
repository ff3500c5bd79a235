"""A figure says only what is true of the numbers in it."""

import functools

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import qisweep

LINK = {"n_background": 0.05, "rep_rate": 5e8, "p_detect_target": 0.9}
LINK |= {"p_false_alarm_target": 1e-6, "time_budget": 1}


@functools.cache
def times():
    outputs = ["time_to_detect_qi", "time_*", "max_range_qi"]
    return qisweep.evaluate(**LINK, n_signal=[0.01, 0.02], distance=[2, 3, 5], outputs=outputs)


def drawn(*arguments, **options):
    return qisweep.plot.auto(*arguments, figure=Figure(), **options)


def y_label(figure):
    return figure.axes[0].get_ylabel().replace("\n", " ")


def legend(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().texts]


@pytest.mark.long
@pytest.mark.parametrize(
    ("derive", "label"),
    [
        (lambda ds: ds.time_ci / ds.time_qi, "Value"),
        (lambda ds: ds.time_qi * 1e3, "Derived from time_qi"),
        (lambda ds: np.log10(ds.time_qi), "Derived from time_qi"),
        (lambda ds: ds[["time_qi"]] * 1e3, "Derived from time_qi"),
        (lambda ds: ds.assign(gain=ds.time_ci / ds.time_qi)[["gain"]], "Gain"),
        (lambda ds: ds.assign(slow=2 * ds.time_qi)[["slow"]], "Slow"),
        (lambda ds: (ds.time_ci / ds.time_qi).assign_attrs(long_name="speed-up"), "Speed-up"),
        (lambda ds: (ds.time_qi * 1e3).assign_attrs(long_name="time", units="ms"), "Time (ms)"),
        (lambda ds: xr.DataArray([1, 2], dims="x", attrs={"units": "s"}, name="lag"), "Lag (s)"),
    ],
)
def test_a_unit_or_a_name_does_not_outlive_arithmetic(derive, label):
    assert y_label(drawn(derive(times()))) == label


@pytest.mark.long
def test_a_rescaled_position_of_an_optimum_loses_its_unit():
    """Older releases of xarray leave the time's attributes on it, and newer ones the axis's."""
    position = times().time_qi.idxmin("distance")
    label = {"s": "Distance $D$", "m": "Derived from distance"}[position.units]
    assert y_label(drawn(position * 100)) == label


def test_an_axis_that_was_rescaled_loses_its_unit():
    scaled = times().assign_coords(distance=times().distance / 1e3)
    assert drawn(scaled.time_qi).axes[0].get_xlabel() == "Distance $D$"


def test_picked_and_joined_values_keep_their_unit():
    times().to_netcdf("copy.nc")
    for ds in (times(), xr.load_dataset("copy.nc")):
        parts = [ds.time_qi.sel(distance=[each]) for each in (5, 2)]
        assert y_label(drawn(xr.concat(parts, "distance").sortby("distance"))).endswith("(s)")


@pytest.mark.exhaustive
def test_a_scaled_time_is_not_drawn_with_its_partner_or_its_budget():
    point = times().isel(n_signal=0)
    assert {"QI", "CI"} < set(legend(drawn(point, "time_qi")))
    scaled = drawn(point.assign(time_qi=point.time_qi * 1e3), "time_qi")
    assert len(scaled.axes[0].lines) == 1 and not scaled.axes[0].collections


def test_the_first_output_is_drawn_over_what_it_depends_on():
    first, other, alone = drawn(times()), drawn(times(), "time_qi"), drawn(times().time_qi)
    assert "detect" in y_label(first)
    for figure, has, lacks in (
        (first, ["P_{FA}", "receiver = full", "= lambertian"], ["classical", r"\phi", "gating"]),
        (other, [r"\phi", "classical = thermal"], ["P_{FA}", "P_D"]),
        (alone, [r"\phi", "$500$ MHz"], ["P_{FA}", "P_D"]),
    ):
        caption = figure.get_supxlabel()
        assert all(x in caption for x in has) and not any(x in caption for x in lacks), caption


@pytest.mark.parametrize("by", [["argmin"], ["min", "argmin"]])
def test_the_best_of_values_that_are_all_infinite_is_no_optimum(by):
    best = qisweep.evaluate(
        n_signal=[0.01, 0.1], n_background=0.05, xi=[0, 0.01, 0.1], outputs="shots_qi",
        reduce={"over": ["n_signal"], "by": by},
    )  # fmt: skip
    figure = drawn(best, "n_signal_at_shots_qi_min")
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_ydata(), [np.nan, 0.1, 0.1])
    assert "No value: no signal" in legend(figure) and "target" not in figure.get_supxlabel()


def test_sensitivities_with_no_value_say_why():
    point = qisweep.evaluate(
        n_signal=0.02, n_background=0.05, xi=0, outputs="dlog_shots_ci_dlog_xi"
    )
    assert qisweep.plot.sensitivities(point).get_title() == "No value: no signal"


@pytest.mark.parametrize("ends", [(2e-9, 8e-9), (0.7, 13), (3e4, 9e6), (100, 130), (1, 1e12)])
def test_a_log_axis_has_three_labels_and_a_long_label_fits(ends):
    meaning = {"long_name": "a very long description of the quantity that " * 3}
    x = np.geomspace(*ends, 20)
    figure = drawn(xr.DataArray(x, {"x": x}, attrs=meaning), xscale="log", yscale="log")
    figure.draw_without_rendering()
    for axis in (figure.axes[0].xaxis, figure.axes[0].yaxis):
        low, high = axis.get_view_interval()
        labels = {
            x.get_text()
            for at, x in zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=True)
            if low <= at <= high
        }
        assert 3 <= len(labels - {""}) <= 9
        assert figure.bbox.count_contains(axis.label.get_window_extent().corners()) == 4
