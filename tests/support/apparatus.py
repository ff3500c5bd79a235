"""A lidar run photon by photon. It shares no code and no formula with qisweep.

Times are in shots. The receiver learns its weights from the frequencies that it observes.
"""

from dataclasses import dataclass

import numpy as np


def detector(rng, photons, dead_time, afterpulse, pulsed, shots):
    """The times of the clicks. A click may trap a charge, which fires a little after recovery.

    For speed, long stretches of the recording are followed side by side, click by click.
    """
    if not (dead_time or afterpulse):
        return photons
    arrivals, edges = np.append(np.sort(photons), np.inf), np.linspace(0, shots, 257).round()
    ready, ends, charges, clicks = edges[:-1], edges[1:], np.zeros(256), []
    while ready.size:
        time = arrivals[arrivals.searchsorted(ready)]
        if afterpulse:
            release = ready + rng.exponential(10, ready.size) / (charges + 1e-30)
            release = np.ceil(release) if pulsed else release
            charges += (rng.random(ready.size) < afterpulse) * 1.0 - (release <= time)
            time = np.minimum(time, release)
        going = time < ends
        time, ends, charges = time[going], ends[going], charges[going]
        clicks.append(time)
        ready = time + max(dead_time, 1 if pulsed else 1e-6)
    return np.concatenate(clicks)


def _states(clicks, dead_time, pulsed, shots):
    """In each shot: whether the detector clicked, and whether it could have."""
    clicked = np.zeros(shots, bool)
    clicked[clicks.astype(int)] = True
    looks = 0 if pulsed else 0.5  # the moment in a shot at which it must be live
    changes = np.zeros(shots + 1, np.int8)
    for times, change in ((clicks, 1), (clicks + dead_time, -1)):
        np.add.at(changes, np.minimum(np.ceil(times - looks), shots).astype(int), np.int8(change))
    return clicked, clicked | (changes[:shots].cumsum(dtype=np.int8) == 0)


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

    def _pulses(self, rng, background, kept):
        """A thermal background in the photons' own mode is a loss, followed by an amplifier."""
        pairs = rng.geometric(1 / (1 + self.n_signal), background.size) - 1
        shot = np.repeat(np.arange(background.size), pairs)
        lit = []
        for chance, noise in ((self.eta_idler, self.n_background_idler), (kept, background)):
            gain = np.broadcast_to(1 + noise, background.shape)
            survivors = shot[rng.random(shot.size) * gain[shot] < chance]
            lit.append(np.append(survivors, np.flatnonzero(rng.random(gain.size) * gain > 1)))
        return lit

    def _continuous(self, rng, background, kept):
        def times(mean):
            most = np.max(mean)
            found = rng.uniform(0, background.size, rng.poisson(most * background.size))
            return (
                found[rng.random(found.size) * most < mean[found.astype(int)]]
                if np.ndim(mean)
                else found
            )

        pairs = times(self.n_signal)
        return [
            np.append(pairs[rng.random(pairs.size) < chance], times(noise))
            for chance, noise in ((self.eta_idler, self.n_background_idler), (kept, background))
        ]

    def counts(self, rng, present, shots, samples):
        """Live shots as (sample, idler clicked / dark / blind, signal clicked / dark)."""
        brightness = np.maximum(rng.normal(1, self.background_drift, samples), 0)
        background, pulsed = (
            np.repeat(self.n_background * brightness, shots),
            self.statistics == "thermal",
        )
        light = self._pulses if pulsed else self._continuous
        idler, signal = light(rng, background, present * self.eta_signal * self.xi)
        states = []
        for photons, dead_time, afterpulse in (
            (idler, self.dead_time_idler, self.afterpulse_idler),
            (signal, self.dead_time_signal, self.afterpulse_signal),
        ):
            clicks = detector(rng, photons, dead_time, afterpulse, pulsed, background.size)
            states.append(_states(clicks, dead_time, pulsed, background.size))
        (herald, idler_live), (click, live) = states
        kinds = herald, idler_live & ~herald, ~idler_live
        tallies = [
            [(kind & seen).reshape(samples, -1).sum(1) for seen in (click, live & ~click)]
            for kind in kinds
        ]
        return np.array(tallies).transpose(2, 0, 1)

    def scores(self, protocol, shots, samples, seed=0):
        """Each sample's test statistic, with no object and with it. Above zero says "present"."""
        rng, at_once = np.random.default_rng(seed), max(4_000_000 // shots, 1)
        both = np.array(
            [
                np.vstack(
                    [self.counts(rng, present, shots, at_once) for _ in range(0, samples, at_once)]
                )
                for present in (False, True)
            ]
        )
        if protocol == "ci":
            both = both.sum(axis=2, keepdims=True)
        elif self.receiver == "coincidence":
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
