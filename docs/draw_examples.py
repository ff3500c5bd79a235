"""Runs the examples, and draws each one's figure into docs/figures/."""

import sys
import warnings
from pathlib import Path

from matplotlib.figure import Figure

import qisweep

ROOT = Path(__file__).parent.parent

warnings.simplefilter("ignore", qisweep.SweepWarning)
for name in sys.argv[1:] or ["*"]:
    for example in sorted((ROOT / "sweeps").glob(f"{name}.toml")):
        functions = list(example.parent.glob(f"{example.stem}.py"))
        figure = qisweep.plot.auto(qisweep.run(example, functions=functions), figure=Figure())
        path = ROOT / "docs" / "figures" / f"{example.stem}.png"
        figure.savefig(path, dpi=110, metadata={"Software": None})
        print(f"Drew {path.name}")
