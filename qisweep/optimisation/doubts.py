"""Finds the problems whose optimum under the paper's Gaussian formulas cannot be trusted."""

import numpy as np

from .problems import Points, TileProblems
from .search import box_samples
from .terms import Terms


def in_doubt(problems: TileProblems, auto: Terms, best: Points) -> np.ndarray:
    """For each problem, whether it must be solved again with the true counts.

    That is so if the Gaussian formulas are inaccurate at its optimum. It is also so if they are
    inaccurate at one of the box's sample points, and the true counts make that point better.

    Args:
        problems: The problems, under the Gaussian formulas.
        auto: Their terms under counts = "auto", which flags where those formulas are in doubt.
        best: Their optima under the Gaussian formulas.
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
