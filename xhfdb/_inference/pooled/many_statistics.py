"""The most extreme of several Student ratios, when there may be more statistics than slices.

Under the null, turning the slices' coordinates by a random rotation leaves their law unchanged.
So a fixed set of directions gives the law of the largest ratio, whatever the correlations.
"""

from functools import lru_cache

import numpy as np
import scipy

from xhfdb._numerics.arrays import Array

DRAWS = 4000
# With fewer exceedances than this, the share of them is too coarse to be used as it is.
_FEWEST_EXCEEDANCES = 20


def smallest_pvalues(vectors: Array) -> Array:
    """(pools, directions), ascending: the null law of the least of the statistics' p-values.

    ``vectors`` is (pools, statistics, coordinates); a statistic that is all zeros takes no part.
    """
    size = vectors.shape[-1]
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    units = vectors / np.where(lengths > 0, lengths, np.inf)
    largest = np.array([np.square(own @ _directions(size)).max(axis=0) for own in units])
    return np.sort(scipy.special.betainc((size - 1) / 2, 0.5, 1 - largest.clip(max=1)), axis=1)


def joint_pvalue(smallest: Array, law: Array, count: Array) -> Array:
    """The chance of so small a least p-value among ``count`` statistics.

    Beyond the reach of the law it falls in proportion, which holds for rare events.
    """
    share = (law <= smallest[:, None]).mean(axis=1)
    rare = _FEWEST_EXCEEDANCES / DRAWS
    pvalue = np.where(share < rare, rare * smallest / law[:, _FEWEST_EXCEEDANCES - 1], share)
    return np.clip(pvalue, smallest, np.minimum(count * smallest, 1))


def pointwise_miss(miss: float, law: Array, count: Array) -> Array:
    """The p-value at which `joint_pvalue` is ``miss``."""
    rank = max(round(miss * DRAWS), _FEWEST_EXCEEDANCES)
    pointwise = law[:, rank - 1] * miss * DRAWS / rank
    return np.clip(pointwise, miss / np.maximum(count, 1), miss)


@lru_cache(maxsize=8)
def _directions(size: int) -> Array:
    # A fixed seed makes this a rule of integration: equal calls give equal results.
    draws = np.random.default_rng(size).standard_normal((size, DRAWS))
    return draws / np.linalg.norm(draws, axis=0)
