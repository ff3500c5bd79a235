"""Logarithms, erf, root finding and series, with no physics in them."""
