"""Recordings made photon by photon. This shares no code with qisweep."""

from dataclasses import dataclass

import numpy as np

C = 299_792_458.0


@dataclass(frozen=True)
class Scene:
    """Rates are detected photons a second, and times are seconds."""

    duration: float = 0.01
    idler_rate: float = 3e5
    background_rate: float = 1e6
    objects: tuple = ()  # (distance, chance that a herald's twin is detected)
    speed: float = 0.0  # of the objects
    jitter: float = 100e-12  # of the delay between the two clicks
    rep_rate: float = 0.0  # CW if zero
    wander: float = 0.0  # the relative swing of the rate
    pulsed_share: float = 1.0  # of the background, when the source is pulsed
    swing: float = 0.0  # of the background's brightness
    swing_rate: float = 100.0
    jammer_rate: float = 0.0  # of a pulsed laser that shines on the signal detector alone
    beacon_rate: float = 0.0  # of classical pulses that both detectors see
    beacon: tuple = (0.3, 0.2)  # the idler's and the signal's chance of a click in one
    beacon_distance: float = 3.2
    beacon_width: float = 300e-12
    bunch_time: float = 0.0  # over which photons come in bunches, of two on average
    shared_bunches: bool = False  # whether one thermal source lights both detectors
    dead_time: float = 0.0
    afterpulse: float = 0.0
    afterpulse_time: float = 20e-9  # its mean delay after the dead time
    clock_drift: float = 0.0  # of the signal's tagger
    tick: float = 1e-12

    def _arrivals(self, rng, rate):
        return rng.uniform(0, self.duration, rng.poisson(rate * self.duration))

    def _on_pulses(self, times, phase):
        nominal = np.round(times * self.rep_rate) / self.rep_rate
        cycle = 2 * np.pi * 1.7 / self.duration
        return nominal + self.wander / cycle * np.sin(cycle * nominal + phase)

    def _bunched(self, rng, seeds):
        photons = np.repeat(seeds, rng.geometric(0.5, seeds.size))
        return photons + rng.exponential(self.bunch_time, photons.size)

    def _detected(self, rng, photons):
        times = np.sort(photons + rng.normal(0, self.jitter / 2**0.5, photons.size))
        times = self._surviving(times)
        late = times[rng.random(times.size) < self.afterpulse] + self.dead_time
        late += rng.exponential(self.afterpulse_time, late.size)
        return self._surviving(np.sort(np.append(times, late)))

    def _surviving(self, times):
        """Non-paralysable: a photon is lost if it comes too soon after the last click."""
        while True:
            too_soon = np.diff(times, prepend=-np.inf) < self.dead_time
            if not too_soon.any():
                return times
            times = times[~(too_soon & ~np.roll(too_soon, 1))]

    def record(self, seed):
        """The idler's and the signal's times, in ticks."""
        rng = np.random.default_rng(seed)
        heralds = self._arrivals(rng, self.idler_rate)
        background = self._arrivals(rng, self.background_rate * (1 + self.swing))
        brightness = 1 + self.swing * np.sin(2 * np.pi * self.swing_rate * background)
        background = background[rng.random(background.size) * (1 + self.swing) < brightness]
        if self.rep_rate:
            phase, lag = rng.uniform(0, 2 * np.pi), rng.random() / self.rep_rate
            lag = 2 * self.objects[0][0] / C if self.objects else lag
            heralds, pulsed = self._on_pulses(heralds, phase), self._on_pulses(background, phase)
            is_pulsed = rng.random(background.size) < self.pulsed_share
            background = np.where(is_pulsed, pulsed + lag, background)
        if self.jammer_rate:
            background = np.round(background * self.jammer_rate) / self.jammer_rate
        if self.shared_bunches:
            light = self._bunched(rng, np.append(heralds[::2], background[::2]))
            share = self.idler_rate / (self.idler_rate + self.background_rate)
            to_idler = rng.random(light.size) < share
            heralds, background = light[to_idler], light[~to_idler]
        elif self.bunch_time:
            heralds, background = (self._bunched(rng, x[::2]) for x in (heralds, background))
        light = [background]
        for distance, chance in self.objects:
            sent = heralds[rng.random(heralds.size) < chance]
            light.append(sent + 2 * (distance + self.speed * sent) / C)
        if self.beacon_rate:
            count = int(self.duration * self.beacon_rate)
            sent, back = (
                (rng.choice(count, rng.binomial(count, chance), replace=False) + 0.37)
                / self.beacon_rate
                for chance in self.beacon
            )
            heralds = np.append(heralds, rng.normal(sent, self.beacon_width))
            light.append(rng.normal(back, self.beacon_width) + 2 * self.beacon_distance / C)
        idler = self._detected(rng, heralds)
        signal = self._detected(rng, np.concatenate(light)) * (1 + self.clock_drift)
        start = rng.random()
        return tuple(np.floor(x / self.tick + start).astype(np.int64) for x in (idler, signal))


_TICK = {"tick": 32e-12}
EMPTY = {
    "CW": Scene(**_TICK),
    "CW, many counts": Scene(2e-3, 5e6, 2e7, **_TICK),
    "CW, few counts": Scene(0.1, 3e3, 1e4, **_TICK),
    "pulses that wander": Scene(rep_rate=76e6, wander=1e-4, pulsed_share=0.7, **_TICK),
    "pulses, few counts": Scene(0.1, 5e3, 1e4, rep_rate=80e6, jitter=50e-12, **_TICK),
    "pulses within a tick": Scene(2e-3, 2e6, 1e7, rep_rate=76e6, jitter=0, tick=81e-12),
    "slow pulses": Scene(0.1, 1e4, 2e4, rep_rate=98_765, pulsed_share=0.5, tick=250e-12),
    "bunches": Scene(bunch_time=1e-9, **_TICK),
    "shared bunches": Scene(bunch_time=30e-9, shared_bunches=True, **_TICK),
    "swinging jammer": Scene(swing=1, swing_rate=3e6, **_TICK),
    "pulsed jammer": Scene(jammer_rate=20e6, **_TICK),
    "dead time and afterpulses": Scene(2e-3, 5e6, 2e7, dead_time=22e-9, afterpulse=0.05, **_TICK),
    "drifting clocks": Scene(objects=((3, 0.1),), clock_drift=3e-5, **_TICK),
}
BEACONS = {
    f"{rate:g} Hz beacon": Scene(
        duration, 3e4, 3e4, beacon_rate=rate, beacon=chances, beacon_width=width, tick=250e-12
    )
    for rate, duration, chances, width in (
        (103.7, 0.3, (0.9, 0.8), 2e-9),
        (1_003.1, 0.2, (0.4, 0.3), 5e-10),
        (31_415.9, 0.1, (0.1, 0.06), 3e-10),
        (998_765.4, 0.1, (0.004, 0.01), 3e-10),
    )
}
