"""The apparatus to simulate."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from scipy.constants import speed_of_light


@dataclass(frozen=True)
class Lidar:
    """A lidar's parameters and model choices, with the names that sweep files use, in SI units.

    Photon numbers such as `n_signal` are means for one shot, and `window` is a shot's length. A
    `protocol` is "qi" for photon pairs, or "ci" for the classical rival.
    """

    n_signal: float
    n_background: float
    xi: float
    eta_signal: float = 1.0
    eta_idler: float = 1.0
    n_background_idler: float = 0.0
    window: float = 1.0
    gate: float | None = None
    jitter: float = 0.0
    classical_jitter: float | None = None
    wavelength: float | None = None
    source_bandwidth: float | None = None
    filter_width: float | None = None
    spectral_channels: float = 1
    signal_dark_rate: float = 0.0  # its counts are already included in n_background
    dead_time_signal: float = 0.0
    dead_time_idler: float = 0.0
    afterpulse_signal: float = 0.0
    afterpulse_idler: float = 0.0
    background_drift: float = 0.0
    drift_time: float = math.inf
    fading: float = 0.0
    fading_time: float = math.inf
    classical_duty_cycle: float = 1.0
    search_depth: float = 0.0
    radial_speed: float = 0.0
    statistics: str = "thermal"
    classical: str = "thermal"
    gating: str = "hardware"

    @classmethod
    def names(cls) -> list[str]:
        return [each.name for each in fields(cls)]

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        """The lidar with these values. Names that are not its fields are ignored."""
        return cls(**{name: values[name] for name in cls.names() if name in values})

    @property
    def has_one_mode(self) -> bool:
        """Whether a shot is one optical mode, whose background is thermal too."""
        return self.statistics == "thermal"

    @property
    def is_continuous(self) -> bool:
        """Whether the source is CW. Otherwise it sends a pulse in the middle of each shot."""
        return not self.has_one_mode and self.gate is None

    @property
    def runs_free(self) -> bool:
        """Whether the detectors can click at any time, and not only when a pulse is due."""
        return self.is_continuous or (self.gate is not None and self.gating == "software")

    @property
    def gate_share(self) -> float:
        """The share of a shot, about its middle, in which a click counts."""
        return 1.0 if self.gate is None else self.gate / self.window

    @property
    def needs_calibration(self) -> bool:
        """Whether the receiver must measure its background click rate, instead of computing it.

        That is so if the signal detector's own clicks change its click probability in a live shot,
        through afterpulses or through a dead time that ends part of the way through a shot.
        """
        return bool(self.afterpulse_signal or (self.dead_time_signal and self.runs_free))

    def lit_channels(self, protocol: str) -> int:
        """The spectral channels that get light. A laser's narrow line lies in only one."""
        return 1 if self._is_laser(protocol) else round(self.spectral_channels)

    def _is_laser(self, protocol: str) -> bool:
        return protocol == "ci" and self.classical == "coherent"

    def _band(self, protocol: str) -> float | None:
        """The width in metres of the spectrum that passes the filter.

        A laser, or a source with no stated bandwidth, is taken to fill the filter.
        """
        if self.source_bandwidth is None or self._is_laser(protocol):
            return self.filter_width
        return min(self.source_bandwidth, self.filter_width or math.inf)

    def _frequencies(self, width: float | None) -> float:
        """Δν = c·Δλ/λ² in hertz, for a width Δλ in metres. It is inf if Δλ or λ is not given."""
        if width is None or self.wavelength is None:
            return math.inf
        return speed_of_light * width / self.wavelength**2

    def _spread(self, protocol: str) -> float:
        """The standard deviation of a return's measured delay, in seconds.

        It combines the detectors' jitter with the duration 1/(√(2π)·Δν) of a photon in one spectral
        channel. `jitter` is that of two detectors, so CI, with one, has 1/√2 of it by default.
        """
        jitter = self.jitter
        if protocol == "ci":
            jitter = (
                jitter / math.sqrt(2) if self.classical_jitter is None else self.classical_jitter
            )
        if self.has_one_mode:
            return jitter
        frequencies = self._frequencies(self._band(protocol)) / self.spectral_channels
        return math.hypot(jitter, 1 / (math.sqrt(math.tau) * frequencies))

    def modes_sent(self, protocol: str) -> float:
        """The number of thermal modes in a lit shot: its duration times Δν, and at least 1.

        It is inf for a laser. Light of infinitely many modes has Poisson statistics.
        """
        if self._is_laser(protocol):
            return math.inf
        if self.has_one_mode:
            return 1.0
        return max(self.window * self.gate_share * self._frequencies(self.source_bandwidth), 1)

    def one_channel(self, protocol: str) -> Self:
        """The equivalent lidar for one lit spectral channel, with its timing spread as `jitter`.

        Each photon's wavelength is uniform over its spectrum. The photons of one channel are thus a
        random share of all, and have the same kind of statistics. The background light is shared
        among the channels too, but each detector has the full dark counts.
        """
        passed = 1.0
        if self.source_bandwidth and self.filter_width and not self._is_laser(protocol):
            passed = min(self.filter_width / self.source_bandwidth, 1)
        dark = min(self.signal_dark_rate * self.window * self.gate_share, self.n_background)
        return replace(
            self,
            n_signal=self.n_signal * passed / self.lit_channels(protocol),
            n_background=(self.n_background - dark) / self.spectral_channels + dark,
            jitter=self._spread(protocol),
            classical_jitter=None,
            source_bandwidth=None,
            filter_width=None,
            spectral_channels=1,
        )

    def _events(self, background: float, light: float, afterpulse: float) -> float:
        """The mean number of events that the simulator follows at one detector in a shot.

        A thermal pulse with n̄ photons takes only log(1 + n̄) events: see `light`.
        """
        photons = light + background / (self.gate_share if self.runs_free else 1)
        return (math.log1p(photons) if self.has_one_mode else photons) / (1 - afterpulse)

    @property
    def idler_events(self) -> float:
        """The mean number of photons and afterpulses at the idler's detector in a shot."""
        light = self.n_signal * self.eta_idler
        return self._events(self.n_background_idler, light, self.afterpulse_idler)

    def signal_events(self, has_object: bool) -> float:
        """The same for the signal detector."""
        light = has_object * self.n_signal * self.eta_signal * self.xi
        return self._events(self.n_background, light, self.afterpulse_signal)

    def in_shots(self, seconds: float) -> float:
        return seconds / self.window
