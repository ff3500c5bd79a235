"""Figures that answer their question, of results and of whatever users derive from them."""

import io
import itertools
import warnings

import numpy as np
import pytest
import xarray as xr
from helpers import SWEEPS, close
from in_process import command
from matplotlib import font_manager
from matplotlib.collections import PathCollection, QuadMesh
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure

import qisweep

AXIS = np.geomspace(1e-3, 1, 12)


@pytest.fixture(scope="module")
def grid():
    axes = {"n_signal": AXIS, "n_background": np.append(0, AXIS), "xi": [0, 0.02, 0.3]}
    return qisweep.evaluate(**axes, counts="gaussian")  # which has no value with no background


def drawn(result, *arguments, **options):
    return qisweep.plot.auto(result, *arguments, figure=Figure(), **options)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().texts]


def marks(ax):
    return [each.get_offsets() for each in ax.collections if isinstance(each, PathCollection)]


@pytest.mark.long
def test_an_optimum_is_shown_with_its_bounds_and_the_infeasible_region():
    best = qisweep.optimise(SWEEPS / "best_advantage.toml")
    figure = drawn(best)
    [ax] = figure.axes
    curve, star, *bounds = ax.lines
    close(
        np.exp(np.interp(np.log(star.get_xdata()), *np.log(curve.get_data()))), best.advantage, 1e-3
    )
    assert [line.get_xdata()[0] for line in bounds] == [1e-4, 1]
    [infeasible] = ax.patches
    close(
        [infeasible.get_x(), infeasible.get_x() + infeasible.get_width()],
        [1e-4, best.n_signal],
        0.03,
    )
    assert legend(ax)[1:] == ["Bounds", "Infeasible"] and "≤ $10$ ms" in figure.get_supxlabel()


@pytest.mark.long
def test_a_range_curve_marks_its_budget_and_ranges_and_states_what_is_fixed():
    figure = drawn(qisweep.run(SWEEPS / "range_curve.toml"))
    close(np.vstack(marks(figure.axes[0])), [[12.46567, 1], [5.67118, 1]], 1e-6)
    assert "Time budget, $1$ s" in legend(figure.axes[0])
    assert all(
        text in figure.get_supxlabel() for text in ("$0.0219$", "$0.5$ GHz", "receiver = full")
    )


def test_a_power_law_through_a_few_points_is_straight():
    assert drawn(qisweep.run(SWEEPS / "table_1.toml")).axes[0].get_xscale() == "log"


def test_values_are_shown_in_the_units_that_they_were_given_in():
    given = {"extinction": [0, "0.4 /km", "10 dB/km"], "outputs": "xi"}
    result = qisweep.evaluate(distance={"start": "1 km", "stop": "2 km", "num": 20}, **given)
    [ax] = drawn(qisweep.run(result.isel(extinction=[2, 1]))).axes
    assert legend(ax) == [r"$\alpha$ = $0.4$ km$^{-1}$", r"$\alpha$ = $10$ dB/km"]
    assert ax.get_xlabel() == "Distance $D$ (km)" and ax.lines[0].get_xdata()[-1] == 2


def test_a_zero_keeps_an_axis_logarithmic_and_missing_values_say_why(grid):
    [ax] = drawn(grid.isel(n_signal=5), "shots_qi").axes
    assert ax.get_xscale() == "symlog" and len(marks(ax)) == 2 * (3 + 1)  # NaN on each, inf on one
    assert {"Infinite: no signal", "No value: no background"} <= set(legend(ax))
    figure = drawn(grid, "shots_qi")
    assert [ax.get_title("left") for ax in figure.axes[:3]] == ["(a)", "(b)", "(c)"]
    assert "Infinite: no signal" in legend(figure.axes[0])


def test_no_band_takes_up_most_of_a_map():
    values = xr.DataArray(1 + np.add.outer(AXIS, AXIS) ** 3 * 50, {"a": AXIS, "b": AXIS})
    values[:4] = 1
    filled = drawn(values).axes[0].collections[0]
    counts, _ = np.histogram(values, filled.levels)
    assert counts.max() < 0.25 * values.size and filled.extend == "min"
    shades = {tuple(colour) for colour in filled.get_facecolor()}
    assert len(shades) == len(filled.levels)


