"""Follows the declarations from an output back to the parameters.

Each quantity has rules, and the first whose conditions hold says what it is computed from.
`requirements` walks that graph without computing anything, to validate and plan a sweep. `Point`
walks the same graph with JAX arrays, to compute it.

Throughout, `known` maps each given parameter and each model choice to its value. While only
planning, a parameter's value is None.
"""

import functools
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .built_in import XI_AGAINST_DISTANCE
from .catalogue import BUILT_IN, Catalogue, name_of_key
from .parameters import ways_to_give
from .records import (
    GAUSSIAN_COUNTS,
    Check,
    Curve,
    Node,
    Output,
    Parameter,
    Part,
    Rule,
    Sensitivity,
    Step,
)
from .status import OF_GAUSSIAN_COUNTS

# A condition in a rule. It counts as given if the user's functions make ξ depend on the distance.
OWN_LINK = "own_link"
# An output of the true counts jumps wherever a threshold passes a whole count, so it is
# differentiated through a smooth stand-in, its trend. If a point has this setting, it computes the
# trends in the place of those outputs. The setting maps each such output to its exact value.
TRENDS = "following trends"


def _keyed(settings: Mapping[str, Any], catalogue: Catalogue) -> dict[str, Any]:
    """Model choices and other built-in settings, under the keys by which the rules know them."""
    return {catalogue.built_in_key(name): value for name, value in settings.items()}


def _follows_distance(name: str, known: Mapping[str, Any], catalogue: Catalogue) -> bool:
    """Whether the user's function for this parameter depends on the distance, even indirectly."""
    return _traced([name], {**known, "distance": None}, catalogue).uses("distance")


def _is_given(name: str, known: Mapping[str, Any], catalogue: Catalogue) -> bool:
    """Whether a name in a rule's conditions counts as given.

    A parameter does if it has a value or a function of the user's. A step does if one of its own
    rules applies.
    """
    if name == OWN_LINK and catalogue.supplied:
        along = _along(XI_AGAINST_DISTANCE, known, None, catalogue)
        link = filter(catalogue.is_supplied, _traced(["xi"], along, catalogue).computed)
        return any(_follows_distance(each, along, catalogue) for each in link)
    if isinstance(catalogue.built_in.get(name), Step):
        return _is_available(name, known, catalogue)
    if name in known or not catalogue.is_supplied(name):
        return name in known
    # A link of the user's own gives no return until there is a distance.
    lacks_distance = name in ways_to_give("xi") and "distance" not in known
    return not (lacks_distance and name != "distance" and _follows_distance(name, known, catalogue))


def _along(
    curve: Curve, known: Mapping[str, Any], value: Any, catalogue: Catalogue
) -> dict[str, Any]:
    """What is known when the curve's parameter has this value.

    The curve's quantity must then follow from that parameter, so any other way in which the sweep
    gives it is dropped. A range, for example, ignores a given ξ and computes ξ from each distance.
    """
    ways = ways_to_give(curve.quantity)
    ignored = ways[:1] if catalogue.is_supplied(curve.quantity) else ways
    return {n: x for n, x in known.items() if n not in ignored} | {curve.parameter: value}


def _rule(node: Node, known: Mapping[str, Any], catalogue: Catalogue) -> Rule | None:
    """The first of the node's rules whose conditions hold, if any does."""
    for rule in node.rules:
        is_chosen = rule.if_chosen is None or known[rule.if_chosen.name] == rule.if_chosen.value
        is_given = not rule.if_given or any(_is_given(n, known, catalogue) for n in rule.if_given)
        if is_chosen and is_given and all(_is_given(n, known, catalogue) for n in rule.and_given):
            return rule
    return None


def _is_available(name: str, known: Mapping[str, Any], catalogue: Catalogue) -> bool:
    return name in known or _rule(catalogue.node(name), known, catalogue) is not None


