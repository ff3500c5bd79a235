"""Finds the best values of the free parameters within constraints, at every point of a sweep.

Each point of the sweep is one *problem*, and the problems of a tile are solved together.

- `terms` puts a problem in standard form: minimise f(z) over the unit box, with c(z) ≤ 0.
- `local` goes from one start to a local optimum, as a compiled JAX program.
- `problems` sends batches of trial points to the device, to evaluate or to improve them.
- `search` is the global search: many starts, and branch and bound for whole numbers.
- `exact` refines an optimum for outputs under the true counts, which are not smooth.
- `doubts` decides which optima of the paper's Gaussian formulas need the true counts.
- `kernel` is what the engine calls. It runs all this, and evaluates the outputs at the optima.
"""
