"""What a first Gaussian stands for: itself, a peak with tails or fringes, or several objects."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .accidentals import Cells, Level, z_score
from .bumps import Bump
from .fringes import fringes_at
from .peak_fit import Shape, is_gaussian
from .peaks import WIDEST_PEAK
from .profile import Profile, profile_around
from .response_fit import Explained, fit_fringe, fit_response

_STRONG = 8.0  # standard deviations, from which a peak can show its shape
_MOST_FITTED = 12  # peaks at once


class FirstFit(NamedTuple):
    shape: Shape
    cells: Cells  # of one bin, without the peaks that were found before
    fano: float

    def _is_strong(self) -> bool:
        correlation, width = self.cells.correlation, max(round(2.8 * self.shape.width), 1)
        cells = Cells(correlation, width, self.cells.masked)
        start = np.array([round(self.shape.centre - (width - 1) / 2)])
        height = z_score(Level(cells.pairs(start), np.ones(1)), cells.level(start))
        has_no_room = 16 * width > correlation.counts.size  # for cells to judge it by
        return has_no_room or bool(height[0] > _STRONG * math.sqrt(self.fano))

    def _with_own(self, bumps: list[Bump]) -> list[Bump]:
        """This peak is among them, even if it is too weak for their test."""
        shape, widest = self.shape, WIDEST_PEAK / self.cells.correlation.step
        if shape.width < widest / 4:  # a hump is then only its floor
            bumps = [bump for bump in bumps if bump.width < 4 * widest]
        own = Bump(shape.centre, max(2.8 * shape.width, 1), shape.p_value)
        on_it = [x for x in bumps if abs(x.centre - own.centre) < (x.width + own.width) / 2]
        if len(on_it) > 1:
            return bumps
        own = on_it[0]._replace(p_value=min(own.p_value, on_it[0].p_value)) if on_it else own
        return sorted([own, *(bump for bump in bumps if bump not in on_it)])

    def explained(self, bumps_in: Callable[[Profile], list[Bump]]) -> Explained | None:
        """None if the Gaussian will do."""
        shape, cells, fano = self
        correlation = cells.correlation
        fringes = fringes_at(correlation, shape.centre, shape.width, fano)
        if not (fringes or self._is_strong()):
            return None
        profile = profile_around(cells, shape, fano, 8 * fringes.spacing if fringes else 0)
        if not fringes:
            if not profile.has_tails and is_gaussian(correlation, cells.masked, shape, fano):
                return None
            bumps = self._with_own(bumps_in(profile))
            nearest = min(bumps, key=lambda bump: abs(bump.centre - shape.centre))
            fringes = fringes_at(correlation, nearest.centre, nearest.width / 3, fano)
        if fringes:
            middle = fit_fringe(profile, fringes, shape.p_value, fano)
            sides = (middle._replace(centre=middle.centre + x * fringes.spacing) for x in (-1, 1))
            return Explained([middle], profile.extent, tuple(sides))
        if len(bumps) > _MOST_FITTED:
            return None
        return fit_response(profile, bumps, fano, WIDEST_PEAK / correlation.step)
