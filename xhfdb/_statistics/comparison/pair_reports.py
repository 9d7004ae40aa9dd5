"""What the calls on two fields report of the evidence on both."""

from dataclasses import dataclass, replace

import numpy as np

from xhfdb._inference.cautions import drop_lone_long_range
from xhfdb._inference.evidence import Evidence
from xhfdb._inference.student import StudentErrors
from xhfdb._numerics.arrays import Array, Shape
from xhfdb._numerics.status import NO_RESULT, Status
from xhfdb._statistics.comparison.correlations import (
    correlation_errors,
    correlation_limits,
    correlation_scores,
)
from xhfdb._statistics.comparison.ratios import Comparison
from xhfdb._statistics.comparison.resolution import resolution_columns, typical_wavelengths
from xhfdb._statistics.sparse_curve import SparseCurve, mean_distances, spread_over_bins
from xhfdb._statistics.statistic import Columns, Statistic

# A blur takes from the logarithm of a spectrum in proportion to the squared wavenumber. The
# spectrum of an error follows a power law, which a power near zero stands for.
_BLUR_POWER, _ERROR_POWER = 2.0, 1e-6
# Leakage has spoilt a coherence that lies further beyond ±1 than this.
_EXCESS = 0.05
_PER_SLICE = ("pvalue", "n_valid")


@dataclass(frozen=True)
class Points:
    """How quantities become the points of a result, and what is asked of them."""

    shape: Shape
    widths: Array | float  # divide the quantities, along the last axis
    confidence_level: float
    as_ratio: bool = True
    #: For a spectrum: the bins' wavelengths, and their widths in its logarithm.
    waves: tuple[Array, Array] | None = None
    threshold: float = 0.5
    #: So many of a spectrum's first bins serve its resolution alone.
    hidden: int = 0

    def arrange(self, columns: Columns, statistic: Statistic | None = None) -> Columns:
        """Give each column the result's shape, with blanks where a curve has no quantity."""
        arranged = dict(columns)
        if "status" in columns:
            arranged["status"] = drop_lone_long_range(columns["status"])
        for name in columns.keys() - {*_PER_SLICE}:
            if isinstance(statistic, SparseCurve):
                arranged[name] = spread_over_bins(statistic.present, name, arranged[name])
            arranged[name] = arranged[name].reshape(-1, *self.shape)
        return arranged

    def conclude(
        self, columns: Columns, margins: Array, errors: StudentErrors, spectrum: Array, power: float
    ) -> Columns:
        """The arranged columns that are shown, and for a spectrum the resolution."""
        if self.waves is None:
            return columns
        hidden = self.hidden
        # A noisy long bin must not make a crossing where the bins that are shown have none.
        idle = (margins[0, ..., :hidden] <= 1) & (margins[0, ..., hidden, None] > 1)
        idle |= columns["status"][..., :hidden] & Status.NOT_IDENTIFIED != 0
        margins[..., :hidden][:, idle] = np.nan
        wavelengths = typical_wavelengths(*self.waves, spectrum)
        alike = errors.next_correlation.reshape(spectrum.shape)
        found = resolution_columns(wavelengths, margins, alike, power)
        by_bin = columns.keys() - {*_PER_SLICE}
        return columns | {name: columns[name][..., hidden:] for name in by_bin} | found


def paired_comparison(evidence: Evidence, points: Points, statistic: Statistic) -> Columns:
    """The first field's quantities against the second's, from evidence on both."""
    first, second = np.split(evidence.values, 2, axis=1)
    contrast = Comparison(first, second, points.as_ratio)
    errors = contrast.paired_errors(evidence)
    columns = comparison_columns(contrast, errors, points, statistic)
    return columns | _support_columns(evidence, points, statistic)


