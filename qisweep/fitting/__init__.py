"""Fits the model to a laboratory's singles and coincidences, by maximum likelihood.

`likelihood` gives the probability of the counts, `search` maximises it, `errors` estimates the
covariance of the fitted values, and `result` runs all three and builds the dataset.
"""
