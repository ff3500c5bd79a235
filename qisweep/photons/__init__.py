"""A lidar run event by event, written from what the photons and the detectors do.

It judges the formulas, so it imports nothing from the rest of qisweep. Times are in shots.

    lidar ─► scene ─► light ─► detectors ─► shots ─► rule
             levels   photons  clicks       counts   score

`recording` joins the first four, and `samples` repeats all of them for many decisions. The loops
over single events are compiled by Numba, since each event depends on the one before it.
"""
