"""A Monte Carlo simulation of a lidar, photon by photon and click by click.

It is the independent check on the formulas. So it is written from what the photons and the
detectors do, and imports nothing from the rest of qisweep. Times are in units of one shot, and shot
n runs from the time n to n + 1. Only `Lidar` holds values in SI units.

    lidar ─► scene ─► light ─► detectors ─► shots ─► rule
             levels   photons  clicks       counts   score

`recording` joins the first four steps, and `samples` repeats them for many decisions. `observer`
simulates someone who tries to notice the beam. The loops over single events are compiled by Numba,
since each event depends on the one before it, which rules out array operations.
"""
