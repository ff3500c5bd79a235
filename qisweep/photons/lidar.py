"""The apparatus to simulate."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self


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
    dead_time_signal: float = 0.0
    dead_time_idler: float = 0.0
    afterpulse_signal: float = 0.0
    afterpulse_idler: float = 0.0
    background_drift: float = 0.0
    fading: float = 0.0
    fading_time: float = math.inf
    classical_duty_cycle: float = 1.0
    search_depth: float = 0.0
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
