"""One field's statistics against another's: as ratios, or as differences."""

from dataclasses import dataclass

import numpy as np

from xhfdb._inference.evidence import Evidence
from xhfdb._inference.student import StudentErrors
from xhfdb._numerics.arrays import Array
from xhfdb._numerics.status import NO_RESULT, Status
from xhfdb._statistics.statistic import Columns

# Two statistics that differ by less than this share of their size are equal but for rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Comparison:
    """Two sets of (slices, statistics), to be divided or, if they may be negative, subtracted.

    A ratio's error is that of the smaller over the larger, which stays finite where a field has
    lost all its power.
    """

    first: Array
    second: Array
    as_ratio: bool = True

    @property
    def slopes(self) -> tuple[Array, Array]:
        """How the error follows those of the first and of the second."""
        if not self.as_ratio:
            return np.ones_like(self.first), -np.ones_like(self.second)
        larger = np.maximum(self.first, self.second)
        first, second = (np.maximum(own, 0) / larger / larger for own in (self.first, self.second))
        return second, -first

    def paired_errors(self, evidence: Evidence) -> StudentErrors:
        """The errors, from evidence on the first set and then the second."""
        return self.widened(StudentErrors.of_combinations(evidence, diagonals(*self.slopes)))

    def widened(self, errors: StudentErrors) -> StudentErrors:
        """The errors that the `slopes` give, with what they miss of a ratio's."""
        if not self.as_ratio:
            return errors
        return errors.of_ratios(np.maximum(self.first / self.second, self.second / self.first))

    def intervals(self, errors: StudentErrors, confidence_level: float) -> Columns:
        """The estimates, each with its interval."""
        error, estimate, status = errors.standard_error, self._estimate, errors.status
        if self.as_ratio:
            lost = (np.minimum(self.first, self.second) <= 0) & (status & NO_RESULT == 0)
            status = status | np.where(lost, Status.NOT_IDENTIFIED, 0)
        return self._limits("ci", error, errors.quantile(confidence_level)) | {
            "estimate": np.where(np.isnan(error), np.nan, estimate),
            "standard_error": error * np.maximum(estimate, 1) ** 2 if self.as_ratio else error,
            "status": np.where(status & NO_RESULT, status & NO_RESULT, status),
        }

    def columns(self, errors: StudentErrors, confidence_level: float) -> Columns:
        """`intervals`, the simultaneous band, and the test that all the statistics are equal."""
        error, gap = errors.standard_error, self.first - self.second
        size = np.maximum(np.abs(self.first), np.abs(self.second))
        scores = gap / error
        if self.as_ratio:
            scores = np.copysign(_steps_to_one(self._smaller, error), gap)
        scores = np.where((np.abs(gap) <= _ROUNDING * size) & np.isfinite(error), 0, scores)
        reach, pvalue = errors.jointly(scores, confidence_level)
        band = self._limits("band", error, reach)
        return self.intervals(errors, confidence_level) | band | {"pvalue": pvalue}

    @property
    def _estimate(self) -> Array:
        if not self.as_ratio:
            return self.first - self.second
        return np.maximum(self.first, 0) / np.maximum(self.second, 0)

    @property
    def _smaller(self) -> Array:
        return np.minimum(self._estimate, 1 / self._estimate)

    def _limits(self, name: str, error: Array, reach: Array) -> Columns:
        estimate = self._estimate
        low, high = estimate - reach * error, estimate + reach * error
        if self.as_ratio:
            low, high = _ratio_limits(self._smaller, error, reach)
            low, high = np.where(self.first > self.second, (1 / high, 1 / low), (low, high))
        # Rounding must not leave an estimate outside an interval that has no width.
        return {
            f"{name}_low": np.minimum(low, estimate),
            f"{name}_high": np.maximum(high, estimate),
        }


def diagonals(*slopes: Array) -> Array:
    """The matrix that combines several sets of statistics point by point."""
    own = np.eye(slopes[0].shape[1], dtype=bool)
    return np.dstack([np.where(own, slope[..., None], 0) for slope in slopes])


def _ratio_limits(ratio: Array, error: Array, reach: Array) -> tuple[Array, Array]:
    """On the logarithmic scale, unless the ratio is smaller than its error."""
    scale = np.maximum(ratio, error)
    steps = np.where(error > 0, reach * error / scale, error)
    return ratio * np.exp(-reach * np.where(error > 0, error / ratio, error)), (
        ratio + scale * np.expm1(steps)
    )


def _steps_to_one(ratio: Array, error: Array) -> Array:
    """The reach at which the upper of the `_ratio_limits` is 1."""
    scale = np.maximum(ratio, error)
    return np.where(error == 0, np.inf, np.log1p((1 - ratio) / scale) * scale / error)
