"""Dead time: after a click, a detector is blind for a while. More light does not prolong that.

The paper has none. See "Dead time".
"""

from typing import Literal, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..numerics.arithmetic import reciprocal

Timing = Literal["continuous", "pulsed"]


def dead_shots(dead_time: Array, window: Array, timing: Timing) -> Array:
    """The shots m that a detector misses after a click: ceil(d/τ) − 1, or d/τ − 1/2 for CW light.

    With continuous light a click comes, on average, half-way through its own shot. With pulses the
    number is a staircase. Its derivative is that of its trend, since a slope of zero would say
    that dead time does not matter.
    """
    periods = dead_time / window
    if timing == "continuous":
        return jnp.maximum(periods - 0.5, 0)
    # A pulse that comes just as the detector recovers is seen, however the quotient is rounded.
    missed = jnp.maximum(jnp.ceil(periods * (1 - 8 * jnp.finfo(periods.dtype).eps)) - 1, 0)
    return missed + jnp.where(missed > 0, periods - lax.stop_gradient(periods), 0)


class Blindness(NamedTuple):
    """What makes one detector miss shots."""

    dead_shots: Array | None  # m, after each click that counts
    stray: Array | None = None  # for each live shot, by the clicks between the gates

    @classmethod
    def running_free(
        cls, dead_shots: Array, dead_gates: Array, photons: Array, p_click: Array
    ) -> "Blindness":
        """For a steady background that has these photons in a gate, and clicks there with p.

        At the rate R it takes R·d shots for each live one. The clicks in the gates have m·p of it.
        """
        return cls(dead_shots, jnp.maximum(photons * dead_gates - dead_shots * p_click, 0))

    def missed(self, p_click: Array) -> Array:
        """The blind shots for each live one, if the detector clicks in that with p."""
        assert self.dead_shots is not None
        own = self.dead_shots * p_click
        return own if self.stray is None else own + self.stray

    def live(self, p_click: Array) -> Array:
        """L = 1/(1 + m·p + stray): the share of shots in which the detector is live."""
        if self.dead_shots is None:
            return jnp.ones((), p_click.dtype)
        return reciprocal(1 + self.missed(p_click))
