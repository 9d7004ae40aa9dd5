"""Errors that follow Student's law, which is all that a comparison needs of any evidence.

Unlike local products, such errors can be added across grids and periods.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from xhfdb._inference.correlated_scores import CorrelatedScores
from xhfdb._inference.evidence import Evidence
from xhfdb._numerics.arrays import Array
from xhfdb._numerics.status import NO_RESULT
from xhfdb._numerics.wald import to_correlation

# The degrees of freedom of any evidence are read from the width of its intervals at this level.
_PROBE = 0.95
_MOST_FREEDOM = 1e6
# The joint law of one slice holds thousands of draws.
_LAWS_AT_ONCE = 64
# A ratio that a few features of one slice carry varies more than its slopes say, as the features
# that happen to be weak go unseen. So the variance of its logarithm gains the first figure times
# its square and its fourth-order share, up to the second. Tuned on the nulls of ``pairs``.
_UNSEEN_FEATURES, _MOST_UNSEEN = 14.0, 0.8


@dataclass(frozen=True)
class StudentErrors:
    """Of (slices, statistics)."""

    covariance: Array  # (slices, statistics, statistics)
    freedom: Array
    status: Array
    fourth_order_share: Array | float = np.nan  # NaN where the errors are no single scene's
    first_joint: int = 0  # the statistics before this one take no part in a band or a joint test

    @classmethod
    def of(cls, evidence: Evidence) -> "StudentErrors":
        """The errors of some evidence, without their skewness."""
        found = evidence.intervals(_PROBE)
        quantile = (found.high - found.low) / (2 * found.standard_error)
        freedom = scipy.special.stdtridf((1 + _PROBE) / 2, quantile)
        freedom = np.where(freedom > 0, np.minimum(freedom, _MOST_FREEDOM), _MOST_FREEDOM)
        covariance = np.nan_to_num(evidence.covariance())
        return cls(covariance, freedom, found.status | evidence.status, found.fourth_order_share)

    @classmethod
    def of_combinations(cls, evidence: Evidence, jacobian: Array) -> "StudentErrors":
        """The errors of smooth functions, whose slopes count as zero where they are not finite."""
        # A slope of zero would lose the flags of what the function rests on.
        slopes = np.where(np.isfinite(jacobian), jacobian, 1e-300)
        zeros = np.zeros((len(evidence.values), slopes.shape[-2]))
        return cls.of(evidence.combine(slopes, zeros).as_contrasts())

    @property
    def standard_error(self) -> Array:
        """NaN where a flag rules the statistic out."""
        return np.where(self.status & NO_RESULT, np.nan, np.sqrt(self._variance))

    @property
    def next_correlation(self) -> Array:
        """Of each statistic's error with that of the one after it; NaN where that is not known."""
        with_next = self.covariance.diagonal(1, axis1=1, axis2=2)
        with_next = with_next / np.sqrt(self._variance[:, :-1]) / np.sqrt(self._variance[:, 1:])
        return np.pad(with_next, ((0, 0), (0, 1)), constant_values=np.nan)

    def times(self, factor: Array) -> "StudentErrors":
        """The errors of the statistics, each times a factor."""
        factor = np.nan_to_num(factor, posinf=0, neginf=0)
        scaled = self.covariance * factor[:, :, None] * factor[:, None]
        return replace(self, covariance=scaled)

    def of_ratios(self, inverses: Array) -> "StudentErrors":
        """The errors of ratios, which their slopes understate; ``inverses`` make them relative."""
        relative = self._variance * inverses**2
        unseen = np.minimum(_UNSEEN_FEATURES * self.fourth_order_share * relative**2, _MOST_UNSEEN)
        return self.times(np.sqrt(1 + np.nan_to_num(unseen / relative)))

    def __add__(self, other: "StudentErrors") -> "StudentErrors":
        """The sum of independent errors, with Welch and Satterthwaite's degrees of freedom."""
        total = self._variance + other._variance
        noise = sum((own._variance / total) ** 2 / own.freedom for own in (self, other))
        freedom = np.where(total > 0, 1 / noise, _MOST_FREEDOM)
        shares = [np.nan_to_num(own.fourth_order_share) * own._variance for own in (self, other)]
        pooled = np.isnan(self.fourth_order_share) & np.isnan(other.fourth_order_share)
        share = np.where(pooled, np.nan, sum(shares) / total)
        status = self.status | other.status
        return StudentErrors(self.covariance + other.covariance, freedom, status, share)

    def quantile(self, confidence_level: float | Array) -> Array:
        """How many standard errors an interval reaches to either side."""
        return np.asarray(scipy.special.stdtrit(self.freedom, (1 + confidence_level) / 2))

    def pvalues(self, scores: Array) -> Array:
        """For each statistic, the chance of lying so many standard errors from the truth."""
        return np.asarray(2 * scipy.special.stdtr(self.freedom, -np.abs(scores)))

    def jointly(self, scores: Array, confidence_level: float) -> tuple[Array, Array]:
        """The `quantile` at which all the intervals cover at once, and a (slices,) p-value.

        It tests that all the truths are zero, from these signed scores.
        """
        joint = slice(self.first_joint, None)
        correlation = to_correlation(self.covariance[:, joint, joint])
        present = self.standard_error[:, joint] > 0
        # A stack's correlations are a sample's. A scene's are partly its spectrum's, and steadier.
        of_stack = np.isnan(self.fourth_order_share + self.freedom).all(axis=1)
        typical = present.sum(axis=1) / np.sum(1 / self.freedom[:, joint], axis=1, where=present)
        freedom = np.where(of_stack, typical, np.inf)
        pvalues, signs = self.pvalues(scores)[:, joint], np.sign(scores)[:, joint]
        level, pvalue = np.empty((len(scores), 1)), np.empty(len(scores))
        for start in range(0, len(scores), _LAWS_AT_ONCE):
            part = slice(start, start + _LAWS_AT_ONCE)
            law = CorrelatedScores.of(correlation[part], present[part], freedom[part])
            level[part] = law.pointwise_level(confidence_level)
            pvalue[part] = law.pvalue(pvalues[part], signs[part])
        return self.quantile(level), pvalue

    @property
    def _variance(self) -> Array:
        return self.covariance.diagonal(axis1=1, axis2=2)
