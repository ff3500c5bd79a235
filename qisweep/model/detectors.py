"""Dead time: after a click, a detector is blind for a while. More light does not prolong that.

The paper has none. See "Dead time".
"""

from typing import Literal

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


def live_fraction(dead_shots: Array | None, p_click: Array) -> Array:
    """L = 1/(1 + m·p): the share of shots in which a detector is live, if it then clicks with p."""
    if dead_shots is None:
        return jnp.ones((), p_click.dtype)
    return reciprocal(1 + dead_shots * p_click)
