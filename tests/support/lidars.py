"""Lidars with random combinations of all the declared effects, so that a new one joins unasked."""

import itertools

import drawing
import numpy as np

from qisweep.model.choices import CHOICES
from qisweep.quantities import BUILT_IN, PARAMETERS, acting_inputs, rivals_of

_DIRECT = ("n_signal", "n_background", "n_background_idler", "xi", "window")
_ASKED = (
    "phi_target",
    "p_detect_target",
    "p_false_alarm_target",
    "shots",
    "samples",
    "llv_threshold",
)
ALWAYS = ("n_signal", "n_background", "xi", "window", "wavelength", *_ASKED)
# These set a background too. With spectra they also act beside it.
_BESIDE = {"signal_dark_rate"}


def declared_inputs():
    """All that acts on a lidar's chances, once its photons and its return are given."""
    given = PARAMETERS.keys() - set().union(*map(rivals_of, _DIRECT)) | _BESIDE
    stems = ("shots", "shots_to_detect", "p_detect", "p_false_alarm")
    outputs = [f"{stem}_{protocol}" for stem in stems for protocol in ("qi", "ci")]
    variants = (dict(zip(CHOICES, x, strict=True)) for x in itertools.product(*CHOICES.values()))
    return set().union(*(acting_inputs(outputs, given, each, BUILT_IN) for each in variants))


EFFECTS = sorted(declared_inputs() & PARAMETERS.keys() - {*ALWAYS, *_BESIDE})


def typical(rng, name):
    value = float(drawing.along(name, np.array([rng.random()]))[0])
    return value if PARAMETERS[name].domain.whole else float(f"{value:.3g}")


def harmless(name):
    """The value at which an effect does nothing. One that has none, such as a gate, is left out."""
    domain = PARAMETERS[name].domain
    if name == "spectral_channels" or (domain.high == 1 and PARAMETERS[name].typical.high == 1):
        return 1.0
    return 0.0 if domain.contains(np.zeros(1)).all() else None


def apparatus(rng):
    """Model choices, and the effects to give. Points that share these share compiled code."""
    choices = {
        name: str(rng.choice(values)) for name, values in CHOICES.items() if name != "counts"
    }
    choices["counts"] = "auto"
    names = [name for name in EFFECTS if harmless(name) is not None or rng.random() < 0.5]
    needed = {name: PARAMETERS[name].only_with for name in names}
    return choices, [
        n for n, only in needed.items() if not only or choices[only.name] == only.value
    ]


def _telling_shots(rng, lidar, protocol):
    """Roughly those at which P_D is neither 0 nor 1."""
    lit = (
        lidar["classical_duty_cycle"]
        if protocol == "ci"
        else lidar["n_signal"] * lidar["eta_idler"]
    )
    returned = lidar["xi"] * lidar["eta_signal"] * lidar["n_signal"] / lit
    chance = returned / (1 + returned)
    return float(np.ceil(rng.uniform(3, 20) * (chance + lidar["n_background"]) / chance**2 / lit))


def parameters(rng, effects, protocol):
    """Each effect is there in about two points of five."""
    found = {name: typical(rng, name) for name in (*ALWAYS, *effects)}
    for name in effects:
        if harmless(name) is not None and rng.random() < 0.6:
            found[name] = harmless(name)
    found["samples"] = found["samples"] if rng.random() < 0.2 else 1.0
    found["llv_threshold"] = round(rng.uniform(-1, 3) / found["samples"], 2)
    return found | {"shots": _telling_shots(rng, found, protocol)}


def in_the_dark(rng, effects, protocol):
    """The same, with a background below its typical range, so that a few clicks decide."""
    found = parameters(rng, effects, protocol)
    found["n_background"] = float(f"{10 ** rng.uniform(-9, -4):.3g}")
    return found | {"shots": _telling_shots(rng, found, protocol)}