def test_every_band_of_a_narrow_map_has_its_own_label():
    axis = np.linspace(0, 0.01, 12)
    values = xr.DataArray(1 + np.add.outer(axis, axis), {"a": axis, "b": axis})
    ax, bar = drawn(values, levels=[1.008, 1.01, 1.012]).axes
    labels = ["$1.008$", "$1.01$", "$1.012$"]
    assert [text.get_text() for text in bar.get_yticklabels()] == labels
    assert [text.get_text() for text in ax.texts] == labels
    with pytest.warns(qisweep.SweepWarning, match="scale has no effect"):
        drawn(values, levels=[1.008, 1.01], scale="log")


class Numbers:
    """The grid as plain arrays, on (n_signal, n_background, xi), to derive values with numpy."""

    def __init__(self, grid):
        self.qi, self.ci, self.advantage, self.is_valid = (
            grid[name].transpose("n_signal", "n_background", "xi").values
            for name in ("shots_qi", "shots_ci", "advantage", "gaussian_valid_qi")
        )


@pytest.fixture(scope="module")
def finite(grid):
    """Its 12 × 12 × 2 points that have a signal and a background."""
    return grid.isel(n_background=slice(1, None), xi=[1, 2])


def families(ax):
    """The heights of the curves, without the crosses that mark a failing approximation."""
    return [line.get_ydata() for line in ax.lines if line.get_linestyle() != "None"]


@pytest.mark.parametrize(
    ("derive", "expected"),
    [
        (lambda ds: ds.advantage.isel(n_background=4), lambda x: x.advantage[:, 4].T),
        (lambda ds: ds.max("n_signal"), lambda x: [*x.qi.max(0).T, *x.ci.max(0).T]),
        (
            lambda ds: (ds.shots_ci / ds.shots_qi).isel(n_signal=3),
            lambda x: (x.ci / x.qi)[3].T,
        ),
        (lambda ds: ds.shots_qi.idxmin("n_signal"), lambda x: AXIS[x.qi.argmin(0)].T),
        (
            lambda ds: ds.advantage.isel(xi=0).groupby_bins("n_signal", [0, 0.03, 1]).mean(),
            lambda x: [x.advantage[:6, :, 0].mean(0), x.advantage[6:, :, 0].mean(0)],
        ),
        (
            lambda ds: ds.advantage.isel(xi=0).quantile([0.1, 0.9], "n_signal"),
            lambda x: np.quantile(x.advantage[..., 0], [0.1, 0.9], axis=0),
        ),
        (
            lambda ds: ds.advantage.isel(n_signal=[1, 2]).stack(both=["n_signal", "xi"]),
            lambda x: [x.advantage[i, :, k] for i in (1, 2) for k in (0, 1)],
        ),
        (lambda ds: ds.gaussian_valid_qi.mean("n_signal"), lambda x: x.is_valid.mean(0).T),
        (
            lambda ds: ds.where(ds.advantage > 5).advantage.rename(xi="$x").isel(n_background=4),
            lambda x: np.where(x.advantage > 5, x.advantage, np.nan)[:, 4].T,
        ),
        (lambda ds: xr.DataArray(ds.advantage.values[4]), lambda x: x.advantage[4].T),
    ],
)
def test_anything_derived_plots(finite, derive, expected):
    [ax] = drawn(derive(finite)).axes
    np.testing.assert_allclose(families(ax), expected(Numbers(finite)), rtol=1e-12)


def test_a_derived_map_has_each_point_in_the_band_of_its_value(finite):
    ratio = (finite.shots_ci / finite.shots_qi).isel(xi=0)
    filled = drawn(ratio, levels=[0.5, 3, 30, 1e4]).axes[0].collections[0]
    numbers = Numbers(finite)
    expected = np.digitize((numbers.ci / numbers.qi)[..., 0], [3, 30])
    assert set(expected.flat) == {0, 1, 2}
    for i, j in itertools.product(range(1, 11), repeat=2):  # the others lie on the frame
        holds = [band.contains_point((AXIS[i], AXIS[j])) for band in filled.get_paths()]
        assert holds == [band == expected[i, j] for band in range(3)]


def test_a_derived_point_is_a_table_of_its_values(finite):
    [table] = drawn(finite[["shots_qi", "advantage"]].mean()).axes[0].tables
    digits, power = f"{Numbers(finite).qi.mean():.2e}".split("e")
    assert table[0, 1].get_text().get_text() == rf"${float(digits):g}\times10^{{{int(power)}}}$"
    assert table[1, 1].get_text().get_text() == f"${Numbers(finite).advantage.mean():.3g}$"


