"""Finds an object in a recording, and gathers the result."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from .._errors import InputError, warn
from ..spec import Sweep
from ..store.ranging import described, ranging_result
from ..tags.recording import Recording, open_recording
from .decision import OBJECT, Bins, decide, decision_variables
from .survey import METRES_A_SECOND, Survey

if TYPE_CHECKING:
    from ..simulation.plan import Plan

_LEAST_WIDTH = 0.3  # of a bin: a narrower peak's width is hidden by the rounding


def _plan(sweep: Sweep) -> "Plan | None":
    """What the model says of each inspected distance, if enough is declared. This starts JAX."""
    assert sweep.ranging is not None
    if not (sweep.outputs and sweep.ranging.distances):
        return None
    from ..simulation.plan import Plan

    try:
        plan = Plan(sweep, "cpu")
        if plan.runs_free:
            raise InputError(
                "gating: the paper's protocol counts every tag in a shot, so it needs gates in "
                "hardware."
            )
    except InputError as error:
        if sweep.ranging.rule == "llv":
            raise
        warn(f"{error} The result has no LLV variables.")
        return None
    return plan


def _measured(recording: Recording, survey: Survey, bins: Bins) -> dict[str, xr.Variable]:
    """Rates, and the strength and width of the nearest object's peak."""
    duration, objects = recording.duration, survey.findings.objects
    pairs, width = (objects[0].pairs, objects[0].width) if objects else (math.nan, math.nan)
    period, step = survey.correlation.period, survey.correlation.step
    if period is None and math.isclose(step * METRES_A_SECOND, bins.depth):
        period = step  # every tag is at the same place in a declared shot
    if period and width > period / 2:  # the ticks of a tagger, which the peak spreads over
        period = None
    if width < _LEAST_WIDTH * step:
        width = math.nan
    return {
        "duration": described("", duration, "length of the recording", "s"),
        "idler_rate": described("", recording.idler.size / duration, "idler click rate", "s-1"),
        "signal_rate": described("", recording.signal.size / duration, "signal click rate", "s-1"),
        "coincidence_rate": described("", pairs / duration, "rate of true coincidences", "s-1"),
        "heralding_efficiency": described(
            "", pairs / recording.idler.size, "true coincidences for each idler click"
        ),
        "measured_jitter": described("", width, "idler-signal timing jitter (std)", "s"),
        "delay_resolution": described("", step, "finest step between delays", "s"),
        "pulse_rate": described("", 1 / period if period else math.nan, "rate of pulses", "Hz"),
    }


def locate_object(sweep: Sweep, tags: Any) -> xr.Dataset:
    assert sweep.ranging is not None and sweep.tags is not None
    plan, bins = _plan(sweep), Bins.of(sweep)
    variables: dict[str, xr.Variable] = {}
    with open_recording(tags, sweep.tags) as recording:
        if plan:
            from .protocol import llv_traces

            traces = llv_traces(recording, plan)
            variables |= traces.variables
        if sweep.ranging.rule == "llv":
            found = np.append(bins.distances[traces.decision == OBJECT], math.nan)[0]
            variables |= decision_variables(traces.decision, found)
        else:
            survey = Survey(recording, *bins.searched, sweep.ranging.false_alarm)
            variables |= decide(survey, sweep) | survey.variables()
            variables |= _measured(recording, survey, bins) | variables
    as_read = replace(sweep, tags=recording.settings)
    if plan is None:
        return ranging_result(as_read, {"device": "cpu"}, variables)
    return ranging_result(as_read, plan.workers.environment, plan.variables(("qi",)) | variables)
