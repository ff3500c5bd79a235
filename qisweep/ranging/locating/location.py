"""The work of `qisweep.locate`: opens a recording, runs the analyses and gathers the result.

The search for peaks needs no declared parameters, and does not start JAX. If the sweep declares
enough of them, the paper's LLV traces are added. With ranging.rule = "llv" those traces decide, and
there is no search for peaks.
"""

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

_LEAST_WIDTH = 0.3  # bins: the jitter of a narrower peak is hidden by the rounding to ticks


def _plan(sweep: Sweep) -> "RangingPlan | None":
    """The model's predictions for the inspected distances, or None if too little is declared.

    This starts JAX. A problem with the parameters is an error only if the LLV is to decide.
    """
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
    """The apparatus as measured: its rates, and the strength and jitter of the nearest peak."""
    duration, objects = recording.duration, survey.findings.objects
    pairs, width = (objects[0].pairs, objects[0].jitter) if objects else (math.nan, math.nan)
    period, step = survey.correlation.period, survey.correlation.step
    if period is None and math.isclose(step * HALF_LIGHT_SPEED, bins.depth):
        period = step  # the delays come in whole shots, as they do if every tag is on a pulse
    if period and width > period / 2:  # a peak cannot be wider than its pulses, so this is a tick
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
    """The query for objects between two distances, in metres."""
    assert sweep.ranging is not None
    earliest, latest = (each / HALF_LIGHT_SPEED for each in distances)
    false_alarm, evenly_spaced = sweep.ranging.false_alarm, sweep.ranging.evenly_spaced
    return PeakQuery(earliest, latest, false_alarm, template, evenly_spaced=evenly_spaced)


def _answer(survey: Survey, sweep: Sweep) -> dict[str, xr.Variable]:
    """Gives the survey's warnings, and returns its variables."""
    give_hints(survey)
    return decide(survey, sweep) | Summary(survey).variables()


def _in_histogram(sweep: Sweep, histogram: Histogram, template: Template | None) -> xr.Dataset:
    """The result for a histogram, with a warning for each setting that needs time tags."""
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
    """The result for time tags."""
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
    """Finds the objects in `tags`, which is anything that `qisweep.locate` takes."""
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
