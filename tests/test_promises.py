"""Programs and results of the released versions keep working.

The folders release_0.1/ to release_0.4/ are from the commits 0b661ce, 605e2ad, 9a2efaa and c21a802.
Each has that release's example files, what interface.py printed there, and each example's variables
at their first point, a third of the way along, and their last. 0.3 and 0.4 have the variables only
for examples that are new or were rewritten, and not covert's duty cycle, which pairs do not use.
least_aperture is the same file in both, and has 0.4's values: 0.3 took the object as centred in a
window of the search, and so found an aperture that was 5% too small.
Those releases also wrote the files in results/.
"""

import json
import re
import tomllib

import interface
import netCDF4
import numpy as np
import pytest
import xarray as xr
from helpers import ROOT, TESTS
from in_process import command
from matplotlib.figure import Figure

import qisweep

RELEASES = {version: TESTS / f"release_{version}" for version in ("0.1", "0.2", "0.3", "0.4")}
THEN, VALUES = (
    {version: json.loads((folder / name).read_text()) for version, folder in RELEASES.items()}
    for name in ("interface.json", "values.json")
)
EXAMPLES = [
    pytest.param(*each, marks=[pytest.mark.exhaustive] * (each == ("0.4", "covert")))
    for each in ((version, name) for version in RELEASES for name in VALUES[version])
]
FILES = [
    (version, x.stem) for version in RELEASES for x in sorted(RELEASES[version].glob("*.toml"))
]
STORED = {f"format_1_{kind}": ("0.1.0", kind) for kind in ("optimise", "simulate", "locate")}
STORED |= {f"0.2_{kind}": ("0.2.0", kind) for kind in ("sweep", "optimise", "simulate", "locate")}
STORED |= {"format_1": ("0.1.0", "sweep")}
STORED |= dict.fromkeys(["0.2_reduced", "0.2_function"], ("0.2.0", "sweep"))
STORED |= {"0.3_optimise": ("0.3.0", "optimise"), "0.3_uncertain": ("0.3.0", "sweep")}
STORED |= {"0.3_locate": ("0.3.0", "locate"), "0.4_few_counts": ("0.4.0", "sweep")}
STORED |= {f"0.4_{kind}": ("0.4.0", kind) for kind in ("optimise", "simulate", "locate")}
NOW = interface.describe()
# Up to 0.3, afterpulses of P = 0.03 left CI's threshold off centre, which cost (z·P)² of its shots.
OFF_CENTRE = 1 + (1.2816 * np.array([0.03, 0.03, 0])) ** 2
CORRECTED = {("daylight_link", name): 1 / OFF_CENTRE for name in ("time_ci", "advantage")}
# Up to 0.4, a filter of 1 nm did not spread the peak. This one does not, and passes as much sky.
WIDE_FILTER = {"filter_width": 1e-3, "sky_radiance": 20.0}
HAVE_A_FILTER = ("daylight_link", "least_aperture")


def example(version, name):
    """The example's sweep file, and its Python files."""
    return RELEASES[version] / f"{name}.toml", list(RELEASES[version].glob(f"{name}.py"))


def tolerance(result, variable):
    is_exact = "exact" in variable or "to_detect" in variable
    # An optimum is no more accurate than the exact output that constrains it.
    is_exact |= result.kind == "optimise" and bool(re.search("p_notice|to_detect", result.sweep))
    return 4e-3 if is_exact else 1e-6 if result.kind == "optimise" else 1e-10


@pytest.mark.parametrize(
    ("version", "name"), [(version, name) for version in THEN for name in THEN[version]["names"]]
)
def test_a_call_that_worked_still_binds_the_same(version, name):
    then, now = THEN[version]["names"][name], NOW["names"][name]
    if not (then and isinstance(then[0], list)):  # no function, so it keeps its base classes
        assert set(then) <= set(now)
        return
    positional = [each for each in then if each[1].startswith("POSITIONAL")]
    assert now[: len(positional)] == positional
    assert all(each in now for each in then)
    assert all(default is not None for *rest, default in now if [*rest, default] not in then)


@pytest.mark.parametrize("version", RELEASES)
def test_flags_parameters_outputs_and_choices_are_all_still_there(version):
    then = THEN[version]
    for name, flags in then["flags"].items():
        assert set(flags) <= set(NOW["flags"][name])
    for kind in ("parameters", "outputs"):
        assert {name: NOW[kind][name] for name in then[kind]} == then[kind]
    for name, values in then["choices"].items():
        assert NOW["choices"][name][: len(values)] == values


