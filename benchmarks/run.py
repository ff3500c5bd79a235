"""Runs the benchmarks and prints Markdown tables: python benchmarks/run.py [--avx2] [SECTION ...]

--avx2 holds every compiler to AVX2, on a processor that has AVX-512.
qisweep and plain JAX use JAX's default device, so this runs unchanged on a GPU.
"""

import contextlib
import os
import sys
import tempfile
import warnings

import breakdown
import exact
import first_answers
import fits
import gpu
import jax
import recordings
import scale
import simulator
import speed
import transfer
import workloads
from timing import processor

import qisweep

SECTIONS = {
    "rivals": speed.against_rivals,
    "default": speed.default,
    "breakdown": breakdown.breakdown,
    "shapes": speed.shapes,
    "reduce": transfer.reductions,
    "cluster": transfer.cluster,
    "disk": scale.disk,
    "memory": scale.memory,
    "first": first_answers.in_python,
    "first_default": first_answers.by_default,
    "first_cpu": first_answers.in_cpu_time,
    "start": first_answers.in_the_command,
    "optimise": workloads.optimiser,
    "fit": fits.fits,
    "jobs": workloads.other_jobs,
    "exact": exact.exact,
    "fading": exact.fading,
    "afterpulses": exact.afterpulses,
    "design": exact.design,
    "tags": recordings.tags,
    "locate": recordings.locating,
    "simulator": simulator.simulator,
}
ON_REQUEST = {
    "billion": scale.billion,  # writes 9 GB
    "ten_billion": transfer.ten_billion,
    "recording": recordings.long_recording,  # writes 2 GB
    "gpu": gpu.gpu,  # needs the cuda extra
}
AVX2 = {
    "XLA_FLAGS": "--xla_cpu_max_isa=AVX2",
    "BENCHMARK_MARCH": "x86-64-v3",
    "NUMBA_CPU_NAME": "x86-64-v3",
    "NUMBA_CPU_FEATURES": "",
}


def main(names: list[str]) -> None:
    if "--avx2" in names:  # the settings must come before the imports
        rest = [name for name in names if name != "--avx2"]
        os.execve(sys.executable, [sys.executable, __file__, *rest], os.environ | AVX2)
    known = SECTIONS | ON_REQUEST
    if unknown := set(names) - set(known):
        sys.exit(f"No section {', '.join(unknown)}. Use: {', '.join(known)}")
    warnings.simplefilter("ignore", qisweep.SweepWarning)
    os.environ["QISWEEP_CACHE"] = "off"  # so that a first call compiles
    print(f"JAX {jax.__version__} on {jax.devices()[0].device_kind}, with {processor()}\n")
    for name in names or SECTIONS:
        print(f"## {name}\n")
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            known[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
