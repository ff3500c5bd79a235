"""Runs the examples, and draws each one's figure into docs/figures/, and one report."""

import sys
import warnings
from pathlib import Path

import qisweep
from qisweep.plot._budget import budget_figure
from qisweep.plot._figure import JournalFigure

ROOT = Path(__file__).parent.parent

warnings.simplefilter("ignore", qisweep.SweepWarning)
for name in sys.argv[1:] or ["*"]:
    for example in sorted((ROOT / "sweeps").glob(f"{name}.toml")):
        functions = list(example.parent.glob(f"{example.stem}.py"))
        result, figure = qisweep.run(example, functions=functions), JournalFigure()
        if "--budget" in example.read_text("utf-8"):
            budget_figure(result, None, figure)
        else:
            qisweep.plot.auto(result, figure=figure)
        path = ROOT / "docs" / "figures" / f"{example.stem}.png"
        figure.savefig(path, dpi=110, metadata={"Software": None})
        if example.stem == "worth_building":
            qisweep.report(result, ROOT / "docs" / "report.html")
        print(f"Drew {path.name}")
