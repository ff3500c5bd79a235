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


def _at(values, times):
    return values[times.astype(int)] if np.ndim(values) else values


def _states(clicks, dead_time, pulsed, shots, gate):
    """In each shot: whether the detector clicked within the gate, and whether it could have."""
    clicked = np.zeros(shots, bool)
    clicked[clicks[np.abs(clicks % 1 - 0.5) <= gate / 2].astype(int)] = True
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
    fading: float | None = None
    fading_time: int | None = None
    classical_duty_cycle: float | None = None
    gate: float | None = None  # with it, the detectors run free
    gating: str | None = None

    def _pulses(self, rng, sent, background, kept):
        """A thermal background in the photons' own mode is a loss, followed by an amplifier."""
        pairs = rng.geometric(1 / (1 + sent), background.size) - 1
        shot = np.repeat(np.arange(background.size), pairs)
        lit = []
        for chance, noise in ((self.eta_idler, self.n_background_idler), (kept, background)):
            gain = np.broadcast_to(1 + noise, background.shape)
            survivors = shot[rng.random(shot.size) * gain[shot] < _at(chance, shot)]
            lit.append(np.append(survivors, np.flatnonzero(rng.random(gain.size) * gain > 1)))
        return lit

    def _continuous(self, rng, sent, background, kept):
        def times(mean):
            most = np.max(mean)
            found = rng.uniform(0, background.size, rng.poisson(most * background.size))
            return (
                found[rng.random(found.size) * most < mean[found.astype(int)]]
                if np.ndim(mean)
                else found
            )

        pairs = times(sent)
        if self.gate:
            pairs = np.floor(pairs) + 0.5
        return [
            np.append(
                pairs[rng.random(pairs.size) < _at(chance, pairs)], times(noise / (self.gate or 1))
            )
            for chance, noise in ((self.eta_idler, self.n_background_idler), (kept, background))
        ]

    def _levels(self, rng, shots, samples):
        """Of the return, in each shot."""
        if not self.fading:
            return 1
        span = min(self.fading_time or shots, shots)
        levels = rng.gamma(self.fading**-2, self.fading**2, (samples, -(-shots // span)))
        return levels.repeat(span, axis=1)[:, :shots].ravel()

    def _code(self, rng, shots, samples):
        """Which shots of a pulsed classical beam are lit."""
        lit = np.arange(shots) < round(shots * self.classical_duty_cycle)
        return np.tile(rng.permutation(lit), samples)

    def counts(self, rng, present, shots, samples, delay=0):
        """Live shots as (sample, idler clicked / dark / blind, signal clicked / dark).

        With a duty cycle, the lit shots take the place of the heralded ones. A list of delays adds
        a first axis.
        """
        brightness = np.maximum(rng.normal(1, self.background_drift, samples), 0)
        background, pulsed = (
            np.repeat(self.n_background * brightness, shots),
            self.statistics == "thermal",
        )
        light = self._pulses if pulsed else self._continuous
        kept = (
            present * self.eta_signal * np.minimum(self.xi * self._levels(rng, shots, samples), 1)
        )
        code = self._code(rng, shots, samples) if self.classical_duty_cycle else None
        sent = self.n_signal if code is None else code * self.n_signal / self.classical_duty_cycle
        idler, signal = light(rng, sent, background, kept)
        states = []
        for photons, dead_time, afterpulse in (
            (idler, self.dead_time_idler, self.afterpulse_idler),
            (signal, self.dead_time_signal, self.afterpulse_signal),
        ):
            clicks = detector(rng, photons, dead_time, afterpulse, pulsed, background.size)
            states.append(_states(clicks, dead_time, pulsed, background.size, self.gate or 1))
        (herald, idler_live), (click, live) = states
        if code is not None:
            herald, idler_live = code, np.ones_like(code)
        kinds = herald, idler_live & ~herald, ~idler_live

        def tallies(by):
            seen = [np.roll(each, by) for each in (click, live & ~click)]
            found = [[(kind & x).reshape(samples, -1).sum(1) for x in seen] for kind in kinds]
            return np.array(found).transpose(2, 0, 1)

        return np.array([tallies(by) for by in delay]) if np.ndim(delay) else tallies(delay)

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
        if protocol == "ci" and not self.classical_duty_cycle:
            both = both.sum(axis=2, keepdims=True)
        elif self.receiver == "coincidence" or (protocol == "ci" and self.receiver == "full"):
            both = both[:, :, :1]
        elif self.receiver == "tracking":
            heralded, others = both[:, :, 0], both[:, :, 1:].sum(axis=2)
            rise = heralded[..., 0] / heralded.sum(-1) - others[..., 0] / others.sum(-1)
            return rise - rise[1].mean() / 2
        seen = both.sum(axis=1) + 1e-9
        absent, present = seen / seen.sum(axis=-1, keepdims=True)
        return (both * np.log(present / absent)).sum(axis=(2, 3))

    @property
    def given(self):
        """What qisweep is told of it."""
        return {name: value for name, value in vars(self).items() if value is not None}

    def phi(self, protocol, shots, samples=4000):
        absent, present = (self.scores(protocol, shots, samples) > 0).mean(axis=1)
        return present - absent
