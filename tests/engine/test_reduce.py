"""Reductions over cases and choices, through the commands, and with bad tables."""

import numpy as np
import pytest
import xarray as xr
from helpers import write
from in_process import command

import qisweep


def test_cases_and_choices_can_be_reduced():
    write("sites.csv", "site,distance\nroof,3\nyard,6\nlab,1\n")
    given = {"cases": "sites.csv", "n_signal": [0.01, 0.1], "n_background": 0.05}
    given |= {"receiver": ["coincidence", "full"], "outputs": "shots_qi", "eta_idler": 0.5}
    best = qisweep.evaluate(**given, reduce={"over": ["receiver", "case"], "by": "argmin"})
    assert set(best) == {
        "receiver_at_shots_qi_min",
        "case_at_shots_qi_min",
        "shots_qi_skipped",
        "status",
    }
    whole, which = qisweep.evaluate(**given), best.receiver_at_shots_qi_min
    assert which.flag_meanings.split()[int(which[0]) + 1] == "full"
    assert whole.site.sel(case=best.case_at_shots_qi_min[0]) == "lab"
    xr.testing.assert_identical(qisweep.run(best), best)


@pytest.mark.long
def test_the_command_checks_runs_shows_and_plots_a_reduction():
    text = """outputs = ["advantage"]
        [parameters]
        n_signal = { start = 1e-3, stop = 1, num = 9, scale = "log" }
        n_background = { start = 1e-3, stop = 1, num = 9, scale = "log" }
        xi = 0.01
        [reduce]
        over = ["n_signal"]
        by = ["max", "argmax"]"""
    write("huge.toml", text.replace("num = 9", "num = 1e6"))
    assert "1,000,000,000,000 points, 41 MB" in command("check", "huge.toml").stdout
    result = qisweep.run(write("best.toml", text), "best.nc")
    assert "n_signal_at_advantage_max" in command("show", "best.nc").stdout
    ax = qisweep.plot.auto(result).axes[0]
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), result.advantage_max)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"over": "n_signl", "by": "max"}, "reduce.over: 'n_signl' is not a dimension.*n_signal"),
        ({"over": "n_signal", "by": "median"}, "reduce.by: is 'median'. Use min"),
        ({"over": "n_signal"}, "reduce.by: is missing"),
        ({"over": [], "by": "max"}, "needs axes"),
    ],
)
def test_a_bad_table_is_refused(table, message):
    with pytest.raises(qisweep.InputError, match=message):
        qisweep.evaluate(n_signal=[0.01, 0.1], n_background=0.05, distance=3, reduce=table)
