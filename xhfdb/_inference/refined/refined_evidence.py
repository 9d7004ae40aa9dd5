"""Intervals, covariances and tests from local products."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any, Literal

import numpy as np
import scipy

from xhfdb._inference.evidence import Evidence, Intervals, JointTest, Support
from xhfdb._inference.refined import tuning
from xhfdb._inference.refined.domain import Domain
from xhfdb._inference.refined.gaussian_model import GaussianModel, GaussianMoments
from xhfdb._inference.refined.pivot import (
    error_quantiles,
    normal_scores,
    pointwise_level,
    positive_limit,
)
from xhfdb._inference.refined.variance import Allowances, Spread, hybrid_spread
from xhfdb._numerics.arrays import Array
from xhfdb._numerics.block_sums import joint_block_moments
from xhfdb._numerics.caching import cached_property
from xhfdb._numerics.status import NO_RESULT, Status
from xhfdb._numerics.wald import (
    allow_for_extremes,
    to_correlation,
    wald_statistic,
    whitening_matrix,
)

# A combination cancels if it is under this share of its parts, which allows for an inexact fit.
_CANCELLED = 0.01


@dataclass(frozen=True)
class GaussianPart:
    """A Gaussian model, and each statistic's coefficients on its terms."""

    model: GaussianModel
    coefficients: Array  # (slices or 1, statistics, terms)
    has_mean: Array | bool = True  # (terms,): False for one whose expectation is always zero

    def combine(self, matrix: Array) -> "GaussianPart":
        """The same model, for linear combinations of the statistics."""
        return replace(self, coefficients=matrix @ self.coefficients)

    def less_energy(self, share: Array) -> "GaussianPart":
        """The same model, for the statistics less (slices, statistics) times their energy."""
        taken = share[..., None] * np.abs(self.coefficients) * self.has_mean
        return replace(self, coefficients=self.coefficients - taken)


