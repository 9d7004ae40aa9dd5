"""Intervals, covariances and tests from the scatter between slices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from xhfdb._inference.evidence import Evidence, Intervals, JointTest, Support
from xhfdb._inference.pooled.many_statistics import joint_pvalue, pointwise_miss, smallest_pvalues
from xhfdb._inference.pooled.series import SeriesVariance, series_variance
from xhfdb._inference.pooled.tally import CARRIED_FLAGS, Tally
from xhfdb._inference.quantities import FEWEST_PAIRS
from xhfdb._numerics.arrays import Array
from xhfdb._numerics.caching import cached_property
from xhfdb._numerics.sparse_matrices import SparseMatrices
from xhfdb._numerics.status import NO_RESULT, Status
from xhfdb._numerics.wald import to_correlation

# A bias that all the slices share is flagged beyond this many standard errors, where it would
# cost a 95% interval 3 points of coverage.
_LARGEST_BIAS = 0.5
# A series is flagged if it is at least this long, and yet worth fewer independent slices than the
# second figure.
_TELLING_LENGTH, _FEWEST_INDEPENDENT = 12, 4.5
# Hotelling's test is used where there are this many degrees of freedom for each statistic.
_FREEDOM_PER_STATISTIC = 3
# The long side of an interval is stretched by these multiples of the skewness of the sum, and on
# the logarithmic scale also by the third figure over the squared number of slices, as a few slices
# seldom include a rare strong one. The short side shrinks likewise, but in full only from the last
# number of slices. All were tuned on the real stacks of the pooling study, coverage against width.
_PLAIN_STRETCH, _LOGARITHMIC_STRETCH = 1.0, 0.4
_UNSEEN_SKEW = 5.0
_TRUSTED_SKEW = 40


@dataclass(frozen=True, kw_only=True)
class PooledEvidence(Evidence):
    """Statistics of some pools, and the part that each slice played in their errors."""

    residuals: Array  # (pools, statistics, slices); their sum stands for the error
    #: Like ``residuals``, each slice's share of the statistic; None once that is allowed for.
    shares: Array | None
    concentration: Array  # one over the number of equal slices that would do as well
    bias: Array
    #: (pools, orders, slices): each slice's place, in every order in which neighbours may be alike.
    ranks: Array
    grid_ndim: int

    @classmethod
    def of(cls, tallies: Sequence[Tally], ranks: Array, grid_ndim: int) -> "PooledEvidence":
        """From tallies that have the same number of slices, at least two."""
        estimates = np.array([tally.values.T for tally in tallies])
        pairs = np.array([tally.pairs.T for tally in tallies], dtype=float)
        totals = {k: np.array([tally.totals[k] for tally in tallies]) for k in tallies[0].totals}
        support = pairs.sum(axis=-1)
        divisor = np.where(support > 0, support, np.inf)
        weights = pairs / divisor[..., None]
        values = (weights * estimates).sum(axis=-1)
        parts = weights * np.where(tallies[0].positive[:, None], np.abs(estimates), 1)
        whole = parts.sum(axis=-1, keepdims=True)

        sparse = (support < FEWEST_PAIRS) | (np.count_nonzero(pairs, axis=-1) < 2)
        status = np.where(sparse, Status.TOO_SPARSE, 0)
        for flag in CARRIED_FLAGS:
            status = status | np.where(2 * totals.pop(str(flag.name)) > support, flag, 0)
        return cls(
            values=values,
            status=np.broadcast_to(status, values.shape),
            n_valid=np.array([tally.n_valid.sum() for tally in tallies]),
            n_slices=np.full(len(tallies), estimates.shape[-1]),
            bias=np.broadcast_to(totals.pop("bias") / divisor, values.shape),
            support=Support(support, totals),
            positive=tallies[0].positive,
            residuals=weights * (estimates - values[..., None]) * np.sqrt(_leverage(weights)),
            shares=parts / np.where(whole > 0, whole, np.inf),
            concentration=np.broadcast_to(np.square(weights).sum(axis=-1), values.shape),
            ranks=ranks,
            grid_ndim=grid_ndim,
        )

    def combine(self, matrix: Array, estimate: Array | None = None) -> "PooledEvidence":
        matrix = matrix if matrix.ndim == 3 else matrix[None]
        # Curves of hundreds of points are combined point by point, so most of the matrix is zero.
        terms = SparseMatrices.of(matrix, len(self.values))
        # Each statistic counts by how much it can move the combination.
        sizes = terms.shares_of_rows(np.linalg.norm(self.residuals, axis=-1))
        residuals, concentration = terms @ self.residuals, sizes @ self.concentration
        shares = None if self.shares is None else sizes @ self.shares
        if estimate is not None and shares is not None:
            # A strong slice pulls a ratio toward its own, and so hides its own error.
            residuals = residuals * np.sqrt(_leverage(shares))
            concentration = np.maximum(concentration, np.square(shares).sum(axis=-1))
            shares = None
        return replace(
            self,
            **self._combined(matrix, estimate),
            residuals=residuals,
            shares=shares,
            concentration=concentration,
            bias=terms @ self.bias,
        )

    def intervals(self, confidence_level: float | Array) -> Intervals:
        error = self._blank(np.sqrt(self._series.variance))
        lower, upper = self._quantiles(confidence_level)
        relative = np.where(self._logarithmic, error / self.values, 0)
        low, high = (
            np.where(
                self._logarithmic,
                self.values * np.exp(-quantile * relative),
                self.values - quantile * error,
            )
            for quantile in (upper, lower)
        )
        # Leakage can push the estimate of a tiny power below zero, where the truth is not.
        high = np.where(self.positive & (self.values < 0), -lower * error, high)
        return Intervals(
            low=low,
            high=high,
            standard_error=error,
            fourth_order_share=np.full(error.shape, np.nan),
            block=np.full((*error.shape, self.grid_ndim), np.nan),
            status=self._full_status,
            n_effective=self._blank(self._independent_slices),
        )

    def simultaneous_band(self, confidence_level: float) -> Intervals:
        cosines = np.where(self._present[..., None], self._series.cosines, 0)
        count, miss = self._present.sum(axis=1), 1 - confidence_level
        if cosines.shape[-1] < 2:
            return self.intervals(1 - miss / np.maximum(count, 1)[:, None])
        return self.intervals(1 - pointwise_miss(miss, smallest_pvalues(cosines), count)[:, None])

    def parameter_errors(
        self, count: int, confidence_level: float, logarithmic: Array, least_excess: Array
    ) -> tuple[Array, Array]:
        error, shifts = super().parameter_errors(count, confidence_level, logarithmic, least_excess)
        return error, np.where(logarithmic, np.expm1(shifts), shifts)

    def covariance(self) -> Array:
        error = self._blank(np.sqrt(self._series.variance))
        return self._correlation() * error[:, :, None] * error[:, None]

    def test(self) -> JointTest:
        """Hotelling's test if the slices are many; otherwise that of the largest Student ratio."""
        count, freedom = self.values.shape[1], self._freedom
        ratios = np.where(self.values == 0, 0, self.values / np.sqrt(self._series.variance))
        ratios = np.nan_to_num(ratios, posinf=1e100, neginf=-1e100)
        pvalues = 2 * scipy.special.stdtr(freedom, -np.abs(ratios))
        cosines = np.nan_to_num(self._series.cosines)
        if count == 1:
            pvalue = pvalues[:, 0]
        elif cosines.shape[-1] >= _FREEDOM_PER_STATISTIC * count:
            inverse = np.linalg.pinv(self._correlation(), 1e-10, hermitian=True)
            length = np.einsum("pi,pij,pj->p", ratios, inverse, ratios)
            shared = np.maximum(np.median(freedom, axis=1), count)
            rest = shared - count + 1
            pvalue = scipy.special.fdtrc(count, rest, length * rest / (shared * count))
        else:
            units = cosines / np.sqrt(np.square(cosines).mean(axis=-1, keepdims=True) + 1e-300)
            law = smallest_pvalues(np.concatenate([ratios[..., None], units], axis=-1))
            pvalue = joint_pvalue(pvalues.min(axis=1), law, np.array(count))
        status = np.bitwise_or.reduce(self._full_status, axis=1)
        pvalue = np.where(status & NO_RESULT, np.nan, pvalue)
        df = np.full(len(pvalue), float(count))
        return JointTest(scipy.special.chdtri(df, pvalue), pvalue, df, status)

    @cached_property
    def _series(self) -> SeriesVariance:
        """In the order of the slices that shows the most dependence."""
        found = [
            series_variance(np.take_along_axis(self.residuals, order[:, None], axis=2))
            for order in np.argsort(self.ranks, axis=-1, kind="stable").swapaxes(0, 1)
        ]
        best = np.argmax([np.log(own.inflation).mean(axis=1) for own in found], axis=0)
        pools = np.arange(len(best))
        parts = zip(*(vars(own).values() for own in found), strict=True)
        return SeriesVariance(*(np.array(part)[best, pools] for part in parts))

    @property
    def _freedom(self) -> Array:
        return np.fmax(np.fmin(self._series.freedom, 1 / self.concentration - 1), 1)

    @property
    def _independent_slices(self) -> Array:
        return np.fmax(1 / (self.concentration * np.maximum(self._series.inflation, 1)), 1)

    @property
    def _logarithmic(self) -> Array:
        return self.positive & (self.values > 0)

    @property
    def _present(self) -> Array:
        return self.status & NO_RESULT == 0

    @property
    def _full_status(self) -> Array:
        biased = np.abs(self.bias) > _LARGEST_BIAS * np.sqrt(self._series.variance)
        length = np.reshape(self.n_slices, (-1, 1))
        slow = (length >= _TELLING_LENGTH) & (length < _FEWEST_INDEPENDENT * self._series.inflation)
        status = self.status | np.where(biased | slow, Status.LONG_RANGE, 0)
        return np.where(status & NO_RESULT, status & NO_RESULT, status)

    def _quantiles(self, confidence_level: float | Array) -> tuple[Array, Array]:
        """Of the error over the standard error, on the scale on which the interval is formed."""
        student = scipy.special.stdtrit(self._freedom, (1 + confidence_level) / 2)
        if self.symmetric:
            return -student, student
        squares = np.square(self.residuals).sum(axis=-1)
        skewness = np.nan_to_num(
            (np.square(self.residuals) * self.residuals).sum(axis=-1) / squares**1.5
        )
        length = self.residuals.shape[-1]
        unseen, trust = _UNSEEN_SKEW / max(length, 4) ** 2, min(length / _TRUSTED_SKEW, 1)
        logarithmic = _LOGARITHMIC_STRETCH * np.maximum(skewness, 0) + unseen
        stretch = np.where(self._logarithmic, logarithmic, _PLAIN_STRETCH * skewness)
        long, short = 1 + np.abs(stretch), 1 / (1 + trust * np.abs(stretch))
        upward = stretch > 0
        return -student * np.where(upward, long, short), student * np.where(upward, short, long)

    def _correlation(self) -> Array:
        return to_correlation(self._series.cosines @ self._series.cosines.mT)


def _leverage(shares: Array) -> Array:
    """How much more than an average slice each one shrinks its own residual."""
    return (1 - 1 / shares.shape[-1]) / np.maximum(1 - shares, 1e-6)
