"""Runs the benchmarks and prints Markdown tables: python benchmarks/run.py [SECTION ...]

qisweep and plain JAX use JAX's default device, so this runs unchanged on a GPU.
"""

import contextlib
import os
import sys
import tempfile
import warnings

import exact
import jax
import recordings
import scale
import speed
import workloads

import qisweep

SECTIONS = {
    "rivals": speed.against_rivals,
    "shapes": speed.shapes,
    "disk": scale.disk,
    "memory": scale.memory,
    "start": scale.start_up,
    "optimise": workloads.optimiser,
    "jobs": workloads.other_jobs,
    "exact": exact.exact,
    "tags": recordings.tags,
}
ON_REQUEST = {"billion": scale.billion, "recording": recordings.long_recording}  # write 9 and 2 GB


def main(names: list[str]) -> None:
    known = SECTIONS | ON_REQUEST
    if unknown := set(names) - set(known):
        sys.exit(f"No section {', '.join(unknown)}. Use: {', '.join(known)}")
    warnings.simplefilter("ignore", qisweep.SweepWarning)
    print(f"JAX {jax.__version__} on {jax.devices()[0].device_kind}, {os.cpu_count()} cores\n")
    for name in names or SECTIONS:
        print(f"## {name}\n")
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            known[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
