"""Figures: the right picture, with the right data, labels and hatching."""

import re
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import xarray as xr
from helpers import DETECTORS, PAPER, SWEEPS, close, exactly
from matplotlib.colors import LogNorm
from matplotlib.contour import ContourSet

import qisweep
from qisweep.plot._saving import figure_destination, save

AXIS = np.geomspace(1e-3, 1, 20)


def contours(ax):
    return [artist for artist in ax.collections if isinstance(artist, ContourSet)]


@pytest.mark.parametrize("outputs", [None, ["advantage"]])
def test_a_map_is_logarithmic_labelled_and_hatched_where_the_approximation_fails(outputs):
    grid = DETECTORS | {"n_signal": AXIS, "n_background": AXIS[::-1], "xi": 0.0199}
    ax = qisweep.plot.auto(qisweep.evaluate(**grid, outputs=outputs)).axes[0]
    filled, _, hatched = contours(ax)
    assert isinstance(filled.norm, LogNorm) and (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert r"$\bar{n}$" in ax.get_xlabel() and "$50$" in [text.get_text() for text in ax.texts]
    [region] = hatched.get_paths()
    assert region.contains_point((0.1, 2e-3)) and not region.contains_point((0.1, 0.5))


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


def test_one_axis_gives_qi_and_ci_curves():
    result = qisweep.run(SWEEPS / "range_curve.toml")
    [ax] = qisweep.plot.auto(result).axes
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Distance $D$ (m)", "Time to threshold (s)")
    for line, name in zip(ax.lines, ("time_qi", "time_ci"), strict=True):
        np.testing.assert_array_equal(line.get_ydata(), result[name])
    [span] = ax.patches
    close(span.get_x() + span.get_width(), result.distance[result.gaussian_valid_qi][0], 0.02)


def test_users_text_is_drawn_as_typed():
    title = r"$5 or $\bad{ \$ 100% _x"
    xi = xr.DataArray([0.1, 0.2], {"site": [r"$\oops$", "b"]})
    result = qisweep.run({"title": title, "parameters": PAPER | {"xi": xi}})
    save(qisweep.plot.auto(result), figure_destination(Path("out.svg"), force=False))
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        qisweep.plot.auto(result).savefig("text.svg")
    assert {title, r"$\oops$"} <= set(re.findall(r">([^<>]+)</text>", Path("text.svg").read_text()))


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")]
)
def test_a_figure_replaces_only_its_own_kind(suffix, start):
    figure, path = qisweep.plot.auto(qisweep.run(SWEEPS / "table_1.toml")), Path(f"out.{suffix}")
    for _ in range(2):
        save(figure, figure_destination(path, force=False))
    assert path.read_bytes().startswith(start) and b"/Type3" not in path.read_bytes()
    path.write_bytes(start)
    with pytest.raises(qisweep.InputError, match="--force"):
        figure_destination(path, force=False)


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


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"var": "advantge"}, "Did you mean advantage?"),
        ({"at": {"n_signl": 1}}, "Did you mean n_signal?"),
        ({"at": {"n_signal": 5}}, "from 0.001 to 1"),
        ({"at": {"n_background": 0}}, "inf or NaN all over"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(qisweep.InputError, match=re.escape(message)):
        qisweep.plot.auto(qisweep.evaluate(n_signal=AXIS, n_background=[0, 1], xi=0.1), **options)
