"""Numerical methods that know nothing of the physics. All arguments are pure numbers.

- `arithmetic` and `circular` have elementary functions, written so that XLA (the compiler behind
  JAX) can vectorise them, and so that small results keep their relative precision.
- `newton`, `root_series` and `root_table` solve the paper's equation for the shots to threshold.
  Newton's method works for any input. The other two are quicker approximations, which are fitted to
  it once for each target φ.
- `secant` finds the root of any increasing function, at many points at once.
- `gamma` integrates over a gamma distribution, which describes fading and drift.
- `deviance` corrects a Gaussian tail probability for skewness.
- `chunks` and `gathering` run a function on a subset of the points, inside compiled code.

A *point* is one set of parameter values of a sweep. The points lie on the last axis of an array.
"""
