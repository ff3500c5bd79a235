"""Names a result's classical lidar, the rival of the photon pairs, for a legend or a sentence."""

import xarray as xr

from .._numbers import number
from ..store.shown import amount


def _fixed(result: xr.Dataset, name: str) -> object:
    """The value of a parameter or a choice, or None if it is swept or was not given."""
    if name not in result.variables:
        return result.attrs.get(name)
    return None if result[name].dims else result[name].item()


def rival_name(result: xr.Dataset) -> str:
    """The kind of light and its pulse rate, such as "pulsed laser, 100 kHz".

    It is called a laser if its photon numbers are Poisson and it does not share the pairs'
    spectrum. Otherwise it is a "classical beam".
    """
    has_spectrum = not {"source_bandwidth", "spectral_channels"}.isdisjoint(result.variables)
    has_no_spectrum = _fixed(result, "statistics") == "poisson" and not has_spectrum
    is_laser = _fixed(result, "classical") == "coherent" or has_no_spectrum
    light = "laser" if is_laser else "classical beam"
    duty_cycle = _fixed(result, "classical_duty_cycle")
    if "classical_duty_cycle" not in result.variables or duty_cycle == 1:
        return f"steady {light}" if "gate" not in result.variables else light
    if not (isinstance(duty_cycle, float) and duty_cycle > 0):
        return light
    window, rate = _fixed(result, "window"), _fixed(result, "rep_rate")
    if isinstance(rate := 1 / window if isinstance(window, float) else rate, float):
        return f"pulsed {light}, {amount(duty_cycle * rate, 'Hz')}"
    return f"pulsed {light}, 1 shot in {number(1 / duty_cycle)}"
