"""Reads a calibration: a recording of one flat target at a known distance.

The delay of its peak, less the round trip 2D/c, is the delay of the cables and the electronics. The
shape of its peak is the instrument response function.
"""

from typing import NamedTuple

from ..._errors import InputError, warn
from ...spec.sections import Calibration
from ..tags.recording import open_recording
from ..tags.source import Histogram
from .decision import FARTHEST
from .peaks import HALF_LIGHT_SPEED
from .search import PeakQuery
from .survey import Survey
from .template import Template

_FALSE_ALARM = 1e-6
_MOST_ERROR = 0.2  # the relative error of the peak's pairs above which its shape is mostly noise


class Calibrated(NamedTuple):
    """What a calibration measures of the instrument."""

    offset: float  # the delay at zero distance, in seconds
    template: Template


def calibrate(calibration: Calibration, distance: float) -> Calibrated:
    """The offset and the template from the strongest peak, for a target `distance` metres away.

    Raises:
        InputError: If the recording has no peak, or one too weak to show its shape.
    """
    with open_recording(calibration.recording, calibration.tags) as recording:
        offset, name = recording.settings.offset, recording.name
        if isinstance(recording, Histogram):
            first = recording.start - offset
            delays = first, first + recording.counts.size * recording.step
        else:
            delays = 0.0, (FARTHEST + distance) / HALF_LIGHT_SPEED
        survey = Survey(recording, PeakQuery(*delays, _FALSE_ALARM))
    peaks = [peak for peak in survey.measurement.profiles if not peak.is_broad]
    if not peaks:
        raise InputError(
            f"{name}: has no peak, so it cannot be ranging.calibration. Record the target for "
            "longer. If the two detectors' cables differ by over a microsecond, give tags.offset."
        )
    peak = max(peaks, key=lambda each: each.pairs)
    profile = survey.measurement.profiles[peak]
    whole = profile.evenly(profile.extent, len(profile.extent))
    if not whole.pairs[0] ** 0.5 < _MOST_ERROR * whole.excess[0]:
        raise InputError(
            f"{name}: its peak is too weak to show a shape, so it cannot be ranging.calibration. "
            "Record the target for longer."
        )
    if len(peaks) > 1:
        warn(
            f"{name}: has {len(peaks)} peaks. The strongest, at {peak.delay * 1e9:.5g} ns, is "
            "taken for the calibration's target, and any on its tails for echoes in the "
            "instrument. If that is wrong, record the target with nothing else in view."
        )
    template = Template(profile, peak, survey.correlation.photons_a_pulse(profile.extent))
    return Calibrated(offset + peak.delay - distance / HALF_LIGHT_SPEED, template)
