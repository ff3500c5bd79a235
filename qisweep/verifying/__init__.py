"""Checks the numbers in a result against the Monte Carlo simulator in `photons`.

    result ─► points ─► claims ─► runs ─► verdicts ─► dataset
                          ▲  │
                          └──┘ easing

- `points` draws some of the result's numbers, each with the parameters for which it is stated.
- `claims` turns a number into a testable claim: this lidar, with this rule and this many shots, has
  this P_D and P_FA.
- `easing` changes a point until it is cheap enough to simulate. Most real points are not.
- `runs` simulates a claim many times, with the object and without it.
- `verdicts` compares the simulated probabilities with the claimed ones.
- `checking` takes each point through those steps, and `verification` builds the dataset.

Work is measured in *events*, which are the photons and dark counts that are simulated.
"""