@pytest.mark.parametrize(("version", "name"), FILES)
def test_a_released_sweep_file_is_still_valid(version, name):
    path, functions = example(version, name)
    checked = command("check", path, *(f"--with={file}" for file in functions))
    assert (checked.returncode, checked.stderr) == (0, "")


@pytest.mark.long
@pytest.mark.parametrize(("version", "name"), EXAMPLES)
def test_a_released_sweep_file_gives_the_same_values(version, name):
    """With the one line that restores the paper's formula where the default now corrects it."""
    (path, functions), then = example(version, name), VALUES[version][name]
    tables = tomllib.loads(path.read_text(encoding="utf-8"))
    tables["model"] = tables.get("model", {}) | {"counts": "gaussian"}
    tables["parameters"] |= WIDE_FILTER if name in HAVE_A_FILTER else {}
    if isinstance(tables.get("cases"), str):
        tables["cases"] = path.parent / tables["cases"]
    result = qisweep.run(tables, functions=functions)
    assert set(then) <= set(result)
    is_drawn_at_random = result.kind == "simulate"
    for variable in ("xi", "shots_qi", "shots_ci") if is_drawn_at_random else then:
        values = np.ravel(result[variable]).astype(float)
        expected, rtol = np.array(then[variable], float), tolerance(result, variable)
        if version == "0.2" and (name, variable) in CORRECTED:
            expected, rtol = expected * CORRECTED[name, variable], 1e-5
        np.testing.assert_allclose(values[[0, values.size // 3, -1]], expected, rtol)


def test_a_program_whose_own_parameter_is_called_fading_keeps_its_meaning():
    def dimmed(shots_qi, fading):
        """Shots with a dimmer return"""
        return shots_qi / fading**2

    def upgraded(shots_qi, fading=1):  # with the step that docs/upgrading.md gives
        return dimmed(shots_qi, fading)

    stored = qisweep.load(TESTS / "results" / "0.2_function.nc")
    with pytest.warns(qisweep.SweepWarning, match="hides"):
        now = qisweep.evaluate(
            n_signal=0.02,
            n_background=0.05,
            xi=0.01,
            fading=[0.25, 0.5, 1],
            outputs="dimmed",
            functions={"dimmed": upgraded},
        )
    now = now.assign_coords(counts="gaussian")  # which the default keeps to here
    for result in (now, qisweep.run(stored, functions=[dimmed])):
        xr.testing.assert_allclose(result[list(stored)], stored, rtol=1e-10)


def test_a_stored_reduction_repeats():
    stored = qisweep.load(TESTS / "results" / "0.2_reduced.nc")
    xr.testing.assert_allclose(qisweep.run(stored)[list(stored)], stored, rtol=1e-10)


@pytest.mark.exhaustive
def test_without_its_search_the_corrected_example_repeats():
    """This is least_aperture's lidar and its uncertainty, at two apertures and a known distance."""
    stored = qisweep.load(TESTS / "results" / "0.3_uncertain.nc")
    result = qisweep.run(stored.assign_coords(WIDE_FILTER))
    for variable, values in stored.items():
        np.testing.assert_allclose(result[variable], values, tolerance(stored, variable))


@pytest.mark.parametrize("name", STORED)
@pytest.mark.long
def test_a_stored_result_opens_whole_and_can_be_shown_and_drawn(name):
    path = TESTS / "results" / f"{name}.nc"
    result = qisweep.load(path)
    assert (result.qisweep_version, result.kind) == STORED[name]
    with netCDF4.Dataset(path) as raw:
        raw.set_auto_mask(False)
        assert set(raw.variables) <= set(result.variables) <= {*raw.variables, *NOW["choices"]}
        assert result.coords["statistics"].item() == raw.statistics
        assert set(raw.ncattrs()) - {"coordinates"} == set(result.attrs)
        for name, variable in raw.variables.items():
            np.testing.assert_array_equal(result[name], variable[...])
    shown = command("show", path)
    assert shown.returncode == 0 and result.title in shown.stdout
    assert qisweep.plot.auto(result, figure=Figure()).axes[0].has_data()


def test_the_citation_has_the_version():
    assert f"\nversion: {qisweep.__version__}\n" in (ROOT / "CITATION.cff").read_text()
