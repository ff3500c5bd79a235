"""The response that a calibration shows, and the copies of it that make up a profile."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from .peak_fit import Shape, misfit
from .profile import Binned, Profile
from .response_fit import LEAST_HEIGHT, Explained

_BINS_A_WIDTH = 1.5  # in a standard deviation of the peak's sharpest feature
_DRIFT = 0.05  # by which the top of a response may change between two recordings
_MOST_COPIES = 12
_MOST_PLACES = 2000  # that are tried for a copy


def _without_noise(excess: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """At each scale, detail is kept only where it stands above the noise (a local Wiener filter).

    A copy would otherwise fit the calibration's noise, and seem better placed than it is.
    """

    def blurred(values: np.ndarray, kernel: np.ndarray) -> np.ndarray:
        return np.convolve(np.pad(values, kernel.size // 2, "edge"), kernel, "valid")

    kept, finer = np.zeros(excess.size), np.ones(1)
    for scale in (2, 4, 8, 16, 32):
        coarser = np.bartlett(2 * scale + 1)[1:-1] / scale
        detail = np.pad(finer, (coarser.size - finer.size) // 2) - coarser
        nearby, found = np.ones(6 * scale + 1) / (6 * scale + 1), blurred(excess, detail)
        noise, power = blurred(blurred(variance, detail**2), nearby), blurred(found**2, nearby)
        kept += found * np.clip(1 - (noise / np.maximum(power, 1e-300) * 1.5) ** 2, 0, 1)
        finer = coarser
    return kept + blurred(excess, finer)


class Template:
    """Times are in seconds from the peak's own delay."""

    def __init__(self, profile: Profile, delay: float, width: float, jitter: float) -> None:
        from scipy import interpolate

        self.width, self.jitter = width, jitter
        correlation = profile.correlation
        self.step = correlation.step * self._bins_in_step(profile)
        binned = profile.evenly(round(self.step / correlation.step))
        self._edges = correlation.delay(binned.edges) - delay
        excess = _without_noise(binned.pairs - binned.accidentals, binned.pairs)
        below = np.cumulative_sum(excess, include_initial=True) / excess.sum()
        self._below = interpolate.CubicSpline(self._edges, below, bc_type="clamped")
        self._variance = np.cumulative_sum(binned.pairs, include_initial=True) / excess.sum() ** 2
        self.earliest, self.latest = self._edges[[0, -1]]

    def _bins_in_step(self, profile: Profile) -> int:
        """Enough to calm the noise, and few enough to keep the steepest slope."""
        bins = max(int(self.width / profile.correlation.step / _BINS_A_WIDTH), 1)
        while bins > 1:
            binned = profile.evenly(bins)
            excess = binned.pairs - binned.accidentals
            beyond_noise = np.abs(np.diff(excess)).max() - 3 * math.sqrt(2 * binned.pairs.max())
            if beyond_noise < 0.35 * excess.max():
                break
            bins = int(bins / 1.4)
        return bins

    def shares(self, edges: np.ndarray) -> np.ndarray:
        return np.diff(self._below(np.clip(edges, self.earliest, self.latest)))

    def variances(self, edges: np.ndarray) -> np.ndarray:
        """Of those shares, from the calibration's own noise."""
        return np.diff(np.interp(edges, self._edges, self._variance))


