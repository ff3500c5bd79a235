"""The paper's formulas as one would write them without qisweep, and the same in plain JAX."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy import special

ETA, STRAY, PHI = 0.5, 4.49e-4, 0.8
FIXED = {"eta_signal": ETA, "eta_idler": ETA, "n_background_idler": STRAY}
MODEL = {"counts": "gaussian"}  # which is what every rival computes
OUTPUTS = ["shots_qi", "shots_ci", "advantage"]
ERFINV_PHI = float(special.erfinv(PHI))
HALF_ROOT_PI = math.sqrt(math.pi) / 2


def model(xp: Any, wrap: Callable[..., Any] = lambda f: f) -> Callable[..., Any]:
    """The four g's of a point, written once for whichever maths library `xp` is."""

    @wrap
    def channel(excess: Any, odds: Any) -> Any:
        q0 = 1 / (1 + odds)
        p0, rise = odds * q0, q0 * excess
        on_click, on_dark = xp.log1p(excess / odds), xp.log1p(-excess)
        step, absent = on_click - on_dark, p0 * on_click + q0 * on_dark
        twice = 2 * step * step
        return absent + step * rise, -absent, twice * (p0 + rise) * (q0 - rise), twice * p0 * q0

    @wrap
    def separations(n: Any, odds: Any, xi: Any) -> Any:
        load = STRAY + ETA * n
        w, n_quiet = load / (1 + load), n * (1 + STRAY - ETA) / (1 + load)
        a = ETA / (1 + odds) * xi
        dark, dark_quiet = 1 / (1 + a * n), 1 / (1 + a * n_quiet)
        quiet = a * n_quiet * dark_quiet
        hit = channel(quiet + ETA * n * (1 + n) / load * a * dark * dark_quiet, odds)
        rest, beam = channel(quiet, odds), channel(a * n * dark, odds)
        return (
            (w * hit[0] + (1 - w) * rest[0]) / xp.sqrt(w * hit[2] + (1 - w) * rest[2]),
            (w * hit[1] + (1 - w) * rest[1]) / xp.sqrt(w * hit[3] + (1 - w) * rest[3]),
            beam[0] / xp.sqrt(beam[2]),
            beam[1] / xp.sqrt(beam[3]),
        )

    return separations


def on_axes(xp: Any, erf: Callable[..., Any], *axes: Any) -> Any:
    def root(a: Any, b: Any) -> Any:
        s = 2 * ERFINV_PHI / (a + b)
        for _ in range(4):
            x, y = a * s, b * s
            s += (
                (2 * PHI - erf(x) - erf(y))
                * HALF_ROOT_PI
                / (a * xp.exp(-x * x) + b * xp.exp(-y * y))
            )
        return s * s

    g = model(xp)(*xp.ix_(*axes))
    qi, ci = root(*g[:2]), root(*g[2:])
    return qi, ci, ci / qi


_jitted = jax.jit(functools.partial(on_axes, jax.numpy, jax.scipy.special.erf))


def with_jax(*axes: np.ndarray) -> Any:
    with jax.enable_x64(True):
        return [np.asarray(x) for x in _jitted(*axes)]
