"""The real costs that go with each gain, and the inputs that the model needs to include them.

A narrower filter lets in less background, for example, but it also throws pairs away. The model
knows that only if `source_bandwidth` is given. Without it, a sweep or the optimiser would find that
narrower is always better, so the run warns.
"""

from collections.abc import Callable
from typing import NamedTuple

LOWER, HIGHER = -1, 1


class Cost(NamedTuple):
    """One cost of changing a parameter in the direction that helps."""

    parameters: tuple[str, ...]  # a designer gains by changing any of these
    direction: int  # in this direction, LOWER or HIGHER
    what: str  # what that would cost in a real lidar
    charged_by: tuple[str, ...] = ()  # the model includes the cost if any of these is given
    shifts_the_optimum: bool = False  # if so, a run warns whenever the parameter varies

    @property
    def is_only_for_pairs(self) -> bool:
        """Whether a sweep of CI alone would not have this cost."""
        return self.charged_by in (("source_bandwidth",), ("dead_time_idler",))

    def __str__(self) -> str:
        """The end of a warning, which follows the words "the run"."""
        fix = f"Give {' or '.join(self.charged_by)} to include it."
        if not self.charged_by:
            fix = "qisweep does not model that, so keep to values that you can build."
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
        "a narrow field of view misses part of the lit spot",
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
    Cost(
        ("window", "gate"),
        LOWER,
        "a short window loses the photons that jitter moves out of it",
        ("jitter", "classical_jitter"),
    ),
    Cost(
        ("rep_rate",),
        HIGHER,
        "a short shot loses the photons that jitter moves out of it",
        ("jitter", "classical_jitter"),
    ),
    Cost(
        ("classical_duty_cycle", "rep_rate"),
        LOWER,
        "rare pulses need a high peak power, which can blind a detector",
    ),
    Cost(_BRIGHTNESS, HIGHER, "bright light saturates the idler detector", ("dead_time_idler",)),
    Cost(_BRIGHTNESS, HIGHER, "a bright beam is harder to make, and less safe"),
    Cost(
        ("aperture", "detector_area"), HIGHER, "a large telescope sees more sky", ("sky_radiance",)
    ),
    Cost(("eta_signal",), HIGHER, "an efficient detector sees more sky", ("sky_radiance",)),
    *(
        Cost(
            ("wavelength",),
            direction,
            "the efficiencies and the sky's radiance change with the wavelength",
        )
        for direction in (LOWER, HIGHER)
    ),
)
# The parameters that a run names as ideal, if they are not given and would change its outputs.
IDEAL_IF_ABSENT = (
    *("source_bandwidth", "divergence", "reflectivity", "extinction", "fading", "search_depth"),
    *("radial_speed", "dwell_time"),
    *("background_drift", "eta_signal", "eta_idler", "signal_dark_rate", "idler_dark_rate"),
    *("jitter", "dead_time_signal", "dead_time_idler", "afterpulse_signal", "afterpulse_idler"),
)
# Each of these has an effect only together with the other, so that question is asked of both.
ONLY_BESIDE = {"divergence": "target_size", "source_bandwidth": "filter_width"}


def uncharged(parameter: str, is_used: Callable[[str], bool]) -> list[Cost]:
    """The costs of changing this parameter that a sweep leaves out, for want of an input."""
    own = (cost for cost in _COSTS if parameter in cost.parameters)
    return [cost for cost in own if not any(map(is_used, cost.charged_by))]
