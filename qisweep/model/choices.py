"""The model's discrete choices. The first value of each is its default."""

from typing import Literal, get_args

Protocol = Literal["qi", "ci"]
ReceiverChoice = Literal["full", "coincidence", "tracking"]
Classical = Literal["thermal", "coherent"]
Statistics = Literal["thermal", "poisson"]
Target = Literal["lambertian", "specular", "matt"]
Gating = Literal["hardware", "software"]
Observer = Literal["calibrated", "uncalibrated"]
Counts = Literal["auto", "exact", "gaussian"]

PROTOCOLS: tuple[Protocol, ...] = get_args(Protocol)
CHOICES: dict[str, tuple[str, ...]] = {
    "receiver": get_args(ReceiverChoice),
    "classical": get_args(Classical),
    "statistics": get_args(Statistics),
    "target": get_args(Target),
    "gating": get_args(Gating),
    "observer": get_args(Observer),
    "counts": get_args(Counts),
}
# For the values that may not mean what a user thinks. Each follows the words: name = "value".
CHOICE_NOTES = {
    ("target", "lambertian"): (
        "spreads the light over the whole sphere, as the paper does. A Lambertian surface in the "
        'usual sense returns four times as much, and is "matt"'
    ),
    ("counts", "auto"): (
        "uses the paper's Gaussian formula where that is within 3%, and the true binomial counts "
        'elsewhere. "gaussian" uses the formula everywhere, and "exact" the true counts everywhere'
    ),
}


def require_choice(name: str, value: object, allowed: tuple[str, ...]) -> None:
    """Raise a `ValueError` that lists the allowed values, unless this is one of them."""
    if value not in allowed:
        raise ValueError(f"{name} must be {' or '.join(map(repr, allowed))}, not {value!r}")
