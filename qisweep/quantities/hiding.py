"""A user's name comes first: a function, an argument or a label keeps a name that qisweep has too.

A program must keep its meaning when a release adds a name. So every built-in name gives way, but
for the reserved ones. The quantity that is hidden gets an alias that no argument can have. Nothing
can then give it.
"""

from collections.abc import Iterable

from ..model.choices import CHOICES, PROTOCOLS
from .built_in import OUTPUTS, STEPS
from .parameters import PARAMETERS
from .status import FLAGS

# The names of version 0.2, by which users' functions ask for qisweep's values. They never change.
_RELEASED = """
    receiver classical statistics target n_signal pair_rate power n_background background_rate
    wavelength temperature sky_radiance filter_width field_of_view signal_dark_rate background_drift
    xi loss_db distance n_background_idler idler_dark_rate eta_signal eta_idler dead_time_signal
    dead_time_idler afterpulse_signal afterpulse_idler phi_target p_detect_target
    p_false_alarm_target reflectivity detector_area aperture extinction beam_waist divergence window
    rep_rate gate jitter time_budget shots llv_threshold samples p_idler p_absent p_present_ci
    p_coincidence p_noncoincidence live_fraction_signal live_fraction_idler advantage
    idler_consistent delay_shots range_resolution shots_homodyne shots_quantum_limit advantage_exact
"""
_RELEASED_FOR_EACH_PROTOCOL = """
    gaussian_valid shots time apparatus_valid llv_mean_present llv_mean_absent llv_std_present
    llv_std_absent phi p_detect p_false_alarm snr crlb max_range phi_exact shots_exact
    p_detect_exact p_false_alarm_exact shots_to_detect time_to_detect range_to_detect
"""
RELEASED = frozenset(_RELEASED.split()).union(
    f"{stem}_{protocol}" for stem in _RELEASED_FOR_EACH_PROTOCOL.split() for protocol in PROTOCOLS
)
# A step that needs nothing is a setting, which a kernel gives by name.
_SETTINGS = {name for name, step in STEPS.items() if not (step.rules and step.rules[0].needs)}
RESERVED = RELEASED | _SETTINGS | {"regime", "status", FLAGS}


def gives_way(name: object) -> bool:
    """Whether this is a built-in parameter, output or choice whose name a user's can hide."""
    return name not in RESERVED and (name in PARAMETERS or name in OUTPUTS or name in CHOICES)


def hidden_by(own: Iterable[str]) -> frozenset[str]:
    """The built-in names, public or private, that these names of a user's hide."""
    return frozenset(name for name in own if gives_way(name) or name in STEPS.keys() - RESERVED)
