"""Figures of a single point: its click counts, its log-likelihood values and its ROC curves."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy import stats

from ..model.choices import PROTOCOLS, Protocol, require_choice
from ..store.record import Record
from ..store.selection import problem
from . import _captions, _style
from ._data import approximation_fails, for_one_regime, in_plain_terms, recomputed
from .reasons import reasons

_SIGMAS = 4.5  # the standard deviations that are drawn on each side of a mean
_LEAST_FALSE_ALARM = 1e-12
_TARGETS = ("p_detect_target", "p_false_alarm_target")
_TO_DETECT = "shots_to_detect_qi"
_HYPOTHESES = {"present": _style.PRESENT, "absent": _style.ABSENT}


def _at_shots(
    result: xr.Dataset, outputs: list[str], length: str = "shots_qi"
) -> tuple[xr.Dataset, float]:
    """Compute outputs for one sample at a single point. Return them, and the sample's shots.

    Those are the point's parameter `shots`, or else the value of the output `length`.
    """
    point = for_one_regime(result)
    found = point if "shots" in point.variables else recomputed(point, [length])
    shots = float(found["shots" if "shots" in point.variables else length])
    if np.isfinite(shots):
        found = recomputed(point, outputs, shots=shots)
    if not np.isfinite(shots) or found.status:
        why = reasons(found.status)
        raise problem(point, f"this point has no distribution to draw ({why}). Choose another.")
    return found, shots


def _behind(result: xr.Dataset, *outputs: str) -> list[str]:
    """The outputs whose inputs the caption lists: these, and any that sets the sample's shots."""
    return [*outputs, *["shots_qi"] * ("shots" not in result.variables)]


def _note_if_skewed(ax: Axes, point: xr.Dataset, protocol: Protocol) -> None:
    """Say so above the panel, if the point's φ rests on an approximation that fails."""
    names = [f"phi_{protocol}"]
    if approximation_fails(recomputed(point, names), names) is not None:
        ax.set_title(_style.FAILS, loc="right", fontsize="small", color=_style.ABSENT)


def _llv_outputs(protocol: str) -> list[str]:
    return [f"llv_{moment}_{h}_{protocol}" for moment in ("mean", "std") for h in _HYPOTHESES]


def _fill(ax: Axes, x: np.ndarray, y: np.ndarray, hypothesis: str, **style: Any) -> None:
    """Draw one hypothesis's distribution as a line over a tinted area."""
    ax.plot(x, y, color=_HYPOTHESES[hypothesis], label=f"Object {hypothesis}", **style)
    step = "mid" if style else None
    ax.fill_between(x, y, color=_HYPOTHESES[hypothesis], alpha=0.15, linewidth=0, step=step)  # type: ignore[arg-type]


def click_counts(
    result: xr.Dataset, channel: str = "coincidence", *, ax: Axes | None = None
) -> Axes:
    """Draw the binomial distributions of one sample's clicks, with and without the object.

    The sample has the result's `shots`, or else QI's shots to threshold N_t. The number of idler
    clicks in it is taken at its mean. A point with fading is refused, since its counts are not
    binomial.

    Args:
        result: A result with a single point. Use `sel` to pick one from a sweep.
        channel: Which signal clicks to count. "coincidence" is those in shots with an idler click,
            "noncoincidence" those in the other shots, and "ci" those of the classical lidar.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> import qisweep
        >>> point = qisweep.evaluate(n_signal=0.02, n_background=0.05, xi=0.01)
        >>> qisweep.plot.click_counts(point).get_xlabel()
        'Coincidence clicks in $3790$ shots'
    """
    require_choice("channel", channel, ("coincidence", "noncoincidence", "ci"))
    present = "p_present_ci" if channel == "ci" else f"p_{channel}"
    point, shots = _at_shots(result, ["p_idler", "p_absent", present])
    if point.coords.get("fading", 0) > 0:
        raise problem(result, "with fading the counts are not binomial. Use llv_distributions.")
    lit = point.coords.get("classical_duty_cycle", 1)
    share = {"coincidence": point.p_idler, "noncoincidence": 1 - point.p_idler, "ci": lit}[channel]
    trials = np.round(shots * float(share))
    ax = _captions.axes(ax, result, _behind(result, present))
    for hypothesis, name in {"present": present, "absent": "p_absent"}.items():
        p = float(point[name])
        reach = _SIGMAS * np.sqrt(trials * p * (1 - p)) + 2
        clicks = np.unique(np.clip(trials * p + np.linspace(-reach, reach, 600), 0, trials).round())
        _fill(ax, clicks, stats.binom.pmf(clicks, trials, p), hypothesis, drawstyle="steps-mid")
    kind = {"coincidence": "Coincidence", "noncoincidence": "Non-coincidence", "ci": "CI"}[channel]
    ax.set(
        xlabel=f"{kind} clicks in {_style.number(trials)} shots",
        ylabel="Probability",
        ylim=(0, 1.2 * ax.get_ylim()[1]),
    )
    ax.locator_params(axis="x", nbins=5)
    ax.legend(fontsize="small")
    return ax