def _needs(node: Node, known: Mapping[str, Any], catalogue: Catalogue) -> list[str]:
    """The names that a node is computed from, without the optional ones that are not available."""
    if isinstance(node, Sensitivity):
        return [node.output, node.parameter]
    if not (rule := _rule(node, known, catalogue)):
        return []
    flag = [node.only_if] if isinstance(node, Step) and node.only_if else []
    optional = *rule.optional, *flag
    every = *rule.needs, *flag
    return [n for n in every if n not in optional or _is_available(n, known, catalogue)]


def _checks(node: Node, known: Mapping[str, Any], catalogue: Catalogue) -> list[str]:
    """The checks of the approximations that this node makes in this sweep."""
    flags = list(node.holds_if) if isinstance(node, Output | Step) else []
    if flags and known[catalogue.built_in_key(GAUSSIAN_COUNTS.name)] != GAUSSIAN_COUNTS.value:
        flags = [flag for flag in flags if catalogue.approximation(flag) not in OF_GAUSSIAN_COUNTS]
    return [flag for flag in flags if _is_available(flag, known, catalogue)]


def _limits(node: Node, known: Mapping[str, Any], catalogue: Catalogue) -> list[str]:
    """The steps that say how near this node is to those of the model's limits that apply here."""
    steps = node.limits if isinstance(node, Output | Step) else ()
    return [step for step in steps if _is_available(step, known, catalogue)]


def _choices(node: Node, known: Mapping[str, Any], catalogue: Catalogue) -> set[str]:
    """The model choices that decide which of the node's rules applies."""
    applied = _rule(node, known, catalogue)
    tried = node.rules[: node.rules.index(applied) + 1] if applied else node.rules
    return {rule.if_chosen.name for rule in tried if rule.if_chosen}


class Checked(NamedTuple):
    """An approximate quantity, and the check or the limit that says where it holds."""

    quantity: str
    flag: str


@dataclass
class Requirements:
    """All that some outputs need, directly or indirectly. `|` joins those of several sweeps."""

    given: set[str] = field(default_factory=set)  # the given parameters that the outputs use
    defaults: dict[str, float] = field(default_factory=dict)  # the parameters that take a default
    computed: dict[str, Node] = field(default_factory=dict)  # the outputs, and the steps to them
    along_curves: dict[str, Node] = field(default_factory=dict)  # computed at other distances
    missing: set[str] = field(default_factory=set)  # needed, but neither given nor computable
    choices: set[str] = field(default_factory=set)  # the model choices that they depend on
    checks: set[Checked] = field(default_factory=set)  # where a check fails, a point is flagged
    limits: set[Checked] = field(default_factory=set)  # beyond a limit, a value is NaN

    def uses(self, name: str) -> bool:
        """Whether this is needed at the point, be it given, a default or computed."""
        return name in self.given or name in self.defaults or name in self.computed

    @property
    def evaluated(self) -> dict[str, Node]:
        """All that is computed, at the point or along a curve."""
        return self.computed | self.along_curves

    @property
    def outputs(self) -> list[Output]:
        """The outputs among the evaluated nodes."""
        return [each for each in self.evaluated.values() if isinstance(each, Output)]

    @property
    def steps(self) -> list[Step]:
        """The private steps among the evaluated nodes."""
        return [each for each in self.evaluated.values() if isinstance(each, Step)]

    @property
    def has_trends(self) -> bool:
        """Whether any node is of the true counts, and so is differentiated through its trend."""
        return any(each.trend for each in self.outputs) or any(each.trend for each in self.steps)

    @property
    def deferred(self) -> dict[str, str]:
        """The steps that are needed only where a flag is true, each with the name of that flag.

        Under `counts = "auto"` these are the true counts, which are needed only where the Gaussian
        formula is in doubt.
        """
        flags = self.given | self.evaluated.keys()
        return {each.name: each.only_if for each in self.steps if each.only_if in flags}

    @property
    def is_costly(self) -> bool:
        """Whether every point needs the solver, and so takes microseconds and not nanoseconds."""
        return any(each.solver and each.name not in self.deferred for each in self.steps)

    def tolerance(self, precision: str) -> float:
        """The relative difference that two correct computations of these outputs may have.

        A solver stops at a finite accuracy. Without one, only rounding separates them.
        """
        is_solved = any(each.solver for each in self.steps)
        return 3e-3 if is_solved else 1e-3 if precision == "float32" else 1e-8

    @property
    def flags(self) -> list[str]:
        """The names of the checks that say where these outputs' approximations hold."""
        return sorted({check.flag for check in self.checks})

    def __or__(self, other: "Requirements") -> "Requirements":
        return Requirements(
            **{name: ours | getattr(other, name) for name, ours in vars(self).items()}
        )


