"""The physics, as pure JAX functions. Names load on first use, so importing this is free."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
