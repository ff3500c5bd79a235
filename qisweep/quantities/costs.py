"""What each gain costs, and which input the model needs in order to charge it."""

from collections.abc import Callable
from typing import NamedTuple

LOWER, HIGHER = -1, 1


class Cost(NamedTuple):
    parameters: tuple[str, ...]  # any of which a designer can turn
    direction: int  # in which that gains
    what: str
    charged_by: tuple[str, ...] = ()  # any of these. With none, the model never charges it.
    shifts_the_optimum: bool = False  # so that it is named whenever the parameter varies

    @property
    def is_only_for_pairs(self) -> bool:
        return self.charged_by in (("source_bandwidth",), ("dead_time_idler",))

    def __str__(self) -> str:
        fix = f"Give {' or '.join(self.charged_by)}." if self.charged_by else "Bound it yourself."
        return f"leaves out a cost: {self.what}. {fix}"


_BRIGHTNESS = "n_signal", "pair_rate", "power"
_COSTS = (
    Cost(
        ("filter_width",),
        LOWER,
        "a narrow filter throws pairs away",
        ("source_bandwidth",),
        shifts_the_optimum=True,
    ),
    Cost(("source_bandwidth",), LOWER, "a narrow source gives fewer pairs for its pump"),
    Cost(
        ("field_of_view",),
        LOWER,
        "a narrow field misses the lit spot",
        ("divergence",),
        shifts_the_optimum=True,
    ),
    Cost(("divergence",), LOWER, "a narrow beam needs a wide waist", ("beam_waist",)),
    Cost(("divergence", "beam_waist"), LOWER, "diffraction spreads a beam", ("wavelength",)),
    Cost(
        ("spectral_channels",),
        HIGHER,
        "each channel has dark counts of its own",
        ("signal_dark_rate",),
        shifts_the_optimum=True,
    ),
    Cost(
        ("spectral_channels",),
        HIGHER,
        "a narrow channel spreads the pairs in time",
        ("source_bandwidth", "filter_width"),
        shifts_the_optimum=True,
    ),
    Cost(("window", "gate"), LOWER, "a short window cuts the peak", ("jitter", "classical_jitter")),
    Cost(("rep_rate",), HIGHER, "a short shot cuts the peak", ("jitter", "classical_jitter")),
    Cost(("classical_duty_cycle",), LOWER, "rare pulses need a high peak power, which can blind"),
    Cost(("rep_rate",), LOWER, "rare pulses need a high peak power, which can blind"),
    Cost(_BRIGHTNESS, HIGHER, "bright light saturates the idler detector", ("dead_time_idler",)),
    Cost(_BRIGHTNESS, HIGHER, "a bright beam is harder to make, and less safe"),
    Cost(
        ("aperture", "detector_area"), HIGHER, "a large telescope sees more sky", ("sky_radiance",)
    ),
    Cost(("eta_signal",), HIGHER, "an efficient detector sees more sky", ("sky_radiance",)),
    *(
        Cost(("wavelength",), direction, "the efficiencies and the sky's radiance change with it")
        for direction in (LOWER, HIGHER)
    ),
)
# Each of these is taken to be ideal, if it is not given.
IDEAL_IF_ABSENT = (
    *("source_bandwidth", "divergence", "reflectivity", "extinction", "fading", "search_depth"),
    *("radial_speed", "dwell_time"),
    *("background_drift", "eta_signal", "eta_idler", "signal_dark_rate", "idler_dark_rate"),
    *("jitter", "dead_time_signal", "dead_time_idler", "afterpulse_signal", "afterpulse_idler"),
)
ONLY_BESIDE = {
    "divergence": "target_size",
    "source_bandwidth": "filter_width",
}  # without which each would not act


def uncharged(parameter: str, is_used: Callable[[str], bool]) -> list[Cost]:
    """The costs of turning this parameter that a sweep does not charge."""
    own = (cost for cost in _COSTS if parameter in cost.parameters)
    return [cost for cost in own if not any(map(is_used, cost.charged_by))]