def _traced(names: Iterable[str], known: Mapping[str, Any], catalogue: Catalogue) -> Requirements:
    """Walk from these names back to the parameters, and note all that is met on the way."""
    found = Requirements()

    def visit(name: str) -> None:
        if name in known:
            (found.choices if isinstance(known[name], str) else found.given).add(name)
        elif name not in found.computed:
            derive(catalogue.node(name))

    def follow(curve: Curve) -> None:
        inside = _traced([curve.quantity], _along(curve, known, None, catalogue), catalogue)
        found.given |= inside.given - {curve.parameter}
        found.defaults |= inside.defaults
        found.missing |= inside.missing
        found.choices |= inside.choices
        found.along_curves |= inside.computed

    def derive(node: Node) -> None:
        found.choices |= _choices(node, known, catalogue)
        if isinstance(node, Curve):
            follow(node)
        elif isinstance(node, Sensitivity) or _rule(node, known, catalogue):
            found.computed[node.name] = node
            found.checks |= {Checked(node.name, flag) for flag in _checks(node, known, catalogue)}
            found.limits |= {Checked(node.name, step) for step in _limits(node, known, catalogue)}
            for need in _needs(node, known, catalogue):
                visit(need)
        elif isinstance(node, Parameter) and node.default is not None:
            found.defaults[node.name] = node.default
        else:
            found.missing.add(node.name)

    for name in names:
        visit(name)
    return found


def requirements(
    outputs: Iterable[str],
    given: Collection[str],
    choices: Mapping[str, str],
    catalogue: Catalogue = BUILT_IN,
) -> Requirements:
    """What these outputs need, given these parameters and model choices. It computes nothing."""
    found = _traced(outputs, dict.fromkeys(given) | _keyed(choices, catalogue), catalogue)
    found.choices = set(map(name_of_key, found.choices))
    return found


def acting_inputs(
    outputs: Iterable[str], given: Collection[str], choices: Mapping[str, str], catalogue: Catalogue
) -> set[str]:
    """The given parameters and the model choices that can change these outputs.

    These can be fewer than the requirements. An output may be passed a whole `Regime` but read only
    a part of it, and its declaration then says which parts it `ignores`.
    """
    choices = _keyed(choices, catalogue)
    known = dict.fromkeys(given) | choices

    @functools.cache
    def acting(name: str, ignored: tuple[str | Part, ...] = ()) -> frozenset[str]:
        node = None if name in choices else catalogue.node(name)
        if name in ignored or (isinstance(node, Parameter | Step) and node.part in ignored):
            return frozenset()
        if node is None or name in known:
            return frozenset([name])
        if isinstance(node, Curve):
            inside = _traced([name], known, catalogue)
            return frozenset(inside.given | inside.choices)
        ignored += node.ignores if isinstance(node, Output) else ()
        through_needs = (acting(need, ignored) for need in _needs(node, known, catalogue))
        return frozenset(_choices(node, known, catalogue).union(*through_needs))

    return {name_of_key(key) for name in outputs for key in acting(name)}


