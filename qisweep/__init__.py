"""How many shots it takes to detect an object with photon pairs or classical light.

Names load on first use, so importing qisweep is quick and changes no global setting.
"""

import importlib

import lazy_loader

# `optimise` names a folder and a function. Python binds a subpackage to its parent on the first
# import only, so that import happens here, and the name is then left to the function.
importlib.import_module(f"{__name__}.optimise")
del globals()["optimise"]

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
