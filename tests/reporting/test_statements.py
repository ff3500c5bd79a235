"""What summaries and reports say is true, also of a result that is old, edited or sliced.

Some tests call `sentences` and `number` themselves. Of a result that was not just run, only a
report shows those, and it takes many times as long, since it also draws and computes.
"""

import html
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import PAPER, TESTS, cli, write
from in_process import command

import qisweep
from qisweep._numbers import number
from qisweep.reporting.answer import sentences
from qisweep.store.selection import select
from qisweep.store.shown import amount

LINK = {"statistics": "poisson", "pair_rate": 1e7, "background_rate": 1e6, "window": "1 ns"}
LINK |= {"counts": "gaussian", "outputs": "time_*", "eta_idler": 0.5}


def text_of(result, section="body"):
    page = qisweep.report(result, "report.html").read_text("utf-8")
    pattern = "<body>(.*)" if section == "body" else f'<section id="{section}">(.*?)</section>'
    found = re.search(f"(?s){pattern}", page)
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", found[1])).split()) if found else ""


@pytest.fixture(scope="module")
def rivals():
    duty_cycles = [1, 0.5, 0.2, 1e-2, 1e-3]
    return qisweep.evaluate(**LINK, classical_duty_cycle=duty_cycles, distance=[20, 36.3, 60, 90])


def test_pairs_win_only_against_the_best_rival(rivals):
    point = rivals.sel(distance=60)
    pairs, times = point.time_qi[0].item(), point.time_ci.values
    assert times[2] > pairs > times[4]
    takes, winner, share = sentences(rivals)
    assert "(1 MHz, the best of 5 rivals)" in takes and winner.startswith("The pulsed laser (1 MHz")
    assert f"wins: {pairs / times[4]:.3g} times as fast as photon pairs" in winner
    assert share.endswith("detect over 2% faster than every classical rival at 0 of 4 points.")


def test_a_lead_is_said_to_be_in_range_or_in_time_and_each_range_counts_once():
    """A time grows as the fourth power of the distance, so 5% in time is about 1% in range."""
    grid = {"n_signal": [1e-3, 0.01, 0.1, 1], "distance": [3, 6], "time_budget": 1, "rep_rate": 5e8}
    result = qisweep.evaluate(
        **grid, n_background=0.05, outputs=["time_*", "max_range_*"], counts="gaussian"
    )
    lead = xr.DataArray([1.2, 1.01, 1.05, 1.2], dims="n_signal")
    result["time_ci"] = result.time_qi.copy(data=result.time_qi * lead)
    result["max_range_ci"] = result.max_range_qi.copy(data=result.max_range_qi / lead**0.25)
    _, winner, _, share = sentences(result)
    assert winner.endswith("are within 2% of each other in range.")
    assert share == (
        "Photon pairs reach over 2% farther than the steady classical beam at 2 of 4 points, "
        "counting as one those that differ only in distance."
    )
    share = sentences(result[["time_qi", "time_ci"]])[-1]
    assert share.endswith("detect over 2% faster than the steady classical beam at 6 of 8 points.")


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "has", "lacks"),
    [
        ("0.4_simulate", "The simulated object is at 1.2 m.", "no object"),
        ("0.2_locate", "That is an inspected distance, and the peak is at 1.499", "lambertian"),
    ],
)
def test_a_rangefinding_report_says_what_each_distance_is(name, has, lacks):
    text = text_of(TESTS / "results" / f"{name}.nc").partition("Repeating the calculation")[0]
    assert has in text and lacks not in text


def test_a_time_in_other_units_is_read_in_them(rivals):
    scaled = rivals.assign(time_qi=(1e3 * rivals.time_qi).assign_attrs(units="ms"))
    assert sentences(scaled)[1:] == sentences(rivals)[1:]
    with pytest.raises(qisweep.InputError, match="time_qi: has the units 'kg'"):
        sentences(scaled.assign(time_qi=scaled.time_qi.assign_attrs(units="kg")))


@pytest.mark.long
def test_verify_and_a_repeat_read_other_units_too():
    point = {"n_signal": 0.1, "n_background": 0.2, "xi": 0.2, "window": "1 us"}
    result = qisweep.evaluate(**point, outputs="time_qi")
    scaled = result.assign(time_qi=(1e3 * result.time_qi).assign_attrs(units="ms"))
    assert qisweep.verify(scaled, seconds=1).agrees_qi.all() and not text_of(scaled, "faults")
    with np.testing.assert_no_warnings():
        qisweep.run(scaled)


def test_a_slice_says_where_it_is_and_that_it_is_only_the_nearest(rivals):
    note, takes, *_ = sentences(select(rivals, {"distance": "35 m", "classical_duty_cycle": 0.01}))
    assert note == "The result has no distance of 35 m, so this is for its nearest, 36.3 m."
    assert takes.startswith("At classical_duty_cycle = 0.01, distance = 36.3 m, detection takes")


