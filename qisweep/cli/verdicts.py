"""Prints what `verify` found."""

import math

import xarray as xr

from .._hints import counted
from .._numbers import with_error
from ..model.choices import PROTOCOLS
from ..reporting.phrases import verified_place
from .formatting import as_text


def _chance(check: xr.Dataset, name: str) -> str:
    """A simulated probability with its standard error, and the one that the result states."""
    stated, found, error = (float(check[f"{name}_{x}"]) for x in ("stated", "simulated", "error"))
    text = with_error(found, error, "+-")
    return text if math.isnan(stated) else f"{text} (stated {stated:.3g})"


def _lines(check: xr.Dataset) -> list[str]:
    """The details of the check of one protocol at one point."""
    notes = {"made easier": check.changed, "the run warned": check.warned, "because": check.reason}
    lines = [f"{label}: {text.item()}" for label, text in notes.items() if text.item()]
    if not check.rule.item():
        return lines
    found = f"P_D {_chance(check, 'p_detect')}, P_FA {_chance(check, 'p_false_alarm')}"
    if not math.isnan(stated := float(check.phi_stated)):
        phi = float(check.p_detect_simulated - check.p_false_alarm_simulated)
        found += f", phi {phi:.3f} (stated {stated:.3g})"
    if (resolution := float(check.resolution)) < 1:
        side = "below" if check.time_error < 0 else "above"
        error = f"the stated time is {abs(float(check.time_error)):.1%} {side} the simulated one"
        lines.insert(0, f"{error}; this check would catch an error of {resolution:.1%}")
    else:
        lines.insert(
            0, "the probability hardly changes with time, so it is compared, and not the time"
        )
    return [f"{int(check.shots_simulated):,} shots, {check.rule.item()}: {found}", *lines]


def print_verdicts(checked: xr.Dataset) -> list[str]:
    """Prints each check and then a summary, and returns the verdict of each check."""
    verdicts = []
    for number in range(checked.sizes["point"]):
        point = checked.isel(point=number)
        place = as_text(verified_place(point))
        for protocol in PROTOCOLS:
            own = {n: n[:-3] for n in map(str, point.data_vars) if n.endswith(protocol)}
            check = point[list(own)].rename(own)
            if not (own and check.verdict.item()):
                continue
            verdicts.append(check.verdict.item())
            where = f" at {place}" if place else ""
            print(f"{verdicts[-1]:9}  {protocol.upper()} {point.output.item()}{where}")
            print(*(f"{'':9}  {line}" for line in _lines(check)), sep="\n")
    if checked.not_checked:
        print(f"Not checked: {checked.not_checked}.")
    agreed, faulted = verdicts.count("agrees"), verdicts.count("disagrees")
    print(
        f"Of {counted(len(verdicts), 'value')}, {agreed} agree with the simulator, {faulted} "
        f"disagree and {len(verdicts) - agreed - faulted} could not be checked."
    )
    return verdicts
