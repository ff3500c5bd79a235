"""Simulates the paper's rangefinding protocol, and the time tags that a lidar would record.

There are two simulations, which share the model's predictions in `plan.RangingPlan`:

- `counts` is a Monte Carlo of the protocol. It draws the click counts of whole samples, so its cost
  does not grow with the number of shots. It is behind `qisweep.simulate`.
- `tag_times` follows single photons, and `tag_writing` saves their clicks as a time tagger would.
  They are behind `qisweep.simulate_tags`.

A sample is the N_t shots that give one log-likelihood value (LLV). A channel is one kind of shot,
such as those with an idler click. Without an object, the signal detector clicks in a shot with the
chance p0 = 1 − q0. With one, it clicks with the chance p0 + q0·excess. Equation numbers are those
of Murchie, Pritchard and Jeffers, arXiv:2307.10785.
"""
