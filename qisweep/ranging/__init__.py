"""Rangefinding: the paper's protocol simulated, and the decision on a recording."""
