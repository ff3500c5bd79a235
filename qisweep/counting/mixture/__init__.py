"""The errors of the same test where the object's effect has a random level g in each sample.

The test keeps the log-likelihood ratios of the level 1, and g has a gamma distribution of mean 1.
So the false alarms are as they were, and the misses are averaged over g.

`levels` describes g, and `response` averages a nearly Gaussian sum over it. Three methods give
the errors of N trials: `moments` for many counts, `lattice` for two outcomes, and `series` for the
rest. `questions` searches with them.
"""
