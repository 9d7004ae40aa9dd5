"""The variance of the sum of a series whose neighbours may be correlated.

The series' slowest cosines are near independent, and the variance of each is the spectrum at its
frequency. The sum's variance is the spectrum at zero. Some shapes of spectrum are weighed by how
well they fit, and their disagreement about that value costs degrees of freedom.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from xhfdb._numerics.arrays import Array

# More cosines than this would add little precision, and would lean harder on the shapes.
_MOST_COSINES = 64
# The prior chance of dependence grows with the square of the series' length, to this figure at
# this length: a short series cannot show dependence, and would only pay for the suspicion. These
# and `_DISAGREEMENT` were tuned on first-order autoregressions of 3 to 365 terms.
_DEPENDENT, _LONG_SERIES = 0.3, 36
# The other shapes fall from 1 toward one of these floors, and are halfway down at a corner. The
# corners run from this many half waves over the series to twice the last cosine's.
_FLOORS = (0.0, 0.05, 0.25)
_SLOWEST_CORNER = 1.5
_CORNERS = 12
# The shapes disagree most where one is far too slow, so only this share counts against the freedom.
_DISAGREEMENT = 0.6


@dataclass(frozen=True)
class SeriesVariance:
    """Arrays of (pools, statistics)."""

    variance: Array
    freedom: Array
    inflation: Array  # the variance over what it would be for independent slices
    #: (pools, statistics, cosines): scaled alike for all statistics, as if independent.
    cosines: Array


def slow_cosines(series: Array) -> Array:
    """The orthonormal coefficients that `series_variance` rests on."""
    return np.asarray(scipy.fft.dct(series, norm="ortho")[..., 1 : _MOST_COSINES + 1])


def series_variance(
    residuals: Array,
    dependent: float = _DEPENDENT,
    lost: Array | float = 0.0,
    kinship: Array | None = None,
) -> SeriesVariance:
    """From (pools, statistics, slices) residuals that add up to about zero.

    ``dependent`` is a long series' prior chance of dependence, and ``lost`` the share of each
    cosine's variance that a fitted trend took. By its row of ``kinship``, a statistic counts the
    fit of the shapes to each of the others as evidence on its own.
    """
    length = residuals.shape[-1]
    cosines = slow_cosines(residuals) * np.sqrt(length)
    shapes, log_prior = _shapes(length, cosines.shape[-1], dependent)
    kept = np.ones(cosines.shape[-1]) - lost
    count, power = kept.sum(axis=-1, keepdims=True), np.square(cosines)
    scale = power.sum(axis=-1, keepdims=True) / count
    # The logarithm of the variance under each shape, relative to that under a flat one.
    gains = np.log(np.where(scale > 0, power / scale, kept) @ (1 / shapes.T) / count)
    fits = -(count * gains + kept @ np.log(shapes).T) / 2
    if kinship is not None:
        fits = kinship @ np.where(scale > 0, fits, 0)
    weights = scipy.special.softmax(log_prior + fits, axis=-1)
    gain = (weights * gains).sum(axis=-1)
    disagreement = (weights * np.square(gains - gain[..., None])).sum(axis=-1)
    variance = scale[..., 0] * np.exp(gain)
    independent = np.square(residuals).sum(axis=-1) * length / (length - 1)
    shared = np.exp(weights.mean(axis=1, keepdims=True) @ np.log(shapes))
    return SeriesVariance(
        variance=variance,
        freedom=2 / (2 / count[..., 0] + _DISAGREEMENT * disagreement),
        inflation=np.where(independent > 0, variance / independent, 1),
        cosines=cosines / np.sqrt(shared),
    )


def ranks_by_turns(indices: Sequence[Array], shape: Sequence[int]) -> list[Array]:
    """The places of some slices in one series, with each of the axes as the slowest in turn."""
    return [
        np.ravel_multi_index((*indices[turn:], *indices[:turn]), (*shape[turn:], *shape[:turn]))
        for turn in range(len(shape))
    ]


@lru_cache(maxsize=16)
def _shapes(length: int, count: int, dependent: float) -> tuple[Array, Array]:
    """(shapes, cosines) spectra that are 1 at zero, the flat one first; and their log priors."""
    frequency = np.sin(np.pi * np.arange(1, count + 1) / (2 * length))
    corners = np.geomspace(_SLOWEST_CORNER, 2 * count, _CORNERS) * np.pi / (2 * length)
    falling = 1 / (1 + np.square(frequency / corners[:, None]))
    shapes = np.vstack([np.ones(count), *(floor + (1 - floor) * falling for floor in _FLOORS)])
    dependent *= min(length / _LONG_SERIES, 1) ** 2
    prior = np.full(len(shapes), dependent / (len(shapes) - 1))
    prior[0] = 1 - dependent
    return shapes, np.log(prior)
