"""The explorer, without a browser. browser_check.py tries it in one.

Three tests look inside: to see that nothing is traced again, to read an axis that a user gets only
as pixels, and to mark a region that no model makes one cell wide.
"""

import io
import tomllib
from pathlib import Path

import numpy as np
import oracle
import pytest
import xarray as xr
from helpers import PAPER, SWEEPS, close, write
from ipywidgets import HTML, Button, Image, Text, Textarea
from matplotlib import image

import qisweep
from qisweep.engine.programs import Runner
from qisweep.plot._explorer.painter import _marks

AXIS = {"start": 1e-3, "stop": 1, "num": 20, "scale": "log"}
MAP = {
    "title": 'A "map" \\ $x$',
    "parameters": PAPER | {"n_signal": AXIS, "n_background": AXIS, "xi": 0.02},
}


def widgets_in(widget, kind, **traits):
    """The widgets of this kind and with these traits, in the order in which they are laid out."""
    is_wanted = isinstance(widget, kind) and all(getattr(widget, n) == x for n, x in traits.items())
    inner = (
        x for child in getattr(widget, "children", ()) for x in widgets_in(child, kind, **traits)
    )
    return [widget] * is_wanted + list(inner)


def said(explorer):
    return " ".join(each.value for each in widgets_in(explorer, HTML))


def pixels(explorer):
    [picture] = widgets_in(explorer, Image)
    return image.imread(io.BytesIO(picture.value))


@pytest.mark.long
def test_a_slider_recomputes_the_map_and_compiles_nothing(monkeypatch):
    explorer = qisweep.plot.explore(MAP)
    before = pixels(explorer)
    monkeypatch.setattr(Runner, "_code", lambda *_: pytest.fail("it was traced again"))
    explorer.controls["xi"].value = 0.3
    explorer.controls["phi_target"].value = 0.95
    shown = explorer.dataset.advantage
    assert shown.shape == (200, 200) and (pixels(explorer) != before).mean() > 0.05
    monkeypatch.undo()
    point = PAPER | {"n_signal": 1, "n_background": 1e-3, "xi": 0.3, "phi_target": 0.95}
    close(shown[-1, 0], qisweep.evaluate(**point, outputs="advantage_exact").advantage_exact, 1e-3)
    point |= {"n_background": float(shown.n_background[-1])}
    close(shown[-1, -1], oracle.shots("ci", **point) / oracle.shots("qi", **point), 1e-11)
    # The advantage is greatest for a dim source in a bright background: at the top left.
    top_left, bottom_right = (pixels(explorer)[at][1] for at in ((30, 90), (370, 515)))
    assert top_left > 0.8 > 0.3 > bottom_right


@pytest.mark.long
def test_the_view_comes_back_as_a_sweep_file():
    explorer = qisweep.plot.explore(MAP)
    assert tomllib.loads(explorer.sweep_file())["title"] == MAP["title"]
    explorer.controls["y"].value = "none (curves)"
    explorer.controls["n_background"].value = 0.123
    explorer.controls["output"].value = "shots_qi"
    again = qisweep.run(write("view.toml", explorer.sweep_file()))
    assert again.n_background == 0.123
    xr.testing.assert_equal(
        again[["shots_qi", "shots_ci"]], explorer.dataset[["shots_qi", "shots_ci"]]
    )
    assert "time_qi" not in explorer.controls["output"].options  # it has no window


@pytest.mark.long
def test_uncertainty_gives_a_band_or_is_named_and_comes_back_in_the_sweep_file():
    explorer = qisweep.plot.explore(MAP | {"uncertainty": {"xi": {"relative": 0.1}}})
    assert "uncertainty: a map cannot show it" in said(explorer)
    assert tomllib.loads(explorer.sweep_file())["uncertainty"] == {"xi": {"relative": 0.1}}
    explorer.controls["y"].value = "none (curves)"
    shown = explorer.dataset.isel(n_signal=0)
    point = PAPER | {"n_signal": 1e-3, "n_background": float(shown.n_background)}
    ends = [point | {"xi": 0.02 * np.exp(change)} for change in (-0.1, 0.1)]
    expected = sorted(oracle.shots("ci", **x) / oracle.shots("qi", **x) for x in ends)
    close([shown.advantage_low, shown.advantage_high], expected, 1e-5)
    assert "uncertainty" not in said(explorer)


def test_a_view_that_cannot_be_computed_says_why_and_hides_its_picture():
    result = qisweep.run(SWEEPS / "table_1.toml")
    explorer = qisweep.plot.explore(result)
    assert (
        explorer.controls["x"].value == "distance" and np.isfinite(explorer.dataset.shots_qi).all()
    )
    explorer.controls["target"].value = "specular"
    assert "gave no beam_waist or divergence" in said(explorer)
    assert explorer.controls["beam_waist"].layout.display is None
    explorer.entries["n_signal"].value = "0"
    assert "inf or NaN" in said(explorer) and "--" not in said(explorer)
    assert widgets_in(explorer, Image)[0].layout.display == "none"
    with pytest.raises(qisweep.InputError, match="is for rangefinding"):
        qisweep.plot.explore(SWEEPS / "rangefinding.toml")


def test_it_offers_only_what_acts_and_warns_of_a_saturated_detector():
    blind = {"rep_rate": 5e8, "dead_time_signal": 1e-6, "n_background": 0.05}
    explorer = qisweep.plot.explore({"parameters": MAP["parameters"] | blind})
    hidden = {name for name, each in explorer.controls.items() if each.layout.display == "none"}
    assert hidden == {
        "target",
        "gating",
        "observer",
        "n_signal",
        "hue",
        "llv_threshold",
        "samples",
        "reflectivity",
        "detector_area",
        "extinction",
    }
    assert "live" in said(explorer)


