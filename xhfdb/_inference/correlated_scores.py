"""The joint law of correlated normal scores, for a band and a test of a whole curve."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from xhfdb._inference.pooled.many_statistics import DRAWS, joint_pvalue, pointwise_miss
from xhfdb._numerics.arrays import Array

# The test's part for the largest score gets this share of what its part for their mean gets.
_SHARE_OF_LARGEST = 0.4
_JITTER = 1e-6
_SURE_SCORE = 40.0


@dataclass(frozen=True)
class CorrelatedScores:
    """Draws of the scores under the null. Each law is (slices, draws) p-values, ascending."""

    present: Array  # (slices, statistics)
    sum_deviation: Array  # (slices,): the standard deviation of the sum of the scores
    law_of_largest: Array
    law_of_either: Array

    @classmethod
    def of(cls, correlation: Array, present: Array) -> "CorrelatedScores":
        """For those of the statistics that are ``present``."""
        deviations = np.ones(len(present))
        largest, either = np.tile(_ranks(), (2, len(present), 1))
        for index in np.flatnonzero(present.sum(axis=1) > 1):
            root = _root(correlation[index][np.ix_(present[index], present[index])])
            scores = root @ _normal_draws(len(root))
            deviations[index] = np.linalg.norm(root.sum(axis=0))
            peaks = np.maximum(scores.max(axis=0), -scores.min(axis=0))
            order = np.argsort(-peaks)
            largest[index] = _two_sided(peaks[order])
            of_sums = _two_sided(scores.sum(axis=0)[order] / deviations[index])
            either[index] = np.sort(np.minimum(_ranks() / _SHARE_OF_LARGEST, of_sums))
        return cls(present, deviations, largest, either)

    def pointwise_level(self, confidence_level: float) -> Array:
        """(slices, 1): the level at which all the intervals cover at once."""
        count = self.present.sum(axis=1)
        return 1 - pointwise_miss(1 - confidence_level, self.law_of_largest, count)[:, None]

    def pvalue(self, pvalues: Array, signs: Array) -> Array:
        """(slices,): of one statistic that stands out, or of all that lean to one side."""
        count = self.present.sum(axis=1)
        smallest = np.fmin.reduce(pvalues, axis=1)
        of_largest = joint_pvalue(smallest, self.law_of_largest, np.maximum(count, 1))
        scores = signs * np.minimum(-scipy.special.ndtri(pvalues / 2), _SURE_SCORE)
        of_sum = _two_sided(np.nansum(scores * self.present, axis=1) / self.sum_deviation)
        either = np.minimum(of_largest / _SHARE_OF_LARGEST, of_sum)
        most = np.array(1 + _SHARE_OF_LARGEST)
        return np.where(count > 1, joint_pvalue(either, self.law_of_either, most), smallest)


def _root(correlation: Array) -> Array:
    """Cholesky's factor; that of independent scores, if only rounding made the correlations."""
    identity = np.eye(len(correlation))
    root, failed = scipy.linalg.lapack.dpotrf(correlation + _JITTER * identity, lower=1)
    return identity if failed else np.asarray(root)


def _two_sided(scores: Array) -> Array:
    return np.asarray(2 * scipy.special.ndtr(-np.abs(scores)))


def _ranks() -> Array:
    return np.arange(1, DRAWS + 1) / DRAWS


@lru_cache(maxsize=4)
def _normal_draws(count: int) -> Array:
    """A Latin hypercube. A fixed seed makes it a rule of integration: equal calls agree."""
    quantiles = scipy.special.ndtri(_ranks() - 0.5 / DRAWS)
    return np.random.default_rng(count).permuted(np.tile(quantiles, (count, 1)), axis=1)
