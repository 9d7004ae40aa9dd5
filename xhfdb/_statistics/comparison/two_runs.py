"""Compare two fields that are not paired cell by cell, from a run on each."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from xhfdb._inference.evidence import Evidence
from xhfdb._inference.paired.by_slice import errors_by_slice, slice_residuals
from xhfdb._inference.student import StudentErrors
from xhfdb._numerics.arrays import Array
from xhfdb._numerics.status import NO_RESULT, Status
from xhfdb._statistics.comparison.pair_reports import Points, comparison_columns
from xhfdb._statistics.comparison.ratios import Comparison
from xhfdb._statistics.sparse_curve import SparseCurve, mean_distances, spread_over_bins
from xhfdb._statistics.statistic import Columns, Statistic

# No variogram rises faster than the squared distance.
_STEEPEST = 2.0


def side_columns(evidence: Evidence, statistic: Statistic, length: int) -> Columns:
    """All that a comparison needs of one field, for each point in turn.

    ``length`` counts the slices that are paired with the other field's, and may be 0.
    """
    values = evidence.values
    errors = StudentErrors.of_combinations(evidence, np.eye(values.shape[1]))
    columns = {"value": values, "distance": np.ones_like(values)}
    columns |= {"covariance": errors.covariance, "freedom": errors.freedom, "status": errors.status}
    columns["fourth_order_share"] = np.broadcast_to(errors.fourth_order_share, values.shape)
    if length:
        columns["residuals"], columns["concentration"] = slice_residuals(evidence, length)
    if isinstance(statistic, SparseCurve):
        columns["distance"] = mean_distances(evidence)
        present = statistic.present.ravel()
        columns = {name: spread_over_bins(present, name, own) for name, own in columns.items()}
        columns["covariance"] = spread_over_bins(present, "", columns["covariance"].mT)
    return columns | {"n_valid": evidence.n_valid}


@dataclass(frozen=True)
class TwoRuns:
    """From the `side_columns` of two runs to a comparison."""

    points: Points
    #: The side, 0 or 1, whose semivariances are moved to the other's mean distances.
    finer: int | None = None
    #: The first side's ground unit in units of the second's.
    length: float = 1.0
    #: If the slices are paired: for each of the first side's, where the second holds it.
    partners: Array | None = None

    def __call__(self, *sides: Mapping[str, Array]) -> Columns:
        values = [side["value"] for side in sides]
        errors = [
            StudentErrors(
                np.nan_to_num(side["covariance"]),
                side["freedom"],
                side["status"],
                side["fourth_order_share"],
            )
            for side in sides
        ]
        distances = [sides[0]["distance"], sides[1]["distance"] / self.length]
        factors = [np.ones_like(own) for own in values]
        if (finer := self.finer) is not None:
            factors[finer] = self._moved(values[finer], distances[finer], distances[1 - finer])
        contrast = Comparison(values[0] * factors[0], values[1] * factors[1], self.points.as_ratio)
        one, two = (slope * factor for slope, factor in zip(contrast.slopes, factors, strict=True))
        joint = contrast.widened(errors[0].times(one) + errors[1].times(two))
        if (partners := self.partners) is not None:
            residuals = one[:, None] * sides[0]["residuals"]
            residuals += two[:, None] * sides[1]["residuals"][:, partners.ravel()]
            concentration = np.maximum(*(side["concentration"] for side in sides))
            joint = errors_by_slice(residuals, concentration, partners.shape, joint)
        unknown = np.isnan(values).any(axis=0) & (joint.status & NO_RESULT == 0)
        joint = replace(joint, status=joint.status | np.where(unknown, Status.TOO_SPARSE, 0))
        columns = comparison_columns(contrast, joint, self.points)
        distance = distances[0 if finer is None else 1 - finer]
        return columns | {"mean_distance": distance.reshape(-1, *self.points.shape)}

    def _moved(self, values: Array, distances: Array, wanted: Array) -> Array:
        """The factor that takes each semivariance along the curve's power law to a new distance."""
        heights, places = (
            np.log(own).reshape(-1, self.points.shape[-1]) for own in (values, distances)
        )
        steps = np.pad(np.diff(heights) / np.diff(places), ((0, 0), (1, 1)), constant_values=np.nan)
        before, after = steps[:, :-1].reshape(values.shape), steps[:, 1:].reshape(values.shape)
        toward, away = np.where(wanted > distances, (after, before), (before, after))
        slope = np.nan_to_num(np.where(np.isnan(toward), away, toward))
        return np.asarray(np.nan_to_num(wanted / distances, nan=1) ** np.clip(slope, 0, _STEEPEST))
