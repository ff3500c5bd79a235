"""The tails of Λ, by Fourier inversion of its characteristic function.

Under a tilt s that makes the threshold typical, a small tail keeps its relative accuracy. With χ
the characteristic function of one tilted trial, and θ = s − h for the hypothesis h = 0 or 1,

    P_h(Λ > τ) = M(s)^N·exp(−θτ)·∫ χ(t)^N·exp(−itτ)/(θ + it) dt/2π.

The midpoint rule with a step of 2π/L is exact but for aliasing: copies of the distribution that lie
whole periods L away, which are known or negligible. χ does not depend on N or τ, so a search reuses
it.

The same series serves one trial or 1e30. Many counts need a few terms. With few counts χ^N does not
die away, so the series is tapered against Gibbs ringing, and lengthened until it settles. With only
two outcomes Λ is on a lattice, and the series is finite.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..numerics.arithmetic import expm1, log1p, once, total
from ..numerics.trigonometry import TURN, cosine, rotation, turns_of
from .batches import TERMS, Rows
from .outcomes import Tilted
from .series_plan import Series, snapped


class Errors(NamedTuple):
    """Of the test that says "present" where Λ > τ."""

    false_alarm: Array
    miss: Array

    @property
    def lack(self) -> Array:
        """1 less the distance."""
        return self.false_alarm + self.miss


class _Kernel(NamedTuple):
    """The complex conjugate of 1/(θ + it)."""

    real: Array
    imaginary: Array

    @classmethod
    def of(cls, series: Series, hypothesis: int, frequency: Array) -> "_Kernel":
        theta = series.tilted.tilt - hypothesis
        real, imaginary = theta, TURN * frequency
        if series.is_lattice:  # θ + it becomes 2·sinh((θ + it)·a/2)/a
            up, down = (expm1(side * theta * series.spacing / 2) for side in (1, -1))
            turns = frequency * (series.spacing / 2)
            turned = rotation(turns)
            real = (up - down) / series.spacing * (1 - turned.versine)
            imaginary = (2 + up + down) / series.spacing * (TURN * turns + turned.sine_remainder)
        size = real * real + imaginary * imaginary
        return cls(real / size, imaginary / size)


def _characteristic(tilted: Tilted, frequency: Array) -> tuple[Array, Array]:
    """1 less the real part of χ, and its imaginary part."""
    drop, imaginary = jnp.zeros_like(frequency), TURN * frequency * tilted.mean
    for weight, llv in zip(tilted.weight, tilted.llv, strict=True):
        turned = rotation(frequency * llv)
        drop += weight * turned.versine
        imaginary += weight * turned.sine_remainder
    return drop, imaginary


class Spectrum(NamedTuple):
    """All of a batch's terms that does not depend on N or τ, as (term, row)."""

    series: Series
    rows: Rows
    frequency: Array  # t/2π
    log_modulus: Array  # of χ
    turns: Array  # its argument
    log_taper: Array | float
    kernels: tuple[_Kernel, _Kernel]  # for each hypothesis
    overlap_kernel: Array  # their sum for s = 1/2, off a lattice

    @classmethod
    def of(cls, series: Series, rows: Rows) -> "Spectrum":
        frequency = (rows.terms + 0.5) * (1 / series.period)
        drop, imaginary = once(_characteristic(series.tilted, frequency))
        # The taper is so smooth that an atom far from the threshold does not leak across it.
        along = rows.terms * (1 / (rows.length * TERMS))
        return cls(
            series=series,
            rows=rows,
            frequency=frequency,
            log_modulus=log1p(drop * (drop - 2) + imaginary * imaginary) / 2,
            turns=turns_of(1 - drop, imaginary),
            log_taper=0.0 if series.is_lattice else -30 * along**12,
            kernels=(_Kernel.of(series, 0, frequency), _Kernel.of(series, 1, frequency)),
            overlap_kernel=1 / (0.25 + (TURN * frequency) ** 2),
        )

    def with_error(self, result_of: Callable[["Spectrum"], Array]) -> tuple[Array, Array]:
        """A result, and a cautious measure of its error from two shorter series.

        One could agree by accident, since the error swings with the length.
        """
        result = result_of(self)
        if self.series.is_lattice:
            return result, jnp.zeros_like(result)

        def change(length: Array) -> Array:
            return jnp.abs(result_of(self._replace(log_taper=self.log_taper / length**12)) - result)

        shorter, shortest = lax.map(change, jnp.array([0.7, 0.5]))
        return result, jnp.maximum(shorter, shortest / 4)

    def _summed(self, trials: Array, threshold: Array, kernel: _Kernel) -> Array:
        """The integral, as the real part of its sum over the positive frequencies."""
        turns = trials * self.turns - self.frequency * threshold
        wave = kernel.real * cosine(turns) + kernel.imaginary * cosine(turns - 0.25)
        return self.rows.summed(jnp.exp(trials * self.log_modulus + self.log_taper) * wave)

    def _scale(self, hypothesis: int, trials: Array, threshold: Array) -> Array:
        """What turns a sum into the tail on the side of τ that the tilt leans to."""
        tilted = self.series.tilted
        theta = tilted.tilt - hypothesis
        side = jnp.where(theta >= 0, 1, -1)
        return side * jnp.exp(trials * tilted.log_m - theta * threshold) * 2 / self.series.period

    def _copies(self, hypothesis: int, trials: Array, threshold: Array) -> Array:
        """What the copies of the distribution take from that tail, if their bulk is across τ."""
        series = self.series
        theta = series.tilted.tilt - hypothesis
        distance = jnp.where(theta >= 0, 1, -1) * (threshold - trials * series.means[hypothesis])
        taken = series.rare[hypothesis].none(trials) / (1 + jnp.exp(jnp.abs(theta) * series.period))
        return jnp.where(distance < series.period, taken, 0)

    def _tail(self, hypothesis: int, side: int, trials: Array, threshold: Array) -> Array:
        """P(Λ > τ) for side = 1, or P(Λ ≤ τ) for side = −1, and no rare outcome."""
        threshold = snapped(self.series.outcomes, trials, threshold)
        summed = self._summed(trials, threshold, self.kernels[hypothesis])
        far = self._scale(hypothesis, trials, threshold) * summed
        far += self._copies(hypothesis, trials, threshold)
        is_far_side = (self.series.tilted.tilt >= hypothesis) == (side > 0)
        return jnp.where(is_far_side, far, self.series.rare[hypothesis].none(trials) - far)

    def errors(self, trials: Array, threshold: Array) -> Errors:
        """For a series that leaves no outcome out."""
        return Errors(self._tail(0, 1, trials, threshold), self._tail(1, -1, trials, threshold))

    def tie(self, trials: Array, threshold: Array) -> Array:
        """The chance that Λ = τ = 0, as when every trial has an outcome that tells nothing."""
        outcomes = self.series.outcomes
        chance = jnp.exp(trials * log1p(-total(jnp.where(outcomes.llv == 0, 0, outcomes.absent))))
        return jnp.where(
            (threshold == 0) & (chance > 1e-30) & (not self.series.is_lattice), chance, 0
        )

    def exceedance(self, hypothesis: int, trials: Array, threshold: Array) -> Array:
        """P(Λ > τ). A tie does not count."""
        outcomes, rare = self.series.outcomes, self.series.rare[hypothesis]
        common = self._tail(hypothesis, 1, trials, threshold)
        common -= self.tie(trials, threshold) / 2  # the series counts half of it
        least, greatest = outcomes.extremes()
        common = jnp.where(trials * least > threshold, rare.none(trials), common)
        common = jnp.where(trials * greatest <= threshold, 0, common)
        return common + rare.deciding(trials, 1)

    def overlap(self, trials: Array) -> Array:
        """The sum of the two errors at τ = 0, for a series with s = 1/2."""
        threshold = snapped(self.series.outcomes, trials, jnp.zeros_like(trials))
        copies = self._copies(0, trials, threshold) + self._copies(1, trials, threshold)
        alarms, misses = (self._scale(hypothesis, trials, threshold) for hypothesis in (0, 1))
        if self.series.is_lattice:  # here the second kernel is the first with its real part negated
            real, imaginary = self.kernels[0]
            both = _Kernel((alarms - misses) * real, (alarms + misses) * imaginary)
            return self._summed(trials, threshold, both) + copies
        modulus = jnp.exp(trials * self.log_modulus + self.log_taper)
        summed = self.rows.summed(modulus * cosine(trials * self.turns) * self.overlap_kernel)
        if len(self.series.outcomes.llv) != 4:  # an outcome may tell nothing, and make a tie
            # A tie lies on the kernel's cusp, where the series is slowest, so it is made good.
            period, kernel = self.series.period, jnp.exp(self.log_taper) * self.overlap_kernel
            whole = expm1(period / 2) / (expm1(period / 2) + 2)
            copies += self.tie(trials, threshold) * (whole - 2 / period * self.rows.summed(kernel))
        absent, present = self.series.rare
        return alarms * summed + copies + absent.deciding(trials, 1) + present.deciding(trials, -1)