def test_a_time_that_is_nan_is_said_to_be_unknown(rivals):
    point = rivals.isel(classical_duty_cycle=0, distance=0)
    beyond = point.assign(time_qi=point.time_qi.copy(data=np.nan), status=point.status + 16)
    assert "takes an unknown time (beyond the model) with photon pairs" in sentences(beyond)[0]


def test_a_case_is_named_by_what_tells_it_apart():
    table = {"site": ["lab", "lab", "roof"], "sky": ["day", "night", "day"], "xi": [0.1, 0.2, 0.3]}
    said = sentences(qisweep.evaluate(**PAPER, cases=pd.DataFrame(table), counts="gaussian"))
    assert any(each.startswith("At site = lab, sky = night, detection") for each in said)


@pytest.mark.parametrize(
    ("value", "text"),
    [(1024, "1024"), (999.7, "1000"), (12.345, "12.3"), (1234567, "1.23e6"), (2e-4, "2e-4")],
)
def test_a_number_in_full_has_no_false_zeros(value, text):
    assert number(value) == text and amount(value, "Bq") == f"{text} Bq"
    assert amount(1024, "s") == "1024 s"


@pytest.mark.long
def test_a_report_has_each_rivals_sensitivities_and_its_assumptions(rivals):
    text = text_of(rivals.isel(classical_duty_cycle=[0, 3]))
    assert "Input Photon pairs Steady laser Pulsed laser (10 MHz)" in text and "mHz" not in text
    assert text.index("steady target") < text.index("Link budget") and "P_FA is the chance" in text
    assert "computed again for this report, with the same values" in text


@pytest.mark.long
def test_a_rival_that_never_detects_has_a_reason_for_its_empty_column():
    result = qisweep.evaluate(**LINK, distance=60, background_drift=0.05, receiver="tracking")
    assert "Steady laser: time_ci is infinite (too much drift) here" in text_of(result)


@pytest.mark.long
def test_a_report_does_not_vouch_for_an_edited_result(rivals):
    faults = text_of(rivals.assign(time_ci=rivals.time_ci * 2), "faults")
    assert "gives other values of time_ci." in faults and "edited" in faults


@pytest.mark.long
def test_a_report_does_not_vouch_for_a_result_that_was_corrected_since():
    """Version 0.3 let a field of view of 0.1 mrad see all of a beam of 1 mrad."""
    text = text_of(TESTS / "results" / "0.3_overfilled.nc")
    assert "Do not rely on this report" in text and "There are no warnings" not in text
    with pytest.warns(qisweep.SweepWarning, match="values of time_qi .* Nor are 1 of time_ci"):
        qisweep.run(TESTS / "results" / "0.3_overfilled.nc")


@pytest.mark.long
def test_a_design_says_which_constraint_fails_and_by_how_much():
    given = {"parameters": {"n_background": 0.05, "xi": 0.01}, "model": {"counts": "gaussian"}}
    problem = {"minimise": "n_signal", "free": {"n_signal": [1e-4, 1e-3]}}
    least = float(qisweep.evaluate(**given["parameters"], n_signal=1e-3).shots_qi)

    def design(most, **more):
        constraints = {"constraints": {"shots_qi": {"max": most}}}
        return qisweep.optimise(given | {"optimise": problem | constraints} | more)

    text = text_of(design(least / 4))
    assert f"shots_qi is {number(least)} shots, or 4 times its limit" in text
    assert "nan" not in text.split() and "even when ideal" not in text
    answer = text_of(design(1e7, uncertainty={"xi": 1e-3}), "answer")
    assert "required that shots_qi is at most 1e7, for P_D - P_FA = 0.8" in answer
    assert "comes mostly from xi 100%" in answer


def test_a_report_is_not_written_under_another_formats_name(rivals):
    with pytest.raises(qisweep.InputError, match=r"x\.pdf: a report is HTML"):
        qisweep.report(rivals, "x.pdf")


def test_no_command_replaces_its_input():
    own = write("f.py", "def twice(xi):\n    return 2 * xi\n")
    sweep = {"outputs": ["twice"], "parameters": {"xi": [0.1, 0.2]}}
    qisweep.run(sweep, "out.nc", functions=own)
    for source in (sweep, "out.nc"):
        with pytest.raises(qisweep.InputError, match="is an input of this command"):
            qisweep.run(source, own, functions=[own], force=True)
    shutil.copyfile("out.nc", "out.png")
    refused = command("plot", "out.png", "-o", "./out.png", "--force")
    assert refused.returncode == 2 and "is an input of this command" in refused.stderr


@pytest.mark.long
def test_verify_fails_if_it_could_check_nothing():
    faint = {"n_signal": 1e-3, "n_background": 0.05, "xi": 1e-9, "shots": 1e18}
    qisweep.run({"outputs": ["phi_ci"], "parameters": faint}, "out.nc")
    checked = cli("verify", "out.nc", "--seconds", "1e-6")
    assert "0 agree with the simulator, 0 disagree" in checked.stdout and checked.returncode == 3
