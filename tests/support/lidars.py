"""Lidars with random combinations of all the declared effects, put before the simulator."""

import itertools
from collections import Counter
from dataclasses import replace

import drawing
import jax
import numpy as np

from qisweep.engine.programs import Runner
from qisweep.model.choices import CHOICES, PROTOCOLS
from qisweep.quantities import BUILT_IN, PARAMETERS, acting_inputs, rivals_of
from qisweep.verifying import checking
from qisweep.verifying.claims import evaluate
from qisweep.verifying.points import ASKED, CHECKED, Stated

METHODS = list(dict.fromkeys(CHECKED.values()))
ALWAYS = ("n_signal", "n_background", "xi", "window", *ASKED)
_DIRECT = ("n_signal", "n_background", "n_background_idler", "xi", "window")


def declared_inputs():
    """All that acts on an output that is checked, once the photons and the return are given."""
    given = PARAMETERS.keys() - set().union(*map(rivals_of, _DIRECT))
    outputs = [f"{method}_{protocol}" for method in METHODS for protocol in PROTOCOLS]
    variants = (dict(zip(CHOICES, x, strict=True)) for x in itertools.product(*CHOICES.values()))
    return set().union(*(acting_inputs(outputs, given, each, BUILT_IN) for each in variants))


EFFECTS = sorted(declared_inputs() & PARAMETERS.keys() - {*ALWAYS})


def typical(rng, name):
    value = float(drawing.along(name, np.array([rng.random()]))[0])
    return value if PARAMETERS[name].domain.whole else float(f"{value:.3g}")


def harmless(name):
    """The value at which an effect does nothing. One that has none, such as a gate, is left out."""
    domain = PARAMETERS[name].domain
    if domain.high == 1 and PARAMETERS[name].typical.high == 1:
        return 1.0
    return 0.0 if domain.contains(np.zeros(1)).all() else None


def apparatus(rng):
    """Model choices, and the effects to give. Points that share these share compiled code."""
    choices = {name: str(rng.choice(values)) for name, values in CHOICES.items()}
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


def survey(seed, methods, count, events):
    """Checks `count` points of each method and protocol, none of which draws a warning.

    Returns those checks, and the number of other points by why they were passed over.
    """
    rng, runner = np.random.default_rng(seed), Runner(jax.devices("cpu")[0], is_unoptimised=True)
    (choices, effects), kept, skipped = apparatus(rng), [], Counter()
    for method, protocol in itertools.product(methods, PROTOCOLS):
        name, chosen = f"{method}_{protocol}", tuple(choices.items())
        lidars = [parameters(rng, effects, protocol) for _ in range(min(4 * count + 8, 256))]
        points = [Stated(method, protocol, name, np.nan, lidar, chosen) for lidar in lidars]
        found = zip(points, evaluate(points, runner), strict=True)
        points = [replace(point, value=float(each.values[name])) for point, each in found]
        wanted = len(kept) + count
        for check in checking.affordable(points, events, runner):
            if len(kept) == wanted:
                break
            if check.claim is None:
                skipped["not finite"] += 1
            elif check.found_there.warnings(name):
                skipped["warned"] += 1
            elif check.claim.burden(events) > 1:
                skipped["too costly"] += 1
            else:
                kept.append(check)
    checking.simulate(kept, seed, events, progress=False)
    return kept, skipped


def described(check):
    given = check.simulated.parameters
    acting = {n: x for n, x in given.items() if n in ALWAYS or x != harmless(n)}
    return f"{check.stated.name}: {check.conclusion()[1]} at {dict(check.stated.choices) | acting}"