class Point:
    """Computes quantities on demand, each only once. `point[name]` gives the value.

    The values are arrays that broadcast together, so one `Point` usually stands for a whole tile.

    Args:
        known: The values of the given parameters, in SI units. If the catalogue is the built-in
            one, the model choices may be among them.
        catalogue: The quantities, with any of the user's.
        settings: The model choices, and the engine's settings such as `precision`. They are
            passed apart because a parameter of the user's may have the same name.
    """

    def __init__(
        self,
        known: Mapping[str, Any],
        catalogue: Catalogue = BUILT_IN,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        self._known, self.catalogue = {**known, **_keyed(settings or {}, catalogue)}, catalogue
        self.values = dict(self._known)

    def __getitem__(self, name: str) -> Any:
        if name not in self.values:
            self.values[name] = self._compute(self.catalogue.node(name))
        return self.values[name]

    @property
    def exact_values(self) -> dict[str, Any]:
        """The values so far computed of those quantities that have a trend."""
        nodes = (x for x in self.catalogue.built_in.values() if isinstance(x, Output | Step))
        return {x.name: self.values[x.name] for x in nodes if x.trend and x.name in self.values}

    def can_compute(self, name: str) -> bool:
        """Whether it is given, or one of its rules applies."""
        return _is_available(name, self._known, self.catalogue)

    def _compute(self, node: Node) -> Any:
        import jax

        if isinstance(node, Sensitivity):
            return self._differentiate(node)
        if isinstance(node, Curve):
            return functools.partial(self._on_curve, node)
        if isinstance(node, Output | Step) and node.trend and self._known.get(TRENDS) is not None:
            # This has the exact value, and the relative slopes of the trend.
            smooth, exact = self[node.trend], self._known[TRENDS].get(node.name)
            return smooth if exact is None else exact * (smooth / jax.lax.stop_gradient(smooth))
        if isinstance(node, Step) and node.solver:
            return self._solved(node)
        if rule := _rule(node, self._known, self.catalogue):
            return self._applied(rule)
        if isinstance(node, Check):  # No rule applies, so the sweep makes no such approximation.
            return True
        assert isinstance(node, Parameter), f"no rule for {node.name} applies"
        return jax.numpy.asarray(node.default, float)

    def _applied(self, rule: Rule) -> Any:
        return rule.function(*(self._argument(rule, need) for need in rule.needs))

    def question(self, name: str) -> Any:
        """The problem that this step poses to the solver of the true counts."""
        return self._applied(self.catalogue.node(name).rules[0])

    def is_wanted(self, name: str) -> Any:
        """Where this step is needed: an array of truth values, or True for everywhere."""
        step = self.catalogue.node(name)
        assert isinstance(step, Step)
        return self[step.only_if] if step.only_if and self.can_compute(step.only_if) else True

    def _solved(self, step: Step) -> Any:
        """The solver's answer to a step, found here and not in a program of its own."""
        from ..counting.solving import answer
        from ..counting.strength import least_strength

        def gap_at(strength: Any) -> Any:
            trial = Point(self._known, self.catalogue, {"trial_strength": strength})
            return trial.question(step.name)

        if step.solver == "search":
            return least_strength(gap_at, self.is_wanted(step.name))
        return answer(self.question(step.name).only_at(self.is_wanted(step.name)))

    def _on_curve(self, curve: Curve, value: Any) -> Any:
        """The curve's quantity when its parameter has this value, such as ξ at another distance."""
        known = _along(curve, self._known, value, self.catalogue)
        return Point(known, self.catalogue)[curve.quantity]

    def _argument(self, rule: Rule, name: str) -> Any:
        return None if name in rule.optional and not self.can_compute(name) else self[name]

    def _differentiate(self, wanted: Sensitivity) -> Any:
        """The sensitivity ∂ ln y / ∂ ln x = (x / y) ∂y/∂x, of an output y to a parameter x.

        It is one forward-mode derivative, with x itself as the tangent.
        """
        import jax

        value, exact = self[wanted.output], self._known.get(TRENDS)
        exact = self.exact_values if exact is None else exact

        def output(parameter: Any) -> Any:
            known = self._known | {wanted.parameter: parameter, TRENDS: exact}
            return Point(known, self.catalogue)[wanted.output]

        parameter = self[wanted.parameter]
        _, change = jax.jvp(output, (parameter,), (parameter,))
        return change / value