def llv_distributions(
    result: xr.Dataset, protocol: Protocol = "qi", *, ax: Axes | None = None
) -> Axes:
    """Draw the distributions of one sample's log-likelihood value, with and without the object.

    The log-likelihood value (LLV) is Λ = ln(P(clicks | object) / P(clicks | no object)), and a
    dashed line marks the threshold Λ = 0. The densities are Gaussian, with the moments of
    `qisweep.llv_moments`. With fading, the one with the object is averaged over the return. The
    sample has the result's `shots`, or else QI's shots to threshold N_t.

    Args:
        result: A result with a single point. Use `sel` to pick one from a sweep.
        protocol: "qi" for photon pairs, or "ci" for classical light.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> import qisweep
        >>> point = qisweep.evaluate(n_signal=0.02, n_background=0.05, xi=0.01)
        >>> [text.get_text() for text in qisweep.plot.llv_distributions(point).get_legend().texts]
        ['Object present', 'Object absent']
    """
    require_choice("protocol", protocol, PROTOCOLS)
    point, shots = _at_shots(result, _llv_outputs(protocol))
    ax = _captions.axes(ax, result, _behind(result, f"phi_{protocol}"))
    for hypothesis in _HYPOTHESES:
        mean, std = (float(point[f"llv_{m}_{hypothesis}_{protocol}"]) for m in ("mean", "std"))
        llv = mean + std * np.linspace(-_SIGMAS, _SIGMAS, 400)
        density = stats.norm.pdf(llv, mean, std)
        if hypothesis == "present" and "fading" in point.coords:
            # P_D is the chance that the LLV is above a threshold, so its slope gives the density.
            name = f"p_detect_{protocol}"
            above = recomputed(point, [name], llv_threshold=llv, samples=1)[name]
            density = -np.gradient(above, llv)
        _fill(ax, llv, density, hypothesis)
    ax.axvline(0, color="0.2", linestyle="--", linewidth=0.8)
    ax.set(
        xlabel=rf"{protocol.upper()} LLV $\Lambda$ of {_style.number(shots)} shots",
        ylim=(0, 1.2 * ax.get_ylim()[1]),
    )
    ax.set_ylabel("Probability density")
    _note_if_skewed(ax, point, protocol)
    ax.legend(fontsize="small")
    return ax


def _is_likelihood_ratio(point: xr.Dataset) -> bool:
    """Whether the receiver's score is the logarithm of the true likelihood ratio."""
    parameters, choices = Record.of(point).regime()
    return choices["receiver"] != "tracking" and "background_drift" not in parameters


def _error_rates(point: xr.Dataset, protocol: Protocol, samples: float, least: float) -> xr.Dataset:
    """The exact P_FA and P_D, at 256 thresholds that span the plot and include zero.

    The thresholds are spaced for the summed LLV of `samples` samples. They aim to reach down to the
    false-alarm probability `least`.
    """
    mean = float(point[f"llv_mean_absent_{protocol}"]) * samples
    std, present = (
        float(point[f"llv_std_{h}_{protocol}"]) * samples**0.5 for h in ("absent", "present")
    )
    spread = max(std, present)
    highest = mean + 12 * spread
    if _is_likelihood_ratio(point):  # P_FA ≤ exp(−threshold), by Markov's inequality
        highest = min(highest, -math.log(least))
    elif "fading" in point.coords:  # fading widens only the distribution with the object
        highest = mean + 16 * std
    thresholds = np.unique([0, *np.linspace(mean - 3 * std, highest, 255)])
    names = [f"p_false_alarm_exact_{protocol}", f"p_detect_exact_{protocol}"]
    length = {"shots": float(point.shots), "samples": samples}
    curve = in_plain_terms(point, names, **length, llv_threshold=thresholds / samples)
    return curve.rename(dict(zip(names, ("false_alarm", "detect"), strict=True)))