LINK = {
    "title": "A 5 pW link",
    "outputs": ["time_*"],
    "model": {"statistics": "poisson"},
    "parameters": {
        "distance": {"start": "1 m", "stop": "0.2 km", "num": 20, "scale": "log"},
        "classical_duty_cycle": [1, 4e-5],
        "power": "5 pW",
        "wavelength": "1550 nm",
        "window": "400 ps",
        "n_background": 0.01,
        "eta_signal": "85 %",
    },
}


@pytest.mark.long
def test_a_typed_value_is_read_as_a_sweep_file_would_and_saved_in_its_unit():
    explorer = qisweep.plot.explore(LINK)
    assert explorer.dataset.classical_duty_cycle.values.tolist() == [1, 4e-5]
    assert explorer.entries["power"].value == "5 pW"
    typed = {"power": "2 pW", "wavelength": "810 nm", "eta_signal": "70 %", "n_background": "1e-9"}
    for (name, text), value in zip(typed.items(), (2e-12, 810e-9, 0.7, 1e-9), strict=True):
        explorer.entries[name].value = text
        assert explorer.dataset[name] == value and explorer.entries[name].value == text
        close(explorer.controls[name].value, value, 1e-12)
    explorer.entries["eta_signal"].value = "170 %"
    assert "out of range" in said(explorer) and explorer.dataset.eta_signal == 0.7
    assert explorer.entries["eta_signal"].value == "70 %"

    explorer.save("view.toml")
    saved = tomllib.loads(Path("view.toml").read_text("utf-8"))
    assert saved["title"] == "Time to threshold, against distance"
    assert saved["parameters"]["power"] == "2 pW"
    xr.testing.assert_equal(qisweep.run("view.toml").time_ci, explorer.dataset.time_ci)
    with pytest.raises(qisweep.InputError, match="exists"):
        explorer.save(write("mine.toml", "title = 'mine'"))


def test_a_flat_map_has_one_colour_and_a_log_axis_keeps_its_zero():
    axes = {"n_signal": AXIS, "n_background_idler": [0, *np.geomspace(1e-6, 1e-2, 9)]}
    explorer = qisweep.plot.explore({"parameters": PAPER | axes | {"xi": 0.02}})
    values = explorer.dataset.n_background_idler.values
    assert values[0] == 0 and 2e-5 < np.median(values) < 2e-4
    explorer.entries["eta_idler"].value = "0"
    close(explorer.dataset.advantage, np.ones((200, 200)), 1e-9)
    assert len(np.unique(pixels(explorer)[30:370, 90:515].reshape(-1, 4), axis=0)) <= 2


def test_it_saves_its_box_and_replaces_only_what_it_wrote():
    explorer, other = qisweep.plot.explore(MAP), qisweep.plot.explore(MAP)
    explorer.save("view.toml")
    widgets_in(explorer, Textarea)[0].value += "# my note\n"
    explorer.save("view.toml")
    assert Path("view.toml").read_text("utf-8").endswith("# my note\n")
    with pytest.raises(qisweep.InputError, match="not as this explorer saved it"):
        other.save("view.toml")
    write("view.toml", "# edited by hand")
    [button] = widgets_in(explorer, Button, description="Save")
    button.click()
    assert "Press Replace" in said(explorer) and button.description == "Replace"
    assert Path("view.toml").read_text("utf-8") == "# edited by hand"
    button.click()
    assert Path("view.toml").read_text("utf-8") == explorer.sweep_file()


def test_a_mistyped_value_leaves_no_trace_and_a_range_can_be_set_and_reset():
    explorer = qisweep.plot.explore(MAP)
    slider = explorer.controls["xi"]
    usual = slider.min, slider.max
    explorer.entries["xi"].value = "1e-12"
    assert slider.min == -12
    explorer.entries["xi"].value = "0.01"
    assert (slider.min, slider.max) == usual
    [low], [high] = (widgets_in(explorer, Text, placeholder=word) for word in ("from", "to"))
    low.value, high.value = "0.01", "0.5"
    close(explorer.dataset.n_signal[[0, -1]], [0.01, 0.5], 1e-12)
    high.value = "0.001"
    assert "must rise" in said(explorer)
    widgets_in(explorer, Button, description="Reset")[0].click()
    close(explorer.dataset.n_signal[[0, -1]], [1e-3, 1], 1e-12)


def test_a_band_of_one_cell_is_marked():
    fails = np.zeros((12, 12), bool)
    fails[5] = True
    np.testing.assert_array_equal(_marks(fails), fails)


@pytest.mark.long
def test_it_says_that_it_leaves_out_an_optimisation_and_shows_the_users_units():
    problem = {"minimise": "time_qi", "free": {"aperture": ["1 cm", "20 cm"]}}
    given = {name: x for name, x in LINK["parameters"].items() if name != "classical_duty_cycle"}
    given["power"] = {"start": "1 pW", "stop": "90 pW", "num": 300, "scale": "log"}
    tables = LINK | {"parameters": given | {"distance": 5}, "optimise": problem}
    explorer = qisweep.plot.explore(tables)
    assert "[optimise] is left out" in said(explorer)
    assert "5 pW" not in tomllib.loads(explorer.sweep_file())["title"]
    ax = explorer._painter._figure.axes[0]
    assert ax.get_xlabel().endswith("(pW)")
    close(ax.get_xlim(), [1, 90], 1e-9)
