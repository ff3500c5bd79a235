"""Figures: the right picture, with the right data, labels and hatching."""

import re
import tomllib
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import xarray as xr
from helpers import DETECTORS, PAPER, SWEEPS, TESTS, close, exactly
from in_process import command
from matplotlib.contour import ContourSet
from scipy.constants import c

import qisweep

AXIS = np.geomspace(1e-3, 1, 20)


def contours(ax):
    return [artist for artist in ax.collections if isinstance(artist, ContourSet)]


@pytest.mark.parametrize("outputs", [None, ["advantage"]])
def test_a_map_is_logarithmic_labelled_and_hatched_where_the_approximation_fails(outputs):
    grid = DETECTORS | {"n_signal": AXIS, "n_background": AXIS[::-1], "xi": 0.0199}
    ax = qisweep.plot.auto(qisweep.evaluate(**grid, outputs=outputs)).axes[0]
    assert len(contours(ax)) == 2  # right values are not hatched
    ax = qisweep.plot.auto(qisweep.evaluate(**grid, outputs=outputs, counts="gaussian")).axes[0]
    filled, _, hatched = contours(ax)
    assert {2, 5, 10, 20, 50, 100, 200} < set(filled.levels)
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert r"$\bar{n}$" in ax.get_xlabel() and "$50$" in [text.get_text() for text in ax.texts]
    [region] = hatched.get_paths()
    assert region.contains_point((0.1, 2e-3)) and not region.contains_point((0.1, 0.5))


@pytest.mark.long
def test_more_axes_give_small_multiples_and_say_where_they_are_fixed():
    result = qisweep.evaluate(
        distance=[3, 6], n_signal=AXIS, n_background=AXIS, eta_idler=[0.2, 0.4, 0.8]
    )
    figure = qisweep.plot.auto(result)
    assert [ax.get_title() for ax in figure.axes[:3]] == [
        rf"$\eta_I$ = ${eta}$" for eta in (0.2, 0.4, 0.8)
    ]
    assert figure.get_suptitle() == "$D$ = $6$ m"
    assert (
        len(qisweep.plot.auto(result, "status", at={"distance": "300 cm", "eta_idler": 0.2}).axes)
        == 2
    )


def test_only_the_formulas_curve_is_marked_where_the_formula_fails():
    night = {"n_signal": 0.01, "n_background": [1e-6, 1e-5, 1], "xi": 0.1, "outputs": "shots_ci"}
    result = qisweep.evaluate(**night, counts=["auto", "gaussian"])
    _, formula, crosses = qisweep.plot.curves(result, "shots_ci").lines
    close(formula.get_ydata(), result.shots_ci.sel(counts="gaussian"), 0)
    assert crosses.get_marker() == "x"
    close(crosses.get_xydata(), formula.get_xydata()[:2], 0)


def test_one_axis_gives_qi_and_ci_curves():
    tables = tomllib.loads((SWEEPS / "range_curve.toml").read_text())
    tables |= {"model": {"counts": "gaussian"}, "outputs": [*tables["outputs"], "gaussian_valid_*"]}
    result = qisweep.run(tables)
    [ax] = qisweep.plot.auto(result).axes
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Distance $D$ (m)", "Time to threshold (s)")
    for line, name in zip(ax.lines, ("time_qi", "time_ci"), strict=True):
        np.testing.assert_array_equal(line.get_ydata(), result[name])
    [span] = ax.patches
    close(span.get_x() + span.get_width(), result.distance[result.gaussian_valid_qi][0], 0.02)


