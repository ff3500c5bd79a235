"""The exact error rates of a likelihood-ratio test on independent trials. There is no optics here.

Each of N trials has one of a few outcomes, with the probability P0 if the object is absent and P1
if it is present. The test compares Λ = Σ log(P1/P0) with a threshold τ. Its errors are the false
alarm α = P0(Λ > τ) and the miss β = P1(Λ ≤ τ). Λ is discrete: its values are called its *atoms*.

The questions:

- `fixed_threshold`: α and β at a given τ, and the least N at which α + β is small enough.
- `neyman_pearson`: the least N, or the least signal, at which the best test meets a `demand` on
  both. `best_threshold` finds that test for one N.

The methods:

- `inversion` gets a tail from Λ's characteristic function, under the exponential tilt of
  `outcomes`. `series_plan` sizes its series, `rare` takes out what would widen it, and `batches`
  sums many.
- `listing` enumerates the counts, where they are so few that a series would ring. It rests on
  `binomial`.

Arrays have the outcomes on their first axis, and the points of a sweep on their last.
"""
