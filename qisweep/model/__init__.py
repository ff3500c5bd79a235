"""The physics, as pure JAX functions. Names load on first use, so importing this is free.

Equations and appendices are those of the paper: Murchie, Pritchard and Jeffers, arXiv:2307.10785.
What it lacks is derived in docs/model.md, under the heading that a docstring names.

In the paper's order: `regime`, `clicks` and `channels`; `llv`, `receivers` and `moments`;
`gaussian`, `threshold` and `validity`; `link` and `reach`; `merit`. The rest goes beyond it.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
