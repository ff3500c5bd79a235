"""Which optima of the paper's formulas may not be those of the true counts."""

import numpy as np

from .problems import Points, TileProblems
from .search import box_samples
from .terms import Terms


def in_doubt(problems: TileProblems, auto: Terms, best: Points) -> np.ndarray:
    """For each problem, whether the formulas fail at its best point, or hide a better one.

    `auto` are its terms under counts = "auto". A better point is sought among samples of the box.
    """
    size, every = problems.dimensions, np.arange(problems.count)
    is_in_doubt = problems.doubts(auto, every, best.position[:, :size])
    if is_in_doubt.all():
        return is_in_doubt

    z, trusted = box_samples(size), every[~is_in_doubt]
    problem, z = trusted.repeat(len(z)), np.tile(z, (trusted.size, 1))
    if (is_tried := problems.doubts(auto, problem, z)).any():
        tried = problems.exact(problems.smooth(problem[is_tried], z[is_tried]), auto)
        is_in_doubt[tried.problem[tried.score < best.score[tried.problem]]] = True
    return is_in_doubt
