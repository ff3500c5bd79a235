"""What the counters of a CW pair source on a bench read, from the photon simulator."""

import numpy as np
import pandas as pd

from qisweep.photons.lidar import Lidar
from qisweep.photons.recording import Detectors, with_pairs
from qisweep.photons.scene import Scene

COUNTS = "idler_counts", "signal_counts", "coincidences"


def counted(rng, duration, pair_rate, background_rate, window, delay=0, **apparatus):
    """The singles, and the coincidences in a window that lies `delay` shots after each herald."""
    photons = {"n_signal": pair_rate * window, "n_background": background_rate * window}
    lidar = Lidar(**photons, **apparatus, window=window, statistics="poisson")
    scene = Scene(np.array([0, round(duration / window)], float), *np.array([[1.0], [1.0], [0.0]]))
    idler, signal, _ = with_pairs(rng, lidar, Detectors.of(lidar, trap_time=5), scene)
    first, last = (signal.searchsorted(idler + delay + side / 2) for side in (-1, 1))
    return idler.size, signal.size, int(np.count_nonzero(last > first))


def table(seed, rows, **fixed):
    """`rows` has the settings that differ from row to row."""
    rng = np.random.default_rng(seed)
    counts = [counted(rng, **fixed | row) for row in rows]
    return pd.DataFrame(rows).join(pd.DataFrame(counts, columns=COUNTS))
