"""The physics of the lidar, as pure JAX functions.

The numbers of equations and appendices are those of the paper: Murchie, Pritchard and Jeffers,
"Object detection and rangefinding with quantum states using simple detection", arXiv:2307.10785.
What the paper lacks is derived in docs/model.md, under the heading that a docstring quotes.

To follow the paper, read `regime`, `clicks` and `channels` (the chance of a click), `llv`,
`receivers` and `moments` (the log-likelihood value), `gaussian`, `threshold` and `validity` (the
shots that a decision takes), `link` and `reach` (distance), and `merit`. The rest goes beyond it.

A function under `@gives` computes a quantity that sweeps can use: see `declaring`.

These symbols are used throughout. Every value is in SI units, and a photon number, a chance, a
fraction or a number of shots has no unit.

    n̄, n̄_B, n̄_BI   mean photons in a shot: sent, of the signal's background, of the idler's
    ξ               the fraction of the sent light that returns
    η_S, η_I        the efficiencies of the signal and idler detectors
    p0, q0          the chances that the signal detector clicks, and stays dark, with no object
    p               the chance that it clicks with the object there
    w               the share of the shots that fall in one channel
    M, C            the LLV's coefficients: a channel adds M for each click, and C for each shot
    N, N_t          the shots in a sample, and those at which φ reaches its target φ_t
    P_D, P_FA, φ    the chances of detection and of a false alarm, and φ = P_D − P_FA
    τ, D            the length of a shot, and the distance to the target
    L, m            a detector's live fraction, and the shots that it misses after a click
"""
