"""The error probabilities of a test on independent trials. There is no optics here.

Each of N trials has one of a few outcomes, and each outcome has a score. The test says "present" if
their sum Λ is above a threshold τ. Its errors are the false alarm α = P(Λ > τ) with no object, and
the miss β = P(Λ ≤ τ) with one.

- `experiment` describes the trials, and what varies from sample to sample.
- `saddle_point` and `enumeration` are the methods. Each gives one tail of Λ.
- `binomial` and `overlap` give both errors at once, where nothing varies from sample to sample.
- `averaging` averages a method over fading, drift and `clusters`.
- `choosing` says which outcomes are too few to be taken as smooth, and so picks the method.
- `errors` joins the methods of a tail, and `hypotheses` gives the errors of each kind of test.
- `questions` lists what can be asked, and `solving` answers them as one JAX computation.
- `searches` finds the trials that meet a demand, and `strength` the weakest return that does.
  They begin at the closed forms in `starts`.
- `expansion` answers without a search where the counts are many.
- `gaussian` is the method of the paper's own outputs, as far as fading needs it.

Arrays have the points of a sweep on their last axis.
"""
