"""Puts random lidars before the simulator: python tests/support/survey.py FIRST_SEED LAST_SEED"""

import itertools
import sys
from collections import Counter
from dataclasses import replace

import jax
import numpy as np
from lidars import ALWAYS, apparatus, harmless, parameters

from qisweep.engine.programs import Runner
from qisweep.model.choices import PROTOCOLS
from qisweep.verifying import checking
from qisweep.verifying.claims import evaluate
from qisweep.verifying.points import CHECKED, Stated

METHODS = [each for each in dict.fromkeys(CHECKED.values()) if "notice" not in each]
EVENTS = 1.2e7  # for each point


def methods_for(seed):
    """The shots to detect, and three others in turn."""
    first, *others = METHODS
    return [first, *(others[(3 * seed + turn) % len(others)] for turn in range(3))]


def survey(seed, methods, count):
    """Checks `count` points of each method and protocol, none of which draws a warning.

    Returns those checks, and the number of other points by why they were passed over.
    """
    rng, runner = np.random.default_rng(seed), Runner(jax.devices("cpu")[0], is_unoptimised=True)
    (choices, effects), kept, skipped = apparatus(rng), [], Counter()

    def is_kept(check, is_eased):
        if check.claim is None:
            skipped["not finite"] += 1
        elif check.found_there.warnings(check.stated.name):
            skipped["warned"] += 1
        elif is_eased and check.claim.burden(EVENTS) > 1:
            skipped["too costly"] += 1
        else:
            return True
        return False

    for method, protocol in itertools.product(methods, PROTOCOLS):
        name, chosen = f"{method}_{protocol}", tuple(choices.items())
        lidars = [parameters(rng, effects, protocol) for _ in range(min(4 * count + 8, 256))]
        points = [Stated(method, protocol, name, np.nan, lidar, chosen) for lidar in lidars]
        fit, wanted = [], len(kept) + count
        for point, found in zip(points, evaluate(points, runner), strict=True):
            point = replace(point, value=float(found.values[name]))
            if len(fit) < 1.5 * count and is_kept(
                checking.Check(point, found, point, found), False
            ):
                fit.append(point)
        for check in checking.affordable(fit, EVENTS, runner):
            if len(kept) < wanted and is_kept(check, True):
                kept.append(check)
    checking.simulate(kept, seed, EVENTS, progress=False)
    return kept, skipped


def described(check):
    given = check.simulated.parameters
    acting = {n: x for n, x in given.items() if n in ALWAYS or x != harmless(n)}
    return f"{check.stated.name}: {check.conclusion()[1]} at {dict(check.stated.choices) | acting}"


def faults(checks):
    return [described(check) for check in checks if check.conclusion()[0] != "agrees"]


if __name__ == "__main__":
    for seed in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        checks, skipped = survey(seed, methods_for(seed), count=45)
        print(f"seed {seed}: {len(checks)} run, skipped {dict(skipped)}", *faults(checks), sep="\n")