def test_derived_text_is_a_map_with_a_colour_for_each_word(finite):
    shots = xr.Dataset({"pairs": finite.shots_qi, "bright laser": finite.shots_ci / 10})
    ax, bar = drawn(shots.isel(xi=0).to_dataarray().idxmin("variable")).axes
    words = np.array([label.get_text() for label in bar.get_yticklabels()])
    expected = np.where(Numbers(finite).advantage[..., 0] > 10, "pairs", "bright_laser")
    np.testing.assert_array_equal(words[ax.collections[0].get_array().T], expected)
    assert len(words) == 2


def test_a_condition_has_two_colours(grid):
    condition = grid.advantage.sel(xi=0.02) > 10
    ax, bar = drawn(condition).axes
    [mesh] = (each for each in ax.collections if isinstance(each, QuadMesh))
    np.testing.assert_array_equal(mesh.get_array().T, condition)
    assert [label.get_text() for label in bar.get_yticklabels()] == ["false", "true"]


def test_axes_scales_and_levels_can_be_chosen(grid):
    figure = drawn(
        grid, "advantage", x="n_background", y="n_signal", yscale="linear", levels=[2, 5, 20]
    )
    ax = figure.axes[1]
    filled = next(each for each in ax.collections if isinstance(each, ContourSet))
    assert filled.levels.tolist() == [2, 5, 20] and filled.extend == "both"
    assert ax.get_xlabel().startswith("Background") and ax.get_yscale() == "linear"
    figure = drawn(
        grid.isel(n_background=[3, 9]), "advantage", x="xi", hue="n_signal", col="n_background"
    )
    assert len(figure.axes) == 2 and figure.axes[0].get_xlabel().startswith("Returned")


@pytest.mark.long
def test_the_command_takes_those_choices(grid):
    qisweep.run(grid, "grid.nc")
    options = "--x", "n_background", "--y", "n_signal", "--scale", "log", "--levels"
    assert command("plot", "grid.nc", *options, "1,10,100").returncode == 0
    assert "levels: is ['1', 'x']" in command("plot", "grid.nc", *options, "1,x").stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": "n_signl"}, "x: 'n_signl' is not a dimension here.*n_signal"),
        ({"x": "xi", "col": "xi"}, "each takes its own dimension"),
        ({"xscale": "cubic"}, "xscale: is 'cubic'"),
        ({"levels": 1}, "levels: is 1"),
        ({"hue": "xi", "levels": 5}, "are for a map's colours"),
    ],
)
def test_bad_choices_are_refused(grid, options, message):
    with pytest.raises(qisweep.InputError, match=message):
        drawn(grid.isel(xi=[1, 2]), **options)


def test_a_figure_is_fit_for_a_journal_and_a_users_own_keeps_its_size():
    result = qisweep.evaluate(n_signal=0.02, n_background=0.05, xi=[0.01, 0.02, 0.1])
    figure = qisweep.plot.auto(result, width="column")
    assert figure.get_figwidth() == pytest.approx(86 / 25.4)
    for drawn in (figure, qisweep.plot.curves(result).figure):
        drawn.savefig(file := io.BytesIO(), format="pdf")
        assert b"/Type3" not in file.getvalue() and b"/FontFile2" in file.getvalue()
    assert figure.axes[0].get_xticklabels()[0].get_fontsize() == 7
    own = qisweep.plot.auto(result, figure=Figure(figsize=(3, 2)))
    assert own.get_size_inches().tolist() == [3, 2]
    with pytest.raises(qisweep.InputError, match="width: is 86"):
        qisweep.plot.auto(result, width=86)


def test_a_title_takes_an_installed_font_that_has_its_script(monkeypatch):
    """STIX comes with matplotlib, and has this Hiragana letter, which its usual font lacks."""
    stix = font_manager.findfont("STIXGeneral", fallback_to_default=False)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [stix])
    parameters = {"n_signal": 0.02, "n_background": 0.05, "xi": [0.01, 0.02]}
    result = qisweep.run({"title": "の", "parameters": parameters})
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        qisweep.plot.auto(result).savefig("title.png")
