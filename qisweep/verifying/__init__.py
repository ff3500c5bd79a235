"""Checks the numbers in a result against the simulator in `photons`.

result ─► points ─► claims ─► trials ─► verdicts ─► dataset
                      ▲  │
                      └──┘ easing, until the simulator can afford them
"""
