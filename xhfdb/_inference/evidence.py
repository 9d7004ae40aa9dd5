"""What every method learns from a batch of slices, behind one interface.

Arrays have the shape (slices, statistics) unless a comment says otherwise. Numbers are NaN
wherever ``status`` holds a flag of ``NO_RESULT``.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np

from xhfdb._numerics.arrays import Array
from xhfdb._numerics.sparse_matrices import used_entries
from xhfdb._numerics.status import NO_RESULT


@dataclass(frozen=True)
class Intervals:
    """Equal-tailed confidence intervals."""

    low: Array
    high: Array
    standard_error: Array
    fourth_order_share: Array
    block: Array  # (slices, statistics, grid axes); NaN if the method uses no blocks
    status: Array
    n_effective: Array | float = np.nan  # the independent pieces that each interval rests on


@dataclass(frozen=True)
class JointTest:
    """A test that all the statistics have expectation zero; arrays are (slices,)."""

    statistic: Array
    pvalue: Array
    df: Array
    status: Array


@dataclass(frozen=True)
class Support:
    """The data behind the estimates, which is all that it takes to merge them across slices."""

    #: (slices or 1, statistics): the pairs of cells that each estimate is a mean over.
    pairs: Array
    #: Sums over those pairs, such as of their distances; each leads with (slices or 1).
    totals: Mapping[str, Array] = field(default_factory=dict)
    #: A signed error that each estimate may well have in every slice alike.
    bias: Array | float = 0.0

    def combine(self, matrix: Array, places: Array, entries: Array) -> "Support":
        """A combination rests on the pairs of its scarcest part, among its `used_entries`."""
        pairs = np.where(entries != 0, self.pairs[:, places], self.pairs.max(initial=0)).min(axis=2)
        bias = (matrix @ _by_statistic(self.bias, matrix)[..., None])[..., 0]
        return Support(pairs, self.totals, bias)


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """Estimates of several statistics, and the means to judge their uncertainty."""

    values: Array  # ``estimate`` without the blanking
    status: Array  # the flags that are known before any variance is computed
    n_valid: Array  # (slices,)
    n_slices: Array | int = 1  # that were pooled into each
    support: Support | None = None  # None where the method takes complete grids only
    positive: Array | bool = False  # True for a power, whose true value cannot be negative
    symmetric: bool = False  # True for contrasts, whose estimated skewness is only noise

    @property
    def estimate(self) -> Array:
        """The statistics, NaN where a flag rules them out."""
        return self._blank(self.values)

    def combine(self, matrix: Array, estimate: Array | None = None) -> "Evidence":
        """Evidence on linear combinations; ``matrix`` is ([slices,] combinations, statistics).

        For a smooth function of the statistics, pass its Jacobian and its value as ``estimate``.
        """
        raise NotImplementedError

    def powers(self, matrix: Array) -> "Evidence":
        """`combine`, where each combination is itself a power, such as that of a difference."""
        return self.combine(matrix)

    def as_contrasts(self) -> Self:
        """The same evidence, on quantities whose errors are known to be near symmetric."""
        return replace(self, symmetric=True)

    def relative(self) -> "Evidence":
        """Evidence on each statistic as a share of the field's strength, in its own units.

        Whether a contrast is zero does not depend on that strength, however uncertain it is.
        """
        return self

    def assuming(self, hypothesis: Literal["white", "separable", "model"]) -> "Evidence":
        """The same evidence, with whatever a hypothesis adds to the knowledge of its variance."""
        return self

    def intervals(self, confidence_level: Any) -> Intervals:
        """An interval for each statistic."""
        raise NotImplementedError

    def simultaneous_band(self, confidence_level: float) -> Intervals:
        """Intervals that cover all the statistics at once; neighbours should be the most alike."""
        raise NotImplementedError

    def parameter_errors(
        self, count: int, confidence_level: float, logarithmic: Array, least_excess: Array
    ) -> tuple[Array, Array]:
        """Standard errors, and (2, slices, count) limits, of the relative errors of parameters.

        They are the first ``count`` statistics, with an estimate of zero. The ``logarithmic`` ones
        must be positive, and the first has at least the fourth-order variance ``least_excess``.
        """
        found = self.intervals(confidence_level)
        limits = np.array([found.low, found.high])[..., :count]
        return found.standard_error[:, :count], limits

    def ready_correlation_errors(self) -> tuple[Any, Array] | None:
        """Student errors of correlations and their outward stretch, if the method has its own."""
        return None

    def replicates(self) -> Array:
        """(slices, statistics, draws) of the estimate's error, from a method that draws them."""
        raise NotImplementedError

    def covariance(self) -> Array:
        """(slices, statistics, statistics), with the squared standard errors on the diagonal."""
        raise NotImplementedError

    def steady_covariance(self, matrix: Array | None = None) -> Array:
        """The least noisy guess at the covariance (of some combinations), up to a factor."""
        return (self if matrix is None else self.combine(matrix)).covariance()

    def test(self) -> JointTest:
        """Test the statistics jointly against zero."""
        raise NotImplementedError

    def test_whitened(self) -> JointTest:
        """`test` for statistics that would be uncorrelated on a Gaussian field."""
        return self.test()

    def _combined(self, matrix: Array, estimate: Array | None) -> dict[str, Any]:
        """The fields of this class for the combinations (slices or 1, combinations, statistics)."""
        places, entries = used_entries(matrix)
        status = _by_statistic(self.status, matrix)[:, places]
        status = np.bitwise_or.reduce(np.where(entries != 0, status, 0), axis=2)
        if estimate is not None:
            return {"values": estimate, "status": status, "positive": False, "support": None}
        adds_power = (entries > 0) & _by_statistic(self.positive, matrix)[:, places]
        return {
            "values": (matrix @ self.values[..., None])[..., 0],
            "status": status,
            "positive": np.all((entries == 0) | adds_power, axis=2),
            "support": self.support and self.support.combine(matrix, places, entries),
        }

    def _blank(self, numbers: Array) -> Array:
        return np.where(self.status & NO_RESULT, np.nan, numbers)


def _by_statistic(values: Array | float, matrix: Array) -> Array:
    """As (slices or 1, the statistics that the matrix combines)."""
    by_slice = np.atleast_2d(values)
    return np.broadcast_to(by_slice, (len(by_slice), matrix.shape[-1]))
