"""The score that a receiver gives a sample. The simulator is told its weights, and applies them."""

from typing import NamedTuple

import numpy as np

from .shots import CLICKED, DARK


class ScoringRule(NamedTuple):
    """Each array has an entry for the shots in which the idler clicked, was dark and was blind.

    For pulsed classical light the first two are the lit shots and the others.
    """

    per_click: np.ndarray  # for each signal click beyond those expected with no object
    per_shot: np.ndarray  # for each shot in which the signal detector was live
    p_absent: float  # the chance of a click in such a shot, with no object
    # For a receiver that compares two rates of clicks: the heralded shots' expected share.
    heralded_share: float | None = None
    is_per_shot: bool | None = None  # whether it then scores the mean over its live shots

    @classmethod
    def counting(cls) -> "ScoringRule":
        """The score is the number of clicks in the heralded, or the lit, shots."""
        return cls(per_click=np.array([1.0, 0, 0]), per_shot=np.zeros(3), p_absent=0.0)

    def scores(self, counts: np.ndarray) -> np.ndarray:
        """From counts of shots, whose last two axes are the idler's state and the signal's."""
        live = counts[..., CLICKED] + counts[..., DARK]
        surplus = counts[..., CLICKED] - self.p_absent * live
        if self.heralded_share is not None:
            every = live.sum(axis=-1, keepdims=True)
            heralded = live[..., :1]
            scale_heralded = self.heralded_share * every / np.maximum(heralded, 1)
            scale_others = (1 - self.heralded_share) * every / np.maximum(every - heralded, 1)
            surplus *= np.concatenate([scale_heralded, scale_others, scale_others], axis=-1)
            if self.is_per_shot:
                return np.einsum("...i,i", surplus / np.maximum(every, 1), self.per_click)
        return np.einsum("...i,i", surplus, self.per_click) + np.einsum(
            "...i,i", live, self.per_shot
        )
