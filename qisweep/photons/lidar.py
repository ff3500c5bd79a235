"""The apparatus to simulate."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from scipy.constants import speed_of_light


@dataclass(frozen=True)
class Lidar:
    """Each field is the parameter or the model choice of that name, in SI units."""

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
    signal_dark_rate: float = 0.0  # which is a part of n_background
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
        """From those of the values that are its fields."""
        return cls(**{name: values[name] for name in cls.names() if name in values})

    @property
    def has_one_mode(self) -> bool:
        """Whether a shot is one optical mode, whose background is thermal too."""
        return self.statistics == "thermal"

    @property
    def is_continuous(self) -> bool:
        """Whether the source shines all the time. Otherwise it flashes in the middle of a shot."""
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
        """Whether the signal detector's own clicks change its chance of a click in a live shot."""
        return bool(self.afterpulse_signal or (self.dead_time_signal and self.runs_free))

    def lit_channels(self, protocol: str) -> int:
        """A laser's line lies in one spectral channel."""
        return 1 if self._is_laser(protocol) else round(self.spectral_channels)

    def _is_laser(self, protocol: str) -> bool:
        return protocol == "ci" and self.classical == "coherent"

    def _band(self, protocol: str) -> float | None:
        """What the filter passes of the source. Light with no width of its own fills the filter."""
        if self.source_bandwidth is None or self._is_laser(protocol):
            return self.filter_width
        return min(self.source_bandwidth, self.filter_width or math.inf)

    def _frequencies(self, width: float | None) -> float:
        """The band, in hertz, of a width in wavelength. It is inf if either is not given."""
        if width is None or self.wavelength is None:
            return math.inf
        return speed_of_light * width / self.wavelength**2

    def _spread(self, protocol: str) -> float:
        """Of a return's delay: the detectors' jitter, and the duration of a channel's photons."""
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
        """The thermal modes in a lit shot of the beam. With inf of them, its light is Poisson."""
        if self._is_laser(protocol):
            return math.inf
        if self.has_one_mode:
            return 1.0
        return max(self.window * self.gate_share * self._frequencies(self.source_bandwidth), 1)

    def one_channel(self, protocol: str) -> Self:
        """The lidar that one lit pair of detectors is, with its protocol's spread as `jitter`.

        Each photon's wavelength is drawn evenly from its spectrum. So those that fall in one
        channel are a random share of them, which has the statistics of the whole.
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
        """A thermal pulse, however bright, is followed as a few events."""
        photons = light + background / (self.gate_share if self.runs_free else 1)
        return (math.log1p(photons) if self.has_one_mode else photons) / (1 - afterpulse)

    @property
    def idler_events(self) -> float:
        """The photons and afterpulses at that detector in a mean shot."""
        light = self.n_signal * self.eta_idler
        return self._events(self.n_background_idler, light, self.afterpulse_idler)

    def signal_events(self, has_object: bool) -> float:
        light = has_object * self.n_signal * self.eta_signal * self.xi
        return self._events(self.n_background, light, self.afterpulse_signal)

    def in_shots(self, seconds: float) -> float:
        return seconds / self.window
