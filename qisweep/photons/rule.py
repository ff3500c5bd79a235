"""The score that a receiver gives a sample, which is the log-likelihood value (LLV).

The weights come from the model, as they would in a real receiver. The simulator only applies them.
"""

from typing import NamedTuple

import numpy as np

from .shots import CLICKED, DARK


class ScoringRule(NamedTuple):
    """The score Σ per_click·(clicks − p_absent·live shots) + per_shot·(live shots).

    The sum is over three kinds of shot: those in which the idler clicked, those in which it did
    not, and those in which it was blind. For pulsed classical light, the first two are the lit and
    the unlit shots. A shot is *live* if the signal detector was not blind in it.
    """

    per_click: np.ndarray  # the weight of a signal click, in each kind of shot
    per_shot: np.ndarray  # the weight of a live shot, in each kind
    p_absent: float  # the probability of a signal click in a live shot, with no object
    # A receiver that tracks its background compares the click rates in the heralded shots and in
    # the others. For such a receiver, this is the expected share of heralded shots.
    heralded_share: float | None = None
    is_per_shot: bool | None = None  # whether that receiver's score is divided by the live shots

    @classmethod
    def counting(cls) -> "ScoringRule":
        """The rule whose score is the number of clicks in the heralded, or the lit, shots."""
        return cls(per_click=np.array([1.0, 0, 0]), per_shot=np.zeros(3), p_absent=0.0)

    def scores(self, counts: np.ndarray) -> np.ndarray:
        """The scores, from counts of shots whose last axes are (idler's state, signal's state)."""
        live = counts[..., CLICKED] + counts[..., DARK]
        surplus = counts[..., CLICKED] - self.p_absent * live
        if self.heralded_share is not None:
            # Rescale each kind's clicks to its expected number of shots, so that rates are
            # compared.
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