def comparison_columns(
    contrast: Comparison, errors: StudentErrors, points: Points, statistic: Statistic | None = None
) -> Columns:
    """The variables of a comparison, whether it is paired or not."""
    columns = contrast.columns(replace(errors, first_joint=points.hidden), points.confidence_level)
    sides = {"field_estimate": contrast.first, "reference_estimate": contrast.second}
    for name, values in sides.items():
        values = np.maximum(values, 0) if points.as_ratio else values
        columns[name] = np.where(errors.status & NO_RESULT, np.nan, values)
    columns = points.arrange(columns, statistic)
    columns |= {name: columns[name] / points.widths for name in sides}
    margins = (
        np.array([columns[own] for own in ("estimate", "ci_low", "ci_high")]) / points.threshold
    )
    return points.conclude(columns, margins, errors, columns["reference_estimate"], _BLUR_POWER)


def coherence_columns(
    evidence: Evidence, points: Points, statistic: Statistic, *, with_skill: bool
) -> Columns:
    """The correlation within each quantity, and one less the error's share of the second field."""
    coherence, errors = correlation_errors(evidence)
    errors = replace(errors, first_joint=points.hidden)
    # What leakage adds beyond ±1 shows how large an error it causes.
    excess = np.maximum(np.abs(coherence) - 1, 0)
    error = np.maximum(errors.standard_error, excess)
    spoilt = ~(excess <= _EXCESS) & (errors.status & NO_RESULT == 0)
    level = points.confidence_level
    joint_reach, pvalue = errors.jointly(correlation_scores(coherence, error), level)
    columns = {
        "estimate": np.where(np.isnan(error), np.nan, np.clip(coherence, -1, 1)),
        "standard_error": error,
        "pvalue": pvalue,
        "status": errors.status | np.where(spoilt, Status.NOT_IDENTIFIED, 0),
    }
    for name, reach in {"ci": errors.quantile(level), "band": joint_reach}.items():
        limits = correlation_limits(coherence, error, reach)
        columns |= {f"{name}_{end}": limit for end, limit in limits.items()}

    first, second, both = np.split(np.eye(evidence.values.shape[1]), 3)
    misfit = first + second - 2 * both
    one, two, _ = np.split(evidence.values, 3, axis=1)
    # No error is smaller than the difference of the amplitudes.
    least = np.nan_to_num(np.sqrt(one) - np.sqrt(two)) ** 2
    contrast = Comparison(np.maximum(evidence.values @ misfit.T, least), two)
    share = dict.fromkeys(("estimate", "ci_low", "ci_high", "standard_error"), error * np.nan)
    if with_skill:
        errors = contrast.paired_errors(evidence.powers(np.vstack([misfit, second])))
        share = contrast.intervals(errors, level)
    # Whatever the amplitudes, no skill exceeds the square of a positive coherence.
    best = np.maximum(np.maximum(columns["band_high"], 0) ** 2, 1 - share["estimate"])
    columns |= {
        "skill": 1 - share["estimate"],
        "skill_low": 1 - share["ci_high"],
        "skill_high": np.minimum(1 - share["ci_low"], best),
        "skill_standard_error": share["standard_error"],
        "spectrum": contrast.second,
    }
    columns = points.arrange(columns, statistic) | _support_columns(evidence, points, statistic)
    skills = np.array([columns[name] for name in ("skill", "skill_low", "skill_high")])
    spectrum = columns.pop("spectrum") / points.widths
    margins = (1 - points.threshold) / (1 - skills)
    return points.conclude(columns, margins, errors, spectrum, _ERROR_POWER)


def energy_columns(evidence: Evidence, statistic: Statistic) -> Columns:
    """The statistic's own report, on half the sum of the two fields' quantities."""
    return statistic.report(evidence.combine(np.tile(np.eye(evidence.values.shape[1] // 2), 2) / 2))


def _support_columns(evidence: Evidence, points: Points, statistic: Statistic) -> Columns:
    columns = {"n_valid": evidence.n_valid}
    if isinstance(statistic, SparseCurve):
        columns["mean_distance"] = mean_distances(evidence)
    return points.arrange(columns, statistic)