def test_users_text_is_drawn_as_typed():
    title = r"$5 or $\bad{ \$ 100% _x"
    xi = xr.DataArray([0.1, 0.2], {"site": [r"$\oops$", "b"]})
    result = qisweep.run({"title": title, "parameters": PAPER | {"xi": xi}}, "out.nc")
    assert command("plot", "out.nc", "-o", "out.svg").returncode == 0
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        qisweep.plot.auto(result).savefig("text.svg")
    assert {title, r"$\oops$"} <= set(re.findall(r">([^<>]+)</text>", Path("text.svg").read_text()))


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")]
)
def test_a_figure_replaces_only_its_own_kind(suffix, start):
    qisweep.run(SWEEPS / "table_1.toml", "out.nc").close()
    path = Path(f"out.{suffix}")
    for _ in range(2):
        assert command("plot", "out.nc", "-o", path).returncode == 0
    assert path.read_bytes().startswith(start) and b"/Type3" not in path.read_bytes()
    path.write_bytes(start)
    assert "--force" in command("plot", "out.nc", "-o", path).stderr and path.read_bytes() == start


@pytest.mark.long
def test_figures_of_one_regime():
    point = qisweep.evaluate(**PAPER, distance=3)
    dot = qisweep.plot.roc(point).lines[1]
    link = PAPER | {"xi": 1 / (36 * np.pi)}
    exact = exactly(["phi_exact_qi"], **link, shots=float(point.shots_qi)).phi_exact_qi
    close(dot.get_ydata() - dot.get_xdata(), exact, 1e-5)
    close(exact, 0.8, 1e-4)
    present, absent, _ = qisweep.plot.llv_distributions(point).lines
    for line, mean in ((present, 3.325), (absent, -3.244)):
        close(np.average(line.get_xdata(), weights=line.get_ydata()), mean, 1e-3)
    clicks, chances = qisweep.plot.click_counts(point).lines[1].get_data()
    close(
        [chances.sum(), clicks @ chances],
        [1, 1737607 * 0.011399 / 1.011399 * 0.0506 / 1.0506],
        1e-4,
    )
    bars = qisweep.plot.sensitivities(point)
    widths = [bar.get_width() for bar in bars.patches]
    assert bars.get_yticklabels()[-1].get_text() == "Distance $D$" and widths == sorted(
        widths, key=abs
    )


def sites(count):
    names = [f"site {i}" for i in range(count)]
    values = np.outer(np.arange(1, count + 1), AXIS)
    return xr.DataArray(values, {"site": names, "x": AXIS}, name="y")


@pytest.mark.filterwarnings("error::qisweep.SweepWarning")
def test_ten_named_cases_are_all_drawn():
    [ax] = qisweep.plot.auto(sites(10)).axes
    assert [text.get_text() for text in ax.get_legend().texts] == list(sites(10).site.values)
    close([line.get_ydata() for line in ax.lines], sites(10), 0)
    panels = qisweep.plot.auto(sites(10), col="site").axes
    assert [ax.get_title() for ax in panels] == list(sites(10).site.values)


@pytest.mark.parametrize(
    ("count", "options", "drawn"),
    [(13, {}, 8), (13, {"col": "site"}, 6), (28_000, {"x": "site"}, 700)],
)
def test_a_dimension_that_is_thinned_is_named(count, options, drawn):
    with pytest.warns(qisweep.SweepWarning, match=f"site: only {drawn} of its {count:,} values"):
        qisweep.plot.auto(sites(count).isel(x=[0, 1]), **options)


@pytest.mark.filterwarnings("error::qisweep.SweepWarning")
def test_a_long_curve_keeps_a_spike_of_one_point():
    spike = xr.DataArray(np.arange(5000) == 1001, {"x": np.arange(5000)}, name="y").astype(float)
    close(qisweep.plot.auto(spike).axes[0].lines[0].get_ydata(), spike, 0)


@pytest.mark.parametrize("extinction", [0.05, np.linspace(0, 0.2, 20)])
def test_fog_is_drawn_up_to_where_the_numbers_overflow(extinction):
    fog = qisweep.evaluate(**PAPER, distance=np.linspace(10, 5000, 200), extinction=extinction)
    assert fog.shots_qi.where(np.isfinite(fog.shots_qi)).max() > 1e300
    figure = qisweep.plot.auto(fog, "shots_qi")
    figure.draw_without_rendering()
    low, high = figure.axes[-1].get_ylim()  # of the curves, or of the map's colours
    assert 0 < low <= fog.shots_qi.min() and 1e200 <= high < np.inf


