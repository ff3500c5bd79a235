"""Rewrites the tables in this folder: every output column, from the input columns.

    python tests/reference/make.py [table ...]

To add a row, give its inputs and leave its outputs empty. This shares no code with qisweep. The
Gaussian tables are the paper's formulas in 120 digits, and the others are sums over the counts.
"""

import csv
import math
import sys
from pathlib import Path

FOLDER = Path(__file__).parent
sys.path.insert(0, str(FOLDER.parent / "support"))

import oracle  # noqa: E402
from multinomial import Multinomial  # noqa: E402

INPUTS = {*oracle.DOMAIN, "phi_target", "shots", "p_detect_target", "p_false_alarm_target"}


def _gaussian(point):
    qi, ci = (oracle.shots(protocol, **point) for protocol in ("qi", "ci"))
    return oracle.clicks(**point) | {"shots_qi": qi, "shots_ci": ci, "advantage": ci / qi}


def thermal(point):
    return _gaussian(point) | {
        "shots_qi_coincidence": oracle.shots("qi", **point, receiver="coincidence"),
        "shots_ci_coherent": oracle.shots("ci", **point, classical="coherent"),
    }


def poisson(point):
    return _gaussian(point | {"statistics": "poisson"})


def _fewest(reached, target):
    """By bisection, since more shots never make the best test worse."""
    low, high = 0, 1
    while reached(high).value < target:
        low, high = high, math.ceil(1.5 * high)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if reached(middle).value < target else (low, middle)
    return high


def exact(point):
    found = {}
    for protocol in ("qi", "ci"):
        counts = Multinomial(protocol, point, fineness=0)
        found[f"phi_exact_{protocol}"] = counts.phi(point["shots"]).value
        found[f"shots_exact_{protocol}"] = _fewest(counts.phi, oracle.DEFAULTS["phi_target"])
    return found


def detection(point):
    def shots(protocol, **model):
        counts, allowed = Multinomial(protocol, point | model, 0), point["p_false_alarm_target"]
        return _fewest(lambda n: counts.best_detection(n, allowed), point["p_detect_target"])

    return {
        "shots_to_detect_qi": shots("qi"),
        "shots_to_detect_qi_coincidence": shots("qi", receiver="coincidence"),
        "shots_to_detect_ci": shots("ci"),
    }


TABLES = {table.__name__: table for table in (thermal, poisson, exact, detection)}


def read(name):
    """The rows, as text."""
    return list(csv.DictReader((FOLDER / f"{name}.csv").read_text().splitlines()))


def remade(name, row):
    """The row with its inputs as they are, and its outputs computed."""
    found = TABLES[name]({column: float(row[column]) for column in row if column in INPUTS})
    texts = {column: str(x if isinstance(x, int) else float(x)) for column, x in found.items()}
    return {column: row[column] if column in INPUTS else texts[column] for column in row}


if __name__ == "__main__":
    for name in sys.argv[1:] or TABLES:
        rows = [remade(name, row) for row in read(name)]
        lines = [rows[0], *(row.values() for row in rows)]
        (FOLDER / f"{name}.csv").write_text("".join(",".join(line) + "\n" for line in lines))
