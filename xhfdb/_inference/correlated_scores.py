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
_SURE_SCORE, _MOST_FREEDOM = 40.0, 1e9


@dataclass(frozen=True)
class CorrelatedScores:
    """Draws of the scores under the null. Each law is (slices, draws) p-values, ascending."""

    present: Array  # (slices, statistics)
    sum_deviation: Array  # (slices,): the standard deviation of the sum of the scores
    sum_freedom: Array  # and the degrees of freedom to which that is known
    law_of_largest: Array
    law_of_either: Array

    @classmethod
    def of(cls, correlation: Array, present: Array, freedom: Array) -> "CorrelatedScores":
        """For the statistics that are ``present``; each slice's correlations have this freedom."""
        deviations, sum_freedom = np.ones((2, len(present)))
        largest, either = np.tile(_ranks(), (2, len(present), 1))
        for index in np.flatnonzero(present.sum(axis=1) > 1):
            own = correlation[index][np.ix_(present[index], present[index])]
            steadied, mean = _toward_mean(own, freedom[index])
            sum_freedom[index] = min(freedom[index] / max(1 - mean, _JITTER) ** 2, _MOST_FREEDOM)
            root = _root(steadied)
            scores = root.astype(np.float32) @ _normal_draws(len(root))
            deviations[index] = np.linalg.norm(root.sum(axis=0))
            peaks = np.maximum(scores.max(axis=0), -scores.min(axis=0))
            order = np.argsort(-peaks)
            largest[index] = _two_sided(peaks[order])
            of_sums = _two_sided(scores.sum(axis=0)[order] / deviations[index])
            either[index] = np.sort(np.minimum(_ranks() / _SHARE_OF_LARGEST, of_sums))
        return cls(present, deviations, sum_freedom, largest, either)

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
        lean = np.nansum(scores * self.present, axis=1) / self.sum_deviation
        of_sum = 2 * scipy.special.stdtr(self.sum_freedom, -np.abs(lean))
        either = np.minimum(of_largest / _SHARE_OF_LARGEST, of_sum)
        most = np.array(1 + _SHARE_OF_LARGEST)
        return np.where(count > 1, joint_pvalue(either, self.law_of_either, most), smallest)


def _toward_mean(correlation: Array, freedom: float) -> tuple[Array, float]:
    """The matrix without as much of its scatter as noise explains, and its mean correlation."""
    apart = ~np.eye(len(correlation), dtype=bool)
    mean, noise = correlation[apart].mean(), np.mean((1 - correlation[apart] ** 2) ** 2) / freedom
    lost = noise / max(correlation[apart].var(), noise, _JITTER)
    return correlation + lost * apart * (mean - correlation), mean


def _root(correlation: Array) -> Array:
    """Cholesky's factor; that of independent scores, if only rounding made the correlations."""
    identity = np.eye(len(correlation))
    root, failed = scipy.linalg.lapack.dpotrf(correlation + _JITTER * identity, lower=1)
    return identity if failed else np.asarray(root)


def _two_sided(scores: Array) -> Array:
    return np.asarray(2 * scipy.special.ndtr(-np.abs(scores, dtype=float)))


def _ranks() -> Array:
    return np.arange(1, DRAWS + 1) / DRAWS


@lru_cache(maxsize=4)
def _normal_draws(count: int) -> Array:
    """A Latin hypercube. A fixed seed makes it a rule of integration: equal calls agree."""
    quantiles = scipy.special.ndtri(_ranks() - 0.5 / DRAWS).astype(np.float32)
    return np.random.default_rng(count).permuted(np.tile(quantiles, (count, 1)), axis=1)
