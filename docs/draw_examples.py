"""Runs the examples, and draws each one's figure into docs/figures/, and one report."""

import sys
import warnings
from pathlib import Path

import qisweep
from qisweep.plot._budget import budget_figure
from qisweep.plot._figure import JournalFigure

ROOT = Path(__file__).parent.parent
# For an example that is not simply plotted whole: each figure's name, and its options.
VIEWS = {
    "first_sweep": {
        "first_sweep": {"at": {"distance": 3}},
        "first_sweep_range": {"var": "time_qi", "at": {"n_signal": 0.01, "n_background": 0.1}},
    }
}

warnings.simplefilter("ignore", qisweep.SweepWarning)
for name in sys.argv[1:] or ["*"]:
    for example in sorted((ROOT / "sweeps").glob(f"{name}.toml")):
        functions = list(example.parent.glob(f"{example.stem}.py"))
        result = qisweep.run(example, functions=functions)
        for view, options in VIEWS.get(example.stem, {example.stem: {}}).items():
            figure = JournalFigure()
            if "--budget" in example.read_text("utf-8"):
                budget_figure(result, None, figure)
            else:
                qisweep.plot.auto(result, figure=figure, **options)
            path = ROOT / "docs" / "figures" / f"{view}.png"
            figure.savefig(path, dpi=110, metadata={"Software": None})
            print(f"Drew {path.name}")
        if example.stem == "worth_building":
            qisweep.report(result, ROOT / "docs" / "report.html")
