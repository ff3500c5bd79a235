"""How many shots it takes to detect an object with photon pairs or classical light.

Names load on first use, so importing qisweep is quick and changes no global setting.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
