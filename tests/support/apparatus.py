"""The simulator, with a receiver that learns its weights from the frequencies that it observes.

So nothing here comes from the model, not even the rule. Times are in shots.
"""

from dataclasses import dataclass

import numpy as np

from qisweep.photons import lidar
from qisweep.photons.samples import Samples


@dataclass(frozen=True)
class Lidar:
    n_signal: float
    n_background: float
    xi: float
    eta_signal: float = 1.0
    eta_idler: float = 1.0
    n_background_idler: float = 0.0
    dead_time_signal: float = 0.0
    dead_time_idler: float = 0.0
    afterpulse_signal: float = 0.0
    afterpulse_idler: float = 0.0
    background_drift: float = 0.0
    statistics: str = "thermal"
    receiver: str = "full"
    fading: float | None = None
    fading_time: int | None = None
    classical_duty_cycle: float | None = None
    gate: float | None = None
    gating: str | None = None

    @property
    def given(self):
        """What qisweep is told of it."""
        return {name: value for name, value in vars(self).items() if value is not None}

    def _counts(self, rng, protocol, shots, samples, has_object):
        """Live shots as (sample, idler clicked / dark / blind, signal clicked / dark)."""
        sampler = Samples(lidar.Lidar.of(self.given), protocol, shots, has_object)
        batches = (sampler.batch(rng, sampler.at_once) for _ in range(0, samples, sampler.at_once))
        return np.vstack([batch.counts[:, 0, :, :2] for batch in batches])[:samples]

    def scores(self, protocol, shots, samples):
        """Each sample's test statistic, with no object and with it. Above zero says "present"."""
        rng = np.random.default_rng(0)
        both = np.array([self._counts(rng, protocol, shots, samples, x) for x in (False, True)])
        if protocol == "ci" or self.receiver == "coincidence":
            both = both[:, :, :1]
        elif self.receiver == "tracking":
            heralded, others = both[:, :, 0], both[:, :, 1:].sum(axis=2)
            rise = heralded[..., 0] / heralded.sum(-1) - others[..., 0] / others.sum(-1)
            return rise - rise[1].mean() / 2
        seen = both.sum(axis=1) + 1e-9
        absent, present = seen / seen.sum(axis=-1, keepdims=True)
        return (both * np.log(present / absent)).sum(axis=(2, 3))

    def phi(self, protocol, shots, samples=4000):
        absent, present = (self.scores(protocol, shots, samples) > 0).mean(axis=1)
        return present - absent
