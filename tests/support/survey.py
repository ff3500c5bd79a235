"""Puts random lidars before the simulator.

python tests/support/survey.py FIRST_SEED LAST_SEED [--dark]
"""

import itertools
import sys
from collections import Counter
from dataclasses import replace

import jax
import numpy as np
from lidars import ALWAYS, apparatus, harmless, in_the_dark, parameters, typical

from qisweep.engine.programs import Runner
from qisweep.model.choices import PROTOCOLS
from qisweep.verifying import checking
from qisweep.verifying.claims import evaluate
from qisweep.verifying.points import CHECKED, OBSERVED, Stated

METHODS = list(dict.fromkeys(CHECKED.values()))
EVENTS = 3e7  # for each point


def methods_for(seed):
    """The shots to detect, and two others in turn."""
    first, *others = METHODS
    return [first, *(others[(2 * seed + turn + 3) % len(others)] for turn in range(2))]


def _with_answers(points, runner):
    """A lidar that never detects has nothing to simulate, so its return is raised until it does."""
    for _ in range(12):
        found = evaluate(points, runner)
        values = [float(each.values[x.name]) for x, each in zip(points, found, strict=True)]
        points = [replace(x, value=value) for x, value in zip(points, values, strict=True)]
        is_endless = [np.inf in map(float, each.values.values()) for each in found]
        if not any(is_endless):
            break
        points = [
            _likelier(x) if endless else x for x, endless in zip(points, is_endless, strict=True)
        ]
    return points, found


def _likelier(point):
    given = point.parameters
    changes = {"xi": min(3 * given["xi"], 0.3), "n_background": given["n_background"] / 3}
    changes |= {"fading": given["fading"] * 0.8}
    if point.is_observed:  # an uncalibrated observer never notices steady light
        changes |= {"n_signal": min(3 * given["n_signal"], 1), "source_bandwidth": 1e-9}
        changes |= {"classical_duty_cycle": min(given["classical_duty_cycle"], 0.1)}
    return replace(point, parameters=given | changes)


def survey(seed, methods, count, draw=parameters):
    """Draws `count` lidars for each method and protocol, and checks all that the model answers.

    Returns those checks, and the number of other lidars by why they were not checked.
    """
    rng, runner = np.random.default_rng(seed), Runner(jax.devices("cpu")[0], is_unoptimised=True)
    (choices, effects), kept, skipped = apparatus(rng), [], Counter()
    for method, protocol in itertools.product(methods, PROTOCOLS):
        name, chosen = f"{method}_{protocol}", tuple(choices.items())
        lidars = [draw(rng, effects, protocol) for _ in range(count)]
        if "notice" in method:
            lidars = [each | {name: typical(rng, name) for name in OBSERVED} for each in lidars]
        points = [Stated(method, protocol, name, np.nan, lidar, chosen) for lidar in lidars]
        points, found = _with_answers(points, runner)
        skipped.update(f"beyond_model: {each.limits[0]}" for each in found if each.limits)
        within = [x for x, each in zip(points, found, strict=True) if not each.limits]
        for check in checking.affordable(within, EVENTS, runner):
            if check.claim is None:
                print("no value:", described(check))
                skipped[f"{check.stated.value} for {method}"] += 1
            elif check.claim.is_affordable(EVENTS):
                kept.append(check)
            else:
                skipped[f"too costly for {method}"] += 1
    checking.simulate(kept, seed, EVENTS, progress=False)
    return kept, skipped


def described(check):
    given = check.simulated.parameters
    acting = {n: x for n, x in given.items() if n in ALWAYS or x != harmless(n)}
    return f"{check.stated.name}: {check.conclusion()[1]} at {dict(check.stated.choices) | acting}"


def faults(checks):
    return [described(check) for check in checks if check.conclusion()[0] != "agrees"]


if __name__ == "__main__":
    draw = in_the_dark if "--dark" in sys.argv else parameters
    for seed in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        checks, skipped = survey(seed, methods_for(seed), count=20, draw=draw)
        sharpness = np.median([check.outcome.resolution for check in checks])
        print(f"seed {seed}: {len(checks)} run, to {sharpness:.1%}, and not {dict(skipped)}")
        print(*faults(checks), sep="\n", flush=True)