class _Copies(NamedTuple):
    """Of a template, in a profile."""

    template: Template
    binned: Binned
    step: float  # seconds in a bin of the correlation
    fano: float
    centres: np.ndarray
    pairs: np.ndarray

    def shares(self, centres: np.ndarray) -> np.ndarray:
        return self.template.shares((self.binned.edges - centres[:, None]) * self.step)

    @property
    def peaks(self) -> np.ndarray:
        return self.pairs[:, None] * self.shares(self.centres)

    @property
    def expected(self) -> np.ndarray:
        return self.binned.accidentals + self.peaks.sum(axis=0)

    @property
    def noise(self) -> np.ndarray:
        """The variance in each bin, of this recording and of the calibration."""
        lags = (self.binned.edges - self.centres[:, None]) * self.step
        own = np.maximum(self.expected, self.binned.accidentals)
        return self.fano * (own + 0.1 + self.pairs**2 @ self.template.variances(lags))

    @property
    def variance(self) -> np.ndarray:
        """With what a small change of the response could do, which is most to its tails."""
        peaks = np.abs(self.peaks)
        return self.noise + _DRIFT**2 * peaks.max(axis=1, initial=0) @ peaks

    def chi_squared(self, variance: np.ndarray) -> float:
        return float(((self.binned.pairs - self.expected) ** 2 / variance).sum())

    def scan(self, places: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pairs of one more copy at each place, and their standard deviation."""
        shares = self.shares(places)
        weights = np.maximum((shares**2 / variance).sum(axis=1), 1e-300)
        pairs = shares @ ((self.binned.pairs - self.expected) / variance) / weights
        return pairs, weights**-0.5

    def plus(self, centre: float, pairs: float) -> "_Copies":
        return self._replace(
            centres=np.append(self.centres, centre), pairs=np.append(self.pairs, pairs)
        )

    def _slopes(self) -> np.ndarray:
        """Of the expected pairs, against each centre and then each copy's pairs."""
        nudge = self.template.step / self.step / 4
        moved = (self.shares(self.centres + nudge) - self.shares(self.centres - nudge)) / (
            2 * nudge
        )
        return np.vstack([self.pairs[:, None] * moved, self.shares(self.centres)])

    def fitted(self) -> "_Copies":
        """By Gauss and Newton's method, with the weights brought up to date at each step."""
        copies, most = self, self.template.step / self.step / 2
        for _ in range(40):
            deviation = np.sqrt(copies.variance)
            residuals = (self.binned.pairs - copies.expected) / deviation
            steps = np.linalg.lstsq((copies._slopes() / deviation).T, residuals)[0]
            moves, gains = np.split(0.7 * steps, 2)
            copies = copies._replace(
                centres=copies.centres + moves.clip(-most, most),
                pairs=np.maximum(copies.pairs + gains, copies.pairs / 4),
            )
        return copies

    def errors(self) -> np.ndarray:
        """Of the centres, from the noise alone."""
        weighted = self._slopes() / self.variance
        solving = np.linalg.pinv(weighted @ self._slopes().T, rtol=1e-30) @ weighted
        return np.sqrt(solving**2 @ self.noise)[: self.centres.size]

    def are_distinct(self) -> bool:
        """Whether each is more than a flaw in the shape of the others."""
        if np.diff(np.sort(self.centres)).min() * self.step < 2 * self.template.step:
            return False
        peaks = self.peaks
        heights = peaks[:, peaks.argmax(axis=1)]
        own = heights.diagonal()
        return bool((own > LEAST_HEIGHT * (heights.sum(axis=0) - own)).all())


def _with_further_copy(copies: _Copies, places: np.ndarray) -> tuple[_Copies, float]:
    """The best one, and by how many standard deviations it is needed."""
    pairs, deviations = copies.scan(places, copies.variance)
    best = (pairs / deviations).argmax()
    more = copies.plus(places[best], max(pairs[best], 1)).fitted()
    # A smooth rest, such as a tail too faint for the calibration, must not add up to a copy.
    rest = np.convolve(more.binned.pairs - more.expected, np.ones(41) / 41)[20:-20]
    variance = np.maximum(more.variance, copies.variance) + 10 * rest**2
    gain = copies.chi_squared(variance) - more.chi_squared(variance)
    own = np.abs(more.peaks[-1])
    scatter = np.average((more.binned.pairs - more.expected) ** 2 / variance, weights=own + 1e-300)
    return more, math.sqrt(max(gain, 0) / max(scatter, 1)) * more.are_distinct()


def _rival_distance(copies: _Copies, places: np.ndarray) -> float:
    """To the farthest other place that fits a lone copy nearly as well, as the next fringe may."""
    pairs, deviations = copies._replace(pairs=0 * copies.pairs).scan(places, copies.noise)
    gains = np.maximum(pairs / deviations, 0) ** 2
    is_top = (gains >= np.roll(gains, 1)) & (gains >= np.roll(gains, -1))
    rivals = places[is_top & (gains > gains.max() - 12)]
    return float(np.abs(rivals - copies.centres[0]).max()) if rivals.size > 1 else 0.0


def fit_template(
    template: Template,
    profile: Profile,
    p_value: float,
    fano: float,
    trials: float,
    false_alarm: float,
) -> Explained:
    """`p_value` is the strongest peak's. `trials` is the number of places in the search."""
    step, extent = profile.correlation.step, profile.extent
    width = max(round(template.step / step), 1)
    binned = profile.evenly(width)
    places = np.linspace(extent.start, extent.stop - 1, min(4 * binned.pairs.size, _MOST_PLACES))
    copies = _Copies(template, binned, step, fano, np.zeros(0), np.zeros(0))
    pairs, deviations = copies.scan(places, (binned.pairs + binned.pairs.mean() + 1e-9))
    best = (pairs / deviations).argmax()
    copies, chances = copies.plus(places[best], max(pairs[best], 1)).fitted(), [p_value]
    while len(chances) < _MOST_COPIES:
        more, sigmas = _with_further_copy(copies, places)
        if (chance := trials * float(special.ndtr(-sigmas))) > false_alarm:
            break
        copies, chances = more, [*chances, chance]

    rival = _rival_distance(copies, places) if len(chances) == 1 else 0.0
    sigma, jitter, shapes = template.width / step, template.jitter / step, []
    for i, error in enumerate(copies.errors()):
        unexplained = misfit(binned.pairs, copies.expected, copies.noise, copies.peaks[i])
        error = math.hypot(error, unexplained * sigma, rival)
        shapes.append(
            Shape(copies.centres[i], error, sigma, copies.pairs[i], jitter, 0, chances[i])
        )
    return Explained(shapes, extent)
