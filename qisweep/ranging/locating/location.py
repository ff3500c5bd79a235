"""Finds an object in a recording, and gathers the result."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..._errors import InputError, warn
from ...spec import Sweep
from ...store.ranging import described, ranging_result
from ..tags.recording import Recording, open_recording
from ..tags.source import Histogram
from .calibration import calibrate
from .decision import OBJECT, DistanceBins, decide, decision_variables
from .hints import give_hints
from .motion import Speeds, follow
from .peaks import HALF_LIGHT_SPEED
from .search import PeakQuery
from .summary import Summary
from .survey import Survey
from .template import Template

if TYPE_CHECKING:
    from ..simulation.plan import RangingPlan

_LEAST_WIDTH = 0.3  # of a bin: a narrower peak's width is hidden by the rounding


def _plan(sweep: Sweep) -> "RangingPlan | None":
    """What the model says of each inspected distance, if enough is declared. This starts JAX."""
    assert sweep.ranging is not None
    if not (sweep.outputs and sweep.ranging.distances):
        return None
    from ..simulation.plan import RangingPlan

    try:
        plan = RangingPlan(sweep, "cpu")
        if plan.runs_free:
            raise InputError(
                "model.gating: the paper's protocol counts every tag in a shot, so it cannot be "
                'used with gates in software. Set gating = "hardware" if the detectors are gated.'
            )
    except InputError as error:
        if sweep.ranging.rule == "llv":
            raise
        warn(f"{error} The result has no LLV variables.")
        return None
    return plan


def _measured(recording: Recording, survey: Survey, bins: DistanceBins) -> dict[str, xr.Variable]:
    """Rates, and the strength and width of the nearest object's peak."""
    duration, objects = recording.duration, survey.findings.objects
    pairs, width = (objects[0].pairs, objects[0].jitter) if objects else (math.nan, math.nan)
    period, step = survey.correlation.period, survey.correlation.step
    if period is None and math.isclose(step * HALF_LIGHT_SPEED, bins.depth):
        period = step  # every tag is at the same place in a declared shot
    if period and width > period / 2:  # the ticks of a tagger, which the peak spreads over
        period = None
    if width < _LEAST_WIDTH * step:
        width = math.nan
    files, numbers, streams, _ = zip(*recording.channels, strict=True)
    rates = [stream.size / duration for stream in streams]
    return {
        "channel_number": described("channel", np.array(numbers, np.int32), "channel"),
        "channel_file": described("channel", np.array(files, np.int32), "file that it is in"),
        "channel_rate": described("channel", np.array(rates), "click rate of the channel", "s-1"),
        "duration": described("", duration, "time in which both detectors recorded", "s"),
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


def _query(sweep: Sweep, distances: tuple[float, float], template: Template | None) -> PeakQuery:
    assert sweep.ranging is not None
    earliest, latest = (each / HALF_LIGHT_SPEED for each in distances)
    return PeakQuery(earliest, latest, sweep.ranging.false_alarm, template)


def _answer(survey: Survey, sweep: Sweep) -> dict[str, xr.Variable]:
    give_hints(survey)
    return decide(survey, sweep) | Summary(survey).variables()


def _in_histogram(sweep: Sweep, histogram: Histogram, template: Template | None) -> xr.Dataset:
    assert sweep.ranging is not None
    if sweep.ranging.rule == "llv":
        raise InputError(
            f'{histogram.name}: has no time tags, which ranging.rule = "llv" needs. Remove that '
            "key, or give the time tags that the histogram was made from."
        )
    if idle := [name for name in sweep.parameters if name not in ("window", "rep_rate")]:
        warn(
            f"{histogram.name}: has no time tags and so no rates. These parameters are not "
            f"used, and can be removed: {', '.join(idle)}."
        )
    if sweep.ranging.radial_speed:
        warn(
            f"{histogram.name}: has no time tags, so ranging.radial_speed has no effect. A moving "
            "object can only be followed in time tags."
        )
    survey = Survey(
        histogram, _query(sweep, DistanceBins.of(sweep).searched_in(histogram), template)
    )
    if survey.scale:
        pile_up = " Pile-up is not corrected." if histogram.settings.pulses else ""
        warn(
            f"{histogram.name}: its values are not whole, or do not scatter as counts do. They are "
            "taken as normalised, so peaks are judged by the measured scatter, and no chance can "
            f"be given that one is false.{pile_up} Give the raw counts if you have them."
        )
    variables = _answer(survey, sweep)
    if histogram.convention:
        variables["delay"].attrs["comment"] = histogram.convention
    return ranging_result(replace(sweep, tags=histogram.settings), {"device": "cpu"}, variables)


def _in_recording(
    sweep: Sweep, recording: Recording, plan: "RangingPlan | None", template: Template | None
) -> xr.Dataset:
    assert sweep.ranging is not None
    bins, variables = DistanceBins.of(sweep), dict[str, xr.Variable]()
    if recording.settings.pulses:
        warn(
            f"{recording.name}: has time tags, which show the pulses themselves, so tags.pulses "
            "has no effect. Remove that key."
        )
    if plan:
        from .protocol import llv_traces

        traces = llv_traces(recording, plan)
        variables |= traces.variables
    if sweep.ranging.rule == "llv":
        found = np.append(bins.distances[traces.decision == OBJECT], math.nan)[0]
        variables |= decision_variables(traces.decision, found)
    else:
        query, speeds = _query(sweep, bins.searched, template), sweep.ranging.radial_speed
        survey = follow(recording, query, Speeds(*speeds)) if speeds else Survey(recording, query)
        variables |= _answer(survey, sweep)
        variables |= _measured(recording, survey, bins) | variables
    as_read = replace(sweep, tags=recording.settings)
    if plan is None:
        return ranging_result(as_read, {"device": "cpu"}, variables)
    return ranging_result(as_read, plan.workers.environment, plan.variables(("qi",)) | variables)


def locate_object(sweep: Sweep, tags: Any) -> xr.Dataset:
    assert sweep.tags is not None and sweep.ranging is not None
    settings, template = sweep.tags, None
    if sweep.ranging.calibration:
        assert sweep.ranging.calibration_distance is not None
        offset, template = calibrate(sweep.ranging.calibration, sweep.ranging.calibration_distance)
        settings = settings.model_copy(update={"offset": offset})
    plan = _plan(sweep)
    with open_recording(tags, settings, plan.window if plan else None) as recording:
        if isinstance(recording, Histogram):
            return _in_histogram(sweep, recording, template)
        return _in_recording(sweep, recording, plan, template)
