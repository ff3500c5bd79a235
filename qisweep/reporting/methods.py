"""A paragraph that says how a result was computed, for a paper."""

from collections.abc import Iterator

from .._hints import listed
from ..quantities import BUILT_IN
from ..quantities.status import OF_GAUSSIAN_COUNTS
from ..store.record import Record
from .inputs import without_effect

PAPER = (
    "R. J. Murchie, J. D. Pritchard and J. Jeffers, “Object detection and rangefinding with "
    "quantum states using simple detection”, arXiv:2307.10785 (2023)."
)
_CHOSEN = {
    ("statistics", "thermal"): "The light in each shot was a single thermal mode.",
    ("statistics", "poisson"): "The light had many modes, and so Poisson statistics.",
    ("receiver", "full"): (
        "The receiver for photon pairs used the signal clicks both with and without an idler click."
    ),
    ("receiver", "coincidence"): "The receiver for photon pairs used only coincidences.",
    ("receiver", "tracking"): (
        "The receiver for photon pairs measured the background in the shots with no idler click."
    ),
}
_EFFECTS = {
    "source_bandwidth": "the source's bandwidth",
    "spectral_channels": "spectral channels",
    "jitter": "timing jitter",
    "classical_jitter": "timing jitter",
    "dead_time_signal": "dead time",
    "dead_time_idler": "dead time",
    "afterpulse_signal": "afterpulses",
    "afterpulse_idler": "afterpulses",
    "background_drift": "a drifting background",
    "fading": "gamma-distributed fading",
    "search_depth": "a search over distance",
    "radial_speed": "a search over straight tracks",
    "observer_share": "an observer with two click detectors and a photodiode",
}
_RANGING = {
    "locate": (
        "Objects were sought as peaks in the histogram of delays between the two detectors, at a "
        "stated chance of a false peak in the whole search."
    ),
    "simulate": "The rangefinding protocol of [2] was simulated by Monte Carlo.",
}


def _of_the_counts(record: Record, outputs: list[str]) -> Iterator[str]:
    """Say which outputs rest on the true distribution of the counts, and which on a Gaussian."""
    needs = {name: record.needs([name]) for name in outputs}

    def under(choice: str) -> str:
        return "" if "counts" in record.fixed_choices else f', under counts = "{choice}"'

    if exact := [name for name, each in needs.items() if each.is_costly]:
        yield (
            f"For {listed(exact)}, the error probabilities came from the distribution of the "
            "counts, and not from a Gaussian."
        )
    if mixed := [name for name, each in needs.items() if each.deferred]:
        yield (
            f"For {listed(mixed)}{under('auto')}, the Gaussian formulas of [2] were used where "
            "their estimated error was under 2.5%, and the binomial distribution of the counts "
            "elsewhere."
        )
    checks = {name: map(BUILT_IN.approximation, each.flags) for name, each in needs.items()}
    if gaussian := [name for name in needs if set(checks[name]) & set(OF_GAUSSIAN_COUNTS)]:
        yield (
            f"For {listed(gaussian)}{under('gaussian')}, the counts were taken to be Gaussian, as "
            "in [2]."
        )


def _sentences(record: Record) -> Iterator[str]:
    result, version, chosen = record.result, record.version, record.fixed_choices
    yield f"The values were computed with qisweep {version} [1], which extends the model of [2]."
    if (kind := record.kind) in _RANGING:
        yield _RANGING[kind]
    if kind != "locate":
        idle = without_effect(record)
        yield from (
            text for (n, x), text in _CHOSEN.items() if chosen.get(n) == x and n not in idle
        )
        effects = (
            x for n, x in _EFFECTS.items() if n in result.variables and n not in record.own_names
        )
        if included := list(dict.fromkeys(effects)):
            yield f"The model included {listed(included)}."
    outputs = [x for x in record.built_in_needs(record.outputs) if BUILT_IN.is_output(x)]
    if any("to_detect" in name for name in outputs):
        yield "Detection was by the Neyman–Pearson test on the clicks' log-likelihood ratio."
    yield from _of_the_counts(record, outputs)
    if record.fitted:
        yield (
            f"The values of {listed([x.name for x in record.free])} maximise the multinomial "
            "likelihood of the counts. Their covariance is the inverse of the Fisher information."
        )
    if record.optimisation:
        yield f"A multi-start search found the best {listed([x.name for x in record.free])}."
    if uncertain := record.uncertain:
        yield (
            "Each 68% interval runs from the 15.9th to the 84.1st percentile, over random draws of "
            f"{listed(uncertain)}."
        )
    if record.own.needs:
        yield f"The user's own functions gave {listed(list(record.own.needs))}."


def methods(record: Record) -> str:
    """The paragraph. Its citations [1] and [2] are the two `references`."""
    return " ".join(_sentences(record))


def references(record: Record) -> list[str]:
    return [
        f"The qisweep developers, qisweep, version {record.version}.",
        PAPER,
    ]