def test_a_probability_is_drawn_down_to_where_it_underflows():
    tail = xr.DataArray([1, 1e-150, 1e-320, 0], {"x": [1, 2, 3, 4]}, name="y")
    figure = qisweep.plot.auto(tail)
    figure.draw_without_rendering()
    low, high = figure.axes[0].get_ylim()
    assert low <= 0 and 1 <= high < 1e20
    bar = qisweep.plot.auto(tail.expand_dims(z=[1, 2]), y="z").axes[-1]
    close(bar.get_ylim()[0], 1e-200, 1e-9)


@pytest.mark.parametrize(
    "name", ["budget", "roc", "click_counts", "llv_distributions", "sensitivities"]
)
def test_a_figure_of_one_regime_refuses_a_reduced_result(name):
    reduce = {"over": ["n_signal"], "by": ["min"]}
    result = qisweep.run({"parameters": PAPER | {"n_signal": AXIS, "xi": 0.1}, "reduce": reduce})
    with pytest.raises(qisweep.InputError, match=r"is reduced.*without \[reduce\]"):
        getattr(qisweep.plot, name)(result)


@pytest.mark.parametrize(
    ("name", "dim"), [("correlation", "delay"), ("peak_history", "history_time")]
)
def test_a_recordings_figure_needs_its_axis(name, dim):
    with qisweep.load(TESTS / "results" / "0.2_locate.nc") as result:
        message = f"drawn along {dim}"
        with pytest.raises(qisweep.InputError, match=message):
            getattr(qisweep.plot, name)(result.isel({dim: 0}))


def test_the_legend_of_a_recording_hides_no_peak_and_no_label():
    rng = np.random.default_rng(0)
    idler, noise = rng.integers(0, 10**10, (2, 5000))  # picoseconds
    distances = [3, 40, 44, 75, 110, 118, 125, 132, 140, 147]
    delays = np.repeat(distances, 100) * 2e12 / c + rng.normal(0, 100, 1000)
    found = qisweep.locate({}, (idler, np.append(noise, idler[:1000] + delays.astype(int))))
    for width in (None, "page"):
        figure = qisweep.plot.auto(found, width=width)
        figure.draw_without_rendering()
        ax = figure.axes[0]
        labels = ["3 m", "40 m\n44 m", "75 m", "110 m\n118 m\n125 m\n132 m\n140 m\n1 more"]
        assert [text.get_text() for text in ax.texts] == labels
        highest = max(text.get_window_extent().y1 for text in ax.texts)
        assert ax.get_legend().get_window_extent().y0 > highest


@pytest.mark.long
@pytest.mark.parametrize("false_alarm", [1e-6, 1e-13])
def test_qis_roc_passes_through_the_corner_of_the_requirement(false_alarm):
    required = {"p_detect_target": 0.7, "p_false_alarm_target": false_alarm}
    ax = qisweep.plot.roc(qisweep.evaluate(**PAPER, **required, distance=3, outputs="shots_qi"))
    close(np.interp(false_alarm, *ax.lines[0].get_data()), 0.7, 0.01)
    [shaded] = ax.collections
    corners = shaded.get_paths()[0].vertices
    assert (corners[:, 0].max(), corners[:, 1].min()) == (false_alarm, 0.7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"var": "advantge"}, "Did you mean advantage?"),
        ({"at": {"n_signl": 1}}, "Did you mean n_signal?"),
        ({"at": {"n_signal": 5}}, "from 0.001 to 1"),
        ({"at": {"xi": 0}}, "inf or NaN all over"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(qisweep.InputError, match=re.escape(message)):
        qisweep.plot.auto(qisweep.evaluate(n_signal=AXIS, n_background=1, xi=[0, 0.1]), **options)
