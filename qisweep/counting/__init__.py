"""The exact error rates of a likelihood-ratio test on independent trials. There is no optics here.

Each of N trials has one of a few outcomes, with the probability P0 if the object is absent and P1
if it is present. The test compares Λ = Σ log(P1/P0) with a threshold τ. Its errors are the false
alarm α = P0(Λ > τ) and the miss β = P1(Λ ≤ τ). Λ is discrete: its values are called its *atoms*.

`questions` lists what can be asked, and `solving` takes each point through three methods in turn:

- `saddle_point` is a closed form, for many counts.
- `inversion` gets a tail from Λ's characteristic function, under the exponential tilt of
  `outcomes`. `series_plan` sizes its series, `rare` takes out what would widen it, and `batches`
  sums many. On it rest `fixed_threshold`, for a given τ, and `neyman_pearson`, for the best test
  that meets a `demand`. `best_threshold` finds that test for one N.
- `listing` enumerates the counts, where they are so few that a series would ring. It rests on
  `binomial`.

In `mixture`, the samples differ from one another, or the test has scores of its own.

Arrays have the outcomes on their first axis, and the points of a sweep on their last.
"""
