"""Compute how many shots it takes to detect an object, with photon pairs or classical light.

A shot is one pulse of the source, or one coincidence window of a continuous one. QI is quantum
illumination, with photon pairs, and CI is classical illumination. A sweep is a set of parameter
values with the outputs to compute at each, and its result is an `xarray.Dataset`.

A bare number is in SI units, and text such as "3 km" carries its own. Results are in SI units,
which each variable's `units` attribute names. Importing qisweep changes no global setting.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
