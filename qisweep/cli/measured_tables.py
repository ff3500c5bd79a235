"""Turns what `locate` measured in a recording into the tables of a sweep file.

A sweep on those tables predicts how long a recording must be for `locate` to find the object.
"""

import math
import tomllib
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import qisweep

from .._errors import InputError, without_warnings
from ..model.constants import SPEED_OF_LIGHT
from ..store.definition import Definition

if TYPE_CHECKING:
    import xarray as xr

P_DETECT = 0.9
_WINDOWS = (2.8, 3.4, 4.0, 5.0, 6.0)  # the widths that are tried, in standard deviations of jitter
_LEAST_GATE = 4.0  # in the same unit. The model needs nearly all of a pulse inside its gate.


class Measured(NamedTuple):
    """The apparatus as a recording shows it, and the search that was made. Units are SI."""

    idler_rate: float  # clicks a second
    heralded: float  # true coincidences for each idler click, or 0 if there was no peak
    background_rate: float  # signal clicks a second that are not twins, at the peak's delay
    is_on_pulses: bool  # whether pulsed light raises that background above the signal's mean rate
    jitter: float  # the peak's standard deviation, or NaN if the ticks are too coarse to show it
    resolution: float  # of the delays
    pulse_rate: float  # NaN unless the pairs come in pulses
    depth: float  # the span of the distances that were searched
    false_alarm: float  # the probability that was allowed for the whole search
    speed: float  # the greatest radial speed that was searched, either way, or 0

    @classmethod
    def of(cls, result: "xr.Dataset") -> "Measured":
        idler, signal, pulses = (float(result[f"{x}_rate"]) for x in ("idler", "signal", "pulse"))
        heralded = float(result.heralding_efficiency.fillna(0).clip(min=0))
        background = max(signal - heralded * idler, 0)
        if pulses > 0 and heralded and "accidentals" in result:
            # Pulsed light bunches the accidental coincidences, and the peak may sit on a bunch.
            delay = 2 * float(result.peak_distance[0]) / SPEED_OF_LIGHT
            there = float(result.accidentals.sel(delay=delay, method="nearest"))
            width = float(result.delay[1] - result.delay[0])
            background = max(background, there / width / float(result.duration) / idler)
        ranging = Definition.parsed(result.attrs).ranging or {}
        return cls(
            idler_rate=idler,
            heralded=heralded,
            background_rate=background,
            is_on_pulses=background > 1.1 * signal,
            jitter=float(result.measured_jitter),
            resolution=float(result.delay_resolution),
            pulse_rate=pulses if max(idler, signal) < pulses else math.nan,
            depth=float(result.searched_to - result.searched_from),
            false_alarm=ranging.get("false_alarm", 1e-3),
            speed=float(np.ptp([0, *ranging.get("radial_speed", ())])) / 2,
        )

    @property
    def window_name(self) -> str:
        """The parameter that sets the coincidence window."""
        return "gate" if self.pulse_rate > 0 else "window"

    def windows(self) -> list[float]:
        """The widths of coincidence window that are worth trying, rounded as they are printed."""
        if self.jitter > 0:
            least = _LEAST_GATE if self.pulse_rate > 0 else 0
            widths = [each * self.jitter for each in _WINDOWS if each >= least]
        else:
            widths = [2 * self.resolution if self.heralded else max(self.resolution, 1e-9)]
        period = 1 / self.pulse_rate if self.pulse_rate > 0 else math.inf
        return sorted({float(f"{min(each, period):.3g}") for each in widths})

    def best_window(self) -> tuple[float, float]:
        """The window in which the model detects the object soonest, and the time that this takes.

        The time is NaN if there was no object, or if the model cannot give one for this apparatus.
        """
        windows = self.windows()
        fallback = windows[len(windows) // 2], math.nan
        if not self.heralded:
            return fallback
        tables = tomllib.loads("\n".join(self.lines(windows[0])))
        tables["parameters"][self.window_name] = windows
        try:
            with without_warnings():
                times = qisweep.run(tables, device="cpu", progress=False).time_to_detect_qi.values
        except InputError:  # the recording itself is sound, so its report must still be printed
            return fallback
        if not np.isfinite(times).any():
            return fallback
        return windows[np.nanargmin(times)], float(np.nanmin(times))

    def lines(self, window: float, remark: str = "") -> list[str]:
        """The lines of a sweep file for this apparatus, with a remark on its window."""
        model = ['statistics = "poisson"', 'receiver = "coincidence"']
        source, xi = [f"pair_rate = {self.idler_rate:.5g}"], self.heralded
        if self.pulse_rate > 0:
            # A pulse with a Poisson number of pairs, of mean n, clicks with chance 1 − exp(−n).
            p_idler = self.idler_rate / self.pulse_rate
            photons = -math.log1p(-p_idler)
            model.append('gating = "software"    # this matters only if you add dead times')
            source = [f"rep_rate = {self.pulse_rate:.7g}", f"n_signal = {photons:.5g}"]
            xi *= p_idler / photons
        parameters = [
            *source,
            f"background_rate = {self.background_rate:.5g}"
            + "    # at the peak's delay, where pulses raise it" * self.is_on_pulses,
            *[f"xi = {min(xi, 1):.4g}"] * bool(xi),
            *[f"jitter = {self.jitter:.3g}"] * (self.jitter > 0),
            *["# The jitter is too small to measure with ticks of this length."]
            * (xi > 0 and not self.jitter > 0),
            f"{self.window_name} = {window:.3g}    # {remark}",
            f"search_depth = {self.depth:.4g}",
            *[f"radial_speed = {self.speed:.4g}"] * (self.speed > 0),
            f"p_detect_target = {P_DETECT}",
            f"p_false_alarm_target = {self.false_alarm:g}",
        ]
        outputs = ['outputs = ["time_to_detect_qi"]'] * bool(xi)
        return [*outputs, "[model]", *model, "[parameters]", *parameters]


def measured_settings(result: "xr.Dataset") -> str:
    """The text of a sweep file for the apparatus that made a result of `locate`."""
    measured, pulses = Measured.of(result), float(result.pulse_rate)
    window, time = measured.best_window()
    is_best = math.isfinite(time) and len(measured.windows()) > 1
    remark = "the width that detects soonest" if is_best else "yours to choose"
    light = (
        f"with pulses at {pulses:.6g} Hz over steady light."
        if pulses > 0
        else "with no pulses seen."
    )
    lines = [
        f"# Measured: {measured.idler_rate:.5g} idler and {float(result.signal_rate):.5g} signal "
        f"clicks a second, {'from a pulsed source.' if measured.pulse_rate > 0 else light}",
        f"# Heralding efficiency {measured.heralded:.4g}: true coincidences for each idler click."
        if measured.heralded
        else "# No object was found, so xi and jitter could not be measured.",
        *measured.lines(window, remark),
        "# The data cannot separate the source's brightness from eta_idler and the idler's dark",
        "# counts, nor xi from eta_signal, nor the unheralded return from the background.",
        "# So these values hold with both efficiencies left at 1.",
    ]
    if math.isfinite(time):
        lines.append(
            f"# A recording of {time:.3g} s would show this object {P_DETECT:.0%} of the time."
        )
    elif measured.heralded:
        lines.append("# The model gives no time to detect for these values. Run them to see why.")
    return "\n".join(lines)