@dataclass(frozen=True, kw_only=True)
class RefinedEvidence(Evidence):
    """Statistics, and the part that each coarse cell played in their errors."""

    products: Array  # (slices, statistics, *lattice), centred; their sum stands for the error
    gaussian: tuple[GaussianPart, ...]  # empty where only the estimates were gathered
    domain: Domain
    #: Like ``products``, but not centred, and with no term cancelling another. None stands for
    #: the absolute values of the products, with ``subtracted`` put back.
    energy: Array | None = None
    #: What centring took out of the products, evenly over the cells; None stands for ``values``.
    subtracted: Array | None = None
    #: True where the field's strength cancels, so that the products are centred by their energy.
    is_ratio: Array | bool = False
    trend: Array | float = 0.0  # what a trend in the field adds to each estimate
    wave_error: Array | float = 0.0  # signed; from a chance slope, which only ratios allow for
    mean_error: Array | float = 0.0  # signed; from restoring what detrending took, or a slope
    least_share: float = 0.0  # of the Gaussian variance, under which no variance falls
    if_separable: Callable[[], "RefinedEvidence"] | None = None

    def combine(self, matrix: Array, estimate: Array | None = None) -> "RefinedEvidence":
        matrix = matrix if matrix.ndim == 3 else matrix[None]
        slices, statistics, *lattice = self.products.shape

        def combined(numbers: Array | float, weights: Array = matrix) -> Array:
            return (weights @ np.broadcast_to(numbers, self.values.shape)[..., None])[..., 0]

        def combined_cells(cells: Array, weights: Array) -> Array:
            return (weights @ cells.reshape(slices, statistics, -1)).reshape(slices, -1, *lattice)

        subtracted = combined(self._subtracted)
        is_ratio = combined(np.logical_not(self.is_ratio), np.abs(matrix)) == 0
        if estimate is not None:
            # A difference that is small by chance is told from a ratio by being its own estimate.
            linear = np.abs(estimate - subtracted) < _CANCELLED * np.abs(subtracted)
            is_ratio |= cancels(subtracted, matrix, self._subtracted) & ~linear
        return replace(
            self,
            **self._combined(matrix, estimate),
            products=combined_cells(self.products, matrix),
            energy=combined_cells(self._energy, np.abs(matrix)),
            subtracted=subtracted,
            is_ratio=is_ratio,
            trend=combined(self.trend),
            wave_error=combined(self.wave_error),
            mean_error=combined(self.mean_error),
            gaussian=tuple(part.combine(matrix) for part in self.gaussian),
        )

    def powers(self, matrix: Array) -> "RefinedEvidence":
        return replace(self.combine(matrix), energy=None)

    def relative(self) -> "RefinedEvidence":
        totals = self._total_energy
        share = np.where(totals > 0, self._subtracted / totals, 0)
        even = self._by_cell(self._subtracted) * self.domain.shares[:, None]
        return replace(
            self,
            products=self.products + even - self._by_cell(share) * self._energy,
            energy=self._energy,
            subtracted=np.zeros(self.values.shape),
            is_ratio=True,
            gaussian=tuple(part.less_energy(share) for part in self.gaussian),
        )

    def assuming(self, hypothesis: Literal["white", "separable", "model"]) -> "RefinedEvidence":
        if hypothesis == "model":
            # A fitted model expects the field to slope, and its long waves are part of the fit.
            # But what is nearly all trend misleads a fit, however wide its intervals come out.
            misleads = np.abs(self.trend) > tuning.MOSTLY_TREND * self._total_energy
            status = self.status | np.where(misleads, Status.TREND, 0)
            return replace(self, wave_error=0.0, status=status)
        if hypothesis == "white":
            return replace(self, least_share=tuning.LEAST_WHITE_SHARE)
        return self if self.if_separable is None else self.if_separable()

    def intervals(self, confidence_level: float | Array) -> Intervals:
        """An interval for each statistic; the level may be given per slice, as (slices, 1)."""
        spread, block_sizes = self.spread, self._tried.block_sizes
        error = self._blank(np.sqrt(spread.variance))
        block = np.minimum(block_sizes.cells[spread.size], block_sizes.lattice.shape)
        return Intervals(
            *self._limits(confidence_level),
            standard_error=error,
            fourth_order_share=np.where(error > 0, 1 - spread.gaussian_share, np.nan),
            block=np.where(np.isnan(error)[..., None], np.nan, block),
            status=self._full_status,
            n_effective=np.where(np.isnan(error), np.nan, self._pieces),
        )

    def simultaneous_band(self, confidence_level: float) -> Intervals:
        """Intervals that cover all the statistics at once; neighbours should be the most alike."""
        present = (self.status & NO_RESULT) == 0
        return self.intervals(pointwise_level(self._correlation(), present, confidence_level))

    def parameter_errors(
        self, count: int, confidence_level: float, logarithmic: Array, least_excess: Array
    ) -> tuple[Array, Array]:
        """All the parameters get the fewest degrees of freedom that any has.

        On a field with heavy tails the same few places carry every parameter's variance. The sill's
        blocks show it by growing, while the length scale's, which see a difference, do not.
        """
        spread = self.spread
        error = self._blank(np.sqrt(spread.variance))[:, :count]
        gaussian = error[:, 0] ** 2 * spread.gaussian_share[:, 0]
        error[:, 0] = np.fmax(error[:, 0], np.sqrt(gaussian + least_excess))
        fewest = spread.degrees_of_freedom[:, :count].min(axis=1, keepdims=True)
        shared = replace(spread, degrees_of_freedom=fewest)
        quantiles = np.array(error_quantiles(shared, confidence_level, symmetric=False))
        shifts = -quantiles[::-1, :, :count] * error
        return error, np.where(logarithmic, np.expm1(shifts), shifts)

    def covariance(self) -> Array:
        """The covariance matrix, with the squared standard errors on its diagonal."""
        error = self._blank(np.sqrt(self.spread.variance))
        return self._correlation() * error[:, :, None] * error[:, None]

    def test(self) -> JointTest:
        """A Wald test that every statistic has expectation zero."""
        if self.values.shape[1] == 1:
            return self.test_whitened()
        return self.combine(whitening_matrix(self.steady_covariance())).test_whitened()

    def test_whitened(self) -> JointTest:
        """`test` for statistics that would be uncorrelated on a Gaussian field.

        Such statistics leave blocks the least to estimate.
        """
        count = self.values.shape[1]
        scores = normal_scores(self.values, self.spread)
        statistic = wald_statistic(scores, self._correlation(), self.spread.degrees_of_freedom)
        if count > 1:
            statistic = allow_for_extremes(statistic, count, self._dominance())
        status = np.bitwise_or.reduce(self.status | self._full_status, axis=1)
        statistic = np.where(status & NO_RESULT, np.nan, statistic)
        freedom = np.full(len(statistic), float(count))
        return JointTest(statistic, scipy.special.chdtrc(freedom, statistic), freedom, status)

    def steady_covariance(self, matrix: Array | None = None) -> Array:
        """The covariance matrix on a Gaussian field, up to a factor per slice."""
        parts = (part if matrix is None else part.combine(matrix) for part in self.gaussian)
        return reduce(add, (part.model.covariance(part.coefficients) for part in parts))

    @cached_property
    def spread(self) -> Spread:
        """How each statistic varies, at the block that was chosen for it."""
        centring = self._tried.centring[:, None]
        if np.any(self.is_ratio):
            centring = np.where(np.expand_dims(self.is_ratio, -1), self._by_energy, centring)
        errors = np.broadcast_to(self.mean_error, self.values.shape)
        # A power's long waves lengthen its interval through its skewness, but not a ratio's.
        waves = np.where(self.is_ratio, np.square(self.wave_error), 0)
        allowances = Allowances(errors**2, waves, self.is_ratio, self.least_share)
        return hybrid_spread(self.products, self._moments, self._tried, centring, allowances)

    @cached_property
    def _moments(self) -> GaussianMoments:
        blocks = self._tried.block_sizes.cells
        return reduce(add, (own.model.moments(own.coefficients, blocks) for own in self.gaussian))

    def _limits(self, confidence_level: float | Array) -> tuple[Array, Array]:
        values, error = self.values, self._blank(np.sqrt(self.spread.variance))
        lower, upper = error_quantiles(self.spread, confidence_level, symmetric=self.symmetric)
        low, high = values - upper * error, values - lower * error
        if not np.any(self.positive):
            return low, high
        clear = (values > tuning.CLEAR_ERRORS * error) | (
            values > tuning.CLEAR_SHARE * self._total_energy
        )
        bounded = np.where(clear, positive_limit(values, upper * error), np.maximum(low, 0))
        # Leakage can push the estimate of a tiny power below zero, where the truth is not.
        return (
            np.where(self.positive & (values >= 0), bounded, low),
            np.where(self.positive & (values < 0), -lower * error, high),
        )

    @property
    def _tried(self) -> Domain:
        """The domain, with all the blocks that some statistic may use."""
        return self.domain.with_smaller_block if np.any(self.is_ratio) else self.domain

    @cached_property
    def _by_energy(self) -> Array:
        return self._tried.centring_by_energy(self._energy)

    @cached_property
    def _pieces(self) -> Array:
        """How many equal, independent blocks would hold as much information."""
        size = self.spread.size
        if np.any(self.is_ratio):
            shares = np.take_along_axis(self._by_energy, size[..., None], axis=2)
        else:
            sizes, index = np.unique(size, return_inverse=True)
            shares = self.domain.centring_by_energy(self._energy, sizes)
            shares = np.take_along_axis(shares, index.reshape(*size.shape, 1), axis=2)
        return np.fmax(self.spread.seen_share / shares[..., 0], 1)

    @property
    def _subtracted(self) -> Array:
        return self.values if self.subtracted is None else self.subtracted

    @cached_property
    def _energy(self) -> Array:
        if self.energy is not None:
            return self.energy
        return np.abs(self.products + self._by_cell(self._subtracted) * self.domain.shares[:, None])

    def _by_cell(self, numbers: Array) -> Array:
        return np.expand_dims(numbers, tuple(range(2, self.products.ndim)))

    @cached_property
    def _total_energy(self) -> Array:
        return self._energy.reshape(*self.values.shape, -1).sum(axis=2)

    @property
    def _off_centre(self) -> Array | bool:
        """Whether the estimate that the field would give without its trend lies near a limit."""
        if not np.any(self.trend):
            return False
        low, high = self._limits(0.95)
        room = np.where(np.greater(self.trend, 0), self.values - low, high - self.values)
        # A trend that makes up much of a semivariance widens its interval more than its scatter.
        share = np.abs(self.trend) / self._total_energy * np.equal(self.mean_error, 0)
        tolerated = np.fmin(tuning.TREND_ROOM + tuning.TREND_ROOM_GAIN * share, 1)
        tolerated = np.where(self.is_ratio, tuning.TREND_ROOM_OF_RATIO, tolerated)
        return (np.abs(self.trend) > tolerated * room) | (share > tuning.MOSTLY_TREND)

    @cached_property
    def _full_status(self) -> Array:
        status = self.status | np.where(self.spread.long_range, Status.LONG_RANGE, 0)
        status = status | np.where(self._off_centre, Status.TREND, 0)
        return np.where(status & NO_RESULT, status & NO_RESULT, status)

    @cached_property
    def _joint_moments(self) -> tuple[Array, Array, Array]:
        """Each slice's median block size, and `joint_block_moments` there."""
        slices, count = self.values.shape
        sizes = np.sort(self.spread.size, axis=1)[:, (count - 1) // 2]
        covariance, fourth = np.empty((slices, count, count)), np.empty(slices)
        for size in np.unique(sizes):
            chosen, side = sizes == size, self._tried.block_sizes.sides[size]
            covariance[chosen], fourth[chosen] = joint_block_moments(self.products[chosen], side)
        return sizes, covariance, fourth

    def _dominance(self) -> Array:
        """One over the number of extreme cells that carry the variance; 0 on a Gaussian field."""
        sizes, covariance, fourth = self._joint_moments
        count = covariance.shape[1]
        centring = np.broadcast_to(
            self._tried.centring, (len(sizes), self._tried.centring.shape[1])
        )
        concentration = fourth / np.trace(covariance, axis1=1, axis2=2) ** 2 * count / (count + 2)
        return np.fmax(concentration - centring[np.arange(len(sizes)), sizes], 0)

    def _correlation(self) -> Array:
        """What blocks see, with what they miss of each variance correlated as if Gaussian."""
        slices, count = self.values.shape
        if count == 1:
            return np.ones((slices, 1, 1))
        seen = self._joint_moments[1]
        missed = np.sqrt(np.maximum(self.spread.variance - seen.diagonal(axis1=1, axis2=2), 0))
        gaussian = to_correlation(self.steady_covariance())
        return to_correlation(seen + gaussian * missed[:, :, None] * missed[:, None])


def cancels(combined: Array, matrix: Array, parts: Array) -> Array:
    """Whether ``combined``, which is ``matrix`` times ``parts``, is as good as zero.

    The gradient of a ratio, a slope or a shape does this to the means that it is a function of.
    """
    return np.abs(combined) < _CANCELLED * (np.abs(matrix) @ np.abs(parts)[..., None])[..., 0]


def join_evidence(parts: Sequence[RefinedEvidence]) -> RefinedEvidence:
    """The statistics of several bodies of evidence on the same slices, one after another."""
    if len(parts) == 1:
        return parts[0]
    counts = [part.values.shape[1] for part in parts]
    gaussian = []
    for index, part in enumerate(parts):
        around = (sum(counts[:index]), sum(counts[index + 1 :]))
        gaussian += [
            GaussianPart(own.model, np.pad(own.coefficients, ((0, 0), around, (0, 0))))
            for own in part.gaussian
        ]

    def joined(columns: Iterable[Any]) -> Array:
        pairs = zip(columns, parts, strict=True)
        return np.concatenate([np.broadcast_to(own, part.values.shape) for own, part in pairs], 1)

    supports = [part.support or Support(part.n_valid[:, None]) for part in parts]
    return replace(
        parts[0],
        values=joined(part.values for part in parts),
        status=joined(part.status for part in parts),
        positive=joined(part.positive for part in parts),
        support=Support(joined(s.pairs for s in supports), bias=joined(s.bias for s in supports)),
        products=np.concatenate([part.products for part in parts], axis=1),
        energy=np.concatenate([part._energy for part in parts], axis=1),
        subtracted=joined(part._subtracted for part in parts),
        is_ratio=joined(part.is_ratio for part in parts),
        wave_error=joined(part.wave_error for part in parts),
        trend=joined(part.trend for part in parts),
        mean_error=joined(part.mean_error for part in parts),
        gaussian=tuple(gaussian),
    )
