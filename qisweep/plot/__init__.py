"""Figures of results, drawn with matplotlib.

`auto` picks a whole figure to suit a result. Each of the others, but `explore`, draws one panel on
matplotlib axes and returns them, so that you can make up a figure of your own.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
