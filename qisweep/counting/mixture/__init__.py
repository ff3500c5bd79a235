"""The errors of a test whose samples differ, or whose score is no log-likelihood ratio.

The object's effect may have a random level g in each sample, and the background a random
brightness. The test keeps its scores and its threshold, and its errors are averaged over both.

`trials` describes the outcomes and the background, and `levels` describes g. `response` averages a
nearly Gaussian sum over g. Three methods give the errors of N trials: `moments` for many counts,
`lattice` for two outcomes on a steady background, and `series` for the rest. `questions` searches
with them.
"""