def _requirement(point: xr.Dataset) -> dict[str, float]:
    """The required P_D and the allowed P_FA, as far as the point was given them."""
    parameters, _ = Record.of(point).regime()
    return {name: float(parameters[name]) for name in _TARGETS if name in parameters}


def _length_to_draw(point: xr.Dataset) -> str:
    """The output that sets the shots of the ROC curves, if the point was given no `shots`."""
    if "shots" in point.variables or len(_requirement(point)) < len(_TARGETS):
        return "shots_qi"
    can_be_met = np.isfinite(recomputed(point, [_TO_DETECT])[_TO_DETECT])
    return _TO_DETECT if can_be_met else "shots_qi"


def _mark_requirement(ax: Axes, required: dict[str, float], least: float) -> None:
    """Shade the corner of high P_D and low P_FA. A curve that touches it meets the requirement."""
    false_alarm, detect = required.get("p_false_alarm_target"), required.get("p_detect_target")
    ax.fill_between(
        [least, false_alarm or 1],
        detect or 0,
        1,
        facecolor=(0, 0, 0, 0.08),
        edgecolor="0.3",
        linewidth=0.8,
        label="Requirement",
    )


def roc(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw the receiver operating characteristic (ROC) of QI and of CI, at a single point.

    A curve is the probability of detection against that of a false alarm, from the true counts, as
    the threshold on the log-likelihood value varies. A dot marks the threshold zero, and the dotted
    line is guessing. With few counts a threshold gives only the corners of a curve. A test reaches
    the rest by choosing at random between two thresholds.

    Both lidars take the result's `shots`. If it has none, they take the shots with which QI meets
    `p_detect_target` and `p_false_alarm_target`, or else QI's shots to threshold N_t. The region
    that meets those targets is shaded.

    Args:
        result: A result with a single point. Use `sel` to pick one from a sweep.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        At the threshold zero, QI has the default distinguishability P_D − P_FA of 0.8:

        >>> import qisweep
        >>> point = qisweep.evaluate(n_signal=0.02, n_background=0.05, xi=0.01)
        >>> [(false_alarm, detect)] = qisweep.plot.roc(point).lines[1].get_xydata()
        >>> print(f"{detect:.2f} - {false_alarm:.2f}")
        0.90 - 0.10
    """
    result = for_one_regime(result)
    required, length = _requirement(result), _length_to_draw(result)
    point, shots = _at_shots(result, [name for p in PROTOCOLS for name in _llv_outputs(p)], length)
    samples = 1 if length == _TO_DETECT else float(result.coords.get("samples", 1))
    point = recomputed(point, Record.of(point).outputs, shots=max(shots, 1))
    behind = _behind(result, "phi_qi", "phi_ci") if length != _TO_DETECT else ["phi_qi", "phi_ci"]
    ax = _captions.axes(ax, result, behind + [_TO_DETECT] * (len(required) == len(_TARGETS)))
    least = min(_LEAST_FALSE_ALARM, required.get("p_false_alarm_target", 1) / 100)
    rates = np.geomspace(least, 1, 600)
    for protocol in PROTOCOLS:
        curve, colour = _error_rates(point, protocol, samples, least), _style.COLOURS[protocol]
        corners = curve.dropna("llv_threshold").isel(llv_threshold=slice(None, None, -1))
        x, y = ([0, *corners[name].values, 1] for name in ("false_alarm", "detect"))
        ax.plot(rates, np.interp(rates, x, y), color=colour, label=protocol.upper())
        at_zero = curve.sel(llv_threshold=0)
        ax.plot(at_zero.false_alarm, at_zero.detect, "o", color=colour)
    ax.plot(rates, rates, color="0.6", linestyle=":", linewidth=0.8)
    if required:
        _mark_requirement(ax, required, least)
    ax.set(xscale="log", xlim=(least, 1), ylim=(0, 1.02))
    ax.set(xlabel="False alarm probability $P_{FA}$", ylabel="Detection probability $P_D$")
    place: Any = "best" if required else "upper left"
    ax.legend(title=f"$N$ = {_style.number(shots * samples)}", loc=place, fontsize="small")
    return ax
