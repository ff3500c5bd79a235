"""Dead time: after a click, a detector is blind for a fixed time d, in s.

Light that arrives meanwhile does not prolong that, so the detector is *non-paralysable*. The paper
has no dead time. See "Dead time" and "A detector that runs free".
"""

from typing import Literal, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..numerics.arithmetic import reciprocal
from .choices import Gating
from .declaring import gives

Timing = Literal["continuous", "pulsed"]


@gives("timing", if_chosen=("statistics", "thermal"))
def timing_of_one_mode() -> Timing:
    """A source with one mode in each shot is pulsed."""
    return "pulsed"


@gives("timing")
def timing_of_many_modes(gate: Array | None = None) -> Timing:
    """A source with many modes in a shot is continuous (CW), unless it has a gate."""
    return "continuous" if gate is None else "pulsed"


@gives("dead_pulses_signal", dead_time="dead_time_signal")
@gives("dead_pulses_idler", dead_time="dead_time_idler")
def dead_pulses(dead_time: Array, window: Array, timing: Timing) -> Array | None:
    """The dead time in pulse periods, d/τ, before `dead_shots` rounds it. None for CW light."""
    return dead_time / window if timing == "pulsed" else None


@gives(
    "dead_shots_signal",
    dead_time="dead_time_signal",
    if_given=("dead_time_signal",),
    ramp="dead_pulses_signal",
    part="signal_over_time",
)
@gives(
    "dead_shots_idler",
    dead_time="dead_time_idler",
    if_given=("dead_time_idler",),
    ramp="dead_pulses_idler",
    part="idler_over_time",
)
def dead_shots(dead_time: Array, window: Array, timing: Timing) -> Array:
    """The number of shots m that a detector misses after a click, for a dead time d and shots τ.

    With pulses, m = ceil(d/τ) − 1. With continuous light, a click comes half-way through its own
    shot on average, so m = d/τ − 1/2, or 0 if that is negative.

    For pulses m is a staircase in d. It is given the slope of d/τ, since its true slope of zero
    would tell a sensitivity or the optimiser that dead time does not matter.
    """
    periods = dead_time / window
    if timing == "continuous":
        return jnp.maximum(periods - 0.5, 0)
    # A pulse that comes just as the detector recovers is seen, however the quotient is rounded.
    missed = jnp.maximum(jnp.ceil(periods * (1 - 8 * jnp.finfo(periods.dtype).eps)) - 1, 0)
    return missed + jnp.where(missed > 0, periods - lax.stop_gradient(periods), 0)


@gives(
    "dead_gates_signal",
    dead_time="dead_time_signal",
    if_given=("dead_time_signal",),
    and_given=("gate",),
    part="signal_over_time",
)
@gives(
    "dead_gates_idler",
    dead_time="dead_time_idler",
    if_given=("dead_time_idler",),
    and_given=("gate",),
    part="idler_over_time",
)
def dead_gates(dead_time: Array, exposure: Array, gating: Gating) -> Array | None:
    """The dead time in units of the gate, for a free-running detector that is gated in software.

    Such a detector is also blinded by clicks between its gates. This is None for a hardware gate.
    """
    return dead_time / exposure if gating == "software" else None


@gives(
    "gate_share_signal",
    if_given=("afterpulse_signal",),
    and_given=("gate",),
    part="signal_over_time",
)
@gives("gate_share_idler", if_given=("afterpulse_idler",), and_given=("gate",), part="idler")
def counted_afterpulse_share(gate_share: Array, gating: Gating) -> Array | None:
    """The share of a free-running detector's afterpulses that fall in a gate, and so are counted.

    This is None for a hardware gate, since the detector can then click only inside it.
    """
    return gate_share if gating == "software" else None


class Blindness(NamedTuple):
    """The causes for which one detector misses shots."""

    dead_shots: Array | None  # m, the shots missed after each counted click
    stray: Array | None = None  # the shots lost to clicks between the gates, for each live shot

    @classmethod
    def running_free(
        cls, dead_shots: Array, dead_gates: Array, photons: Array, p_click: Array
    ) -> "Blindness":
        """The blindness of a detector that also clicks between its gates, on a steady background.

        The background has a mean of `photons` in a gate, and gives a click there with the chance p.
        At the rate R, it costs R·d shots for each live shot. The clicks inside the gates account
        for m·p of that, and the rest is `stray`.
        """
        return cls(dead_shots, jnp.maximum(photons * dead_gates - dead_shots * p_click, 0))

    def missed(self, p_click: Array) -> Array:
        """The mean number of blind shots for each live one, which has the click probability p."""
        assert self.dead_shots is not None
        own = self.dead_shots * p_click
        return own if self.stray is None else own + self.stray

    def live(self, p_click: Array) -> Array:
        """The live fraction, L = 1/(1 + m·p + stray): the share of shots in which it can click."""
        if self.dead_shots is None:
            return jnp.ones((), p_click.dtype)
        return reciprocal(1 + self.missed(p_click))
