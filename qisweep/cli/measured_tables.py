"""What a recording shows, as tables for a sweep file that predict how long `locate` needs."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..model.constants import SPEED_OF_LIGHT
from ..store.definition import Definition

if TYPE_CHECKING:
    import xarray as xr

P_DETECT = 0.9
_WINDOWS = (2.8, 3.4, 4.0, 5.0, 6.0)  # in standard deviations of the jitter
_LEAST_GATE = 4.0  # the model needs nearly all of a pulse inside its gate


class Measured(NamedTuple):
    idler_rate: float
    heralded: float  # true coincidences for each idler click
    background_rate: float  # of the signal's clicks, as they are at the peak's delay
    is_on_pulses: bool  # whether those raise that above the signal's mean rate
    jitter: float  # NaN if the ticks hide it
    resolution: float
    pulse_rate: float  # NaN unless the pairs come in pulses
    depth: float  # of the search
    false_alarm: float
    speed: float  # to which tracks were searched either way, or 0

    @classmethod
    def of(cls, result: "xr.Dataset") -> "Measured":
        idler, signal, pulses = (float(result[f"{x}_rate"]) for x in ("idler", "signal", "pulse"))
        heralded = float(result.heralding_efficiency.fillna(0).clip(min=0))
        background = max(signal - heralded * idler, 0)
        if pulses > 0 and heralded and "accidentals" in result:  # a comb may raise it there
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

    def time_to_detect(self, window: float) -> float:
        """For the best test on Poisson coincidences. This spares the command starting JAX."""
        from scipy import optimize, stats

        jitter, delays = max(0, self.jitter), 2 * self.depth / SPEED_OF_LIGHT
        step = window - min(4 * jitter, 0.75 * window)  # see "A search"
        places = min(step, delays) / 2 * np.linspace(-0.99, 0.99, 100)
        kept = 2 * stats.norm.cdf(window / 2, places, jitter).mean() - 1 if jitter else 1
        bins = max(delays / step, 1)
        without = self.idler_rate * self.background_rate * window + 1e-30
        within = without + self.idler_rate * self.heralded * kept

        def surplus(log_time: float) -> float:
            tracks = 1 + 4 * self.speed * math.exp(log_time) / SPEED_OF_LIGHT / step
            allowed = -math.expm1(math.log1p(-self.false_alarm) / bins / tracks)
            absent, present = (stats.poisson(x * math.exp(log_time)) for x in (without, within))
            count = absent.isf(allowed)
            at_a_tie = (allowed - absent.sf(count)) / absent.pmf(count)
            return float(present.sf(count) + at_a_tie * present.pmf(count) - P_DETECT)

        shortest = -math.log(within - without)
        longest = shortest + math.log(1e3 * within / (within - without))
        return math.exp(optimize.brentq(surplus, shortest, longest, xtol=1e-4))

    def best_window(self) -> float:
        if not self.jitter > 0:
            return 2 * self.resolution if self.heralded else max(self.resolution, 1e-9)
        widths = np.array([x for x in _WINDOWS if x >= _LEAST_GATE or not self.pulse_rate > 0])
        return float(f"{min(widths * self.jitter, key=self.time_to_detect):.3g}")

    def lines(self) -> list[str]:
        window, is_pulsed = self.best_window(), self.pulse_rate > 0
        model = ['statistics = "poisson"', 'receiver = "coincidence"']
        source, xi = [f"pair_rate = {self.idler_rate:.5g}"], self.heralded
        if is_pulsed:
            p_idler = self.idler_rate / self.pulse_rate
            photons, window = -math.log1p(-p_idler), min(window, 1 / self.pulse_rate)
            model.append('gating = "software"    # it matters once you add dead times')
            source = [f"rep_rate = {self.pulse_rate:.7g}", f"n_signal = {photons:.5g}"]
            xi *= p_idler / photons
        remark = "the best" if xi else "yours to choose"
        parameters = [
            *source,
            f"background_rate = {self.background_rate:.5g}"
            + "    # at the peak's delay, where pulses raise it" * self.is_on_pulses,
            *[f"xi = {min(xi, 1):.4g}"] * bool(xi),
            *[f"jitter = {self.jitter:.3g}"] * (self.jitter > 0),
            *["# The jitter is too small for these ticks to show."]
            * (xi > 0 and not self.jitter > 0),
            f"{'gate' if is_pulsed else 'window'} = {window:.3g}    # {remark}",
            f"search_depth = {self.depth:.4g}",
            *[f"radial_speed = {self.speed:.4g}"] * (self.speed > 0),
            f"p_detect_target = {P_DETECT}",
            f"p_false_alarm_target = {self.false_alarm:g}",
        ]
        outputs = ['outputs = ["time_to_detect_qi"]'] * bool(xi)
        return [*outputs, "[model]", *model, "[parameters]", *parameters]


def measured_settings(result: "xr.Dataset") -> str:
    measured, pulses = Measured.of(result), float(result.pulse_rate)
    light = (
        f"with pulses at {pulses:.6g} Hz over steady light."
        if pulses > 0
        else "with no pulses seen."
    )
    lines = [
        f"# Measured: {measured.idler_rate:.5g} idler and {float(result.signal_rate):.5g} signal "
        f"clicks a second, {'pulsed.' if measured.pulse_rate > 0 else light}",
        f"# Heralding efficiency {measured.heralded:.4g}: true coincidences for each idler click."
        if measured.heralded
        else "# With no peak, xi and jitter are not measured.",
        *measured.lines(),
        "# The data cannot separate the source's brightness from eta_idler and the idler's dark",
        "# counts, nor xi from eta_signal, nor the unheralded return from the background.",
        "# So these values hold with both efficiencies left at 1.",
    ]
    if measured.heralded:
        time = measured.time_to_detect(measured.best_window())
        lines.append(
            f"# A recording of {time:.3g} s would show this object {P_DETECT:.0%} of the time."
        )
    return "\n".join(lines)
