"""Correlations, from the evidence on two variances and a covariance."""

import numpy as np

from xhfdb._inference.evidence import Evidence
from xhfdb._inference.student import StudentErrors
from xhfdb._numerics.arrays import Array, Shape
from xhfdb._numerics.status import NO_RESULT, Status
from xhfdb._statistics.comparison.ratios import diagonals
from xhfdb._statistics.statistic import Columns

# A correlation nearer to ±1 than this is perfect but for rounding.
ROUNDING = 1e-12


def correlation_errors(evidence: Evidence) -> tuple[Array, StudentErrors]:
    """From the first field's quantities, the second's and both's. It may lie beyond ±1."""
    correlation = _correlation(evidence)
    first, second, _ = np.split(evidence.values, 3, axis=1)
    scales = (1 / first, 1 / second, 2 / (np.sqrt(first) * np.sqrt(second)))
    one, two, both = (np.where(np.isfinite(own), own, 1e-300) for own in scales)
    # Fisher's transform is half the logarithm of a ratio: of the power of the standardised fields'
    # sum to that of their difference.
    powers = evidence.powers(np.hstack([diagonals(one, two, both), diagonals(one, two, -both)]))
    slopes = diagonals((1 - correlation) / 4, -(1 + correlation) / 4)
    errors = StudentErrors.of_combinations(powers, slopes)
    return correlation, errors.of_ratios(2 / (1 - correlation**2))


def correlation_limits(
    correlation: Array, error: Array, reach: Array, outward: Array | float = 1.0
) -> Columns:
    """The "low" and "high" limits, ``reach`` standard errors away, times ``outward`` from zero.

    On Fisher's scale the error's hyperbolic sine is taken to follow Student's law. For
    independent Gaussian cells and no correlation that is Pearson's own test.
    """
    centre, spread = _on_fisher_scale(correlation, error)
    down, up = (
        np.arcsinh(reach * spread * np.where(away, outward, 1)) for away in (centre < 0, centre > 0)
    )
    estimate = np.clip(correlation, -1, 1)
    low, high = np.tanh(centre - down), np.tanh(centre + up)
    return {"low": np.minimum(low, estimate), "high": np.maximum(high, estimate)}


def correlation_scores(correlation: Array, error: Array) -> Array:
    """The reach at which the `correlation_limits` touch zero."""
    centre, spread = _on_fisher_scale(correlation, error)
    return np.where((centre == 0) & np.isfinite(error), 0, np.sinh(centre) / spread)


def _on_fisher_scale(correlation: Array, error: Array) -> tuple[Array, Array]:
    # Leakage may push a band's coherence to ±1 or beyond, while its error stays.
    highest = 1 - np.clip(error / 2, ROUNDING, 0.5)
    inside = np.clip(correlation, -highest, highest)
    return np.arctanh(inside), error / (1 - inside**2)


def pearson_columns(evidence: Evidence, confidence_level: float, shape: Shape) -> Columns:
    """The correlation at each lag, with its test against zero."""
    outward: Array | float = 1.0
    if ready := evidence.ready_correlation_errors():
        correlation, (errors, outward) = _correlation(evidence), ready
        independent = errors.freedom + 2
    else:
        correlation, errors = correlation_errors(evidence)
        independent = 1 + np.square((1 - correlation**2) / errors.standard_error)
    error = np.where(np.isnan(correlation), np.nan, errors.standard_error)
    limits = correlation_limits(correlation, error, errors.quantile(confidence_level), outward)
    undefined = np.isnan(correlation) & (errors.status & NO_RESULT == 0)
    columns = {
        "estimate": np.clip(correlation, -1, 1),
        "ci_low": limits["low"],
        "ci_high": limits["high"],
        "standard_error": error,
        "pvalue": errors.pvalues(correlation_scores(correlation, error)),
        # A perfect correlation has no error, by which to count.
        "n_effective": np.where(np.abs(correlation) < 1 - ROUNDING, independent, np.nan),
    }
    columns = {name: np.where(np.isnan(error), np.nan, own) for name, own in columns.items()}
    columns["status"] = errors.status | np.where(undefined, Status.CONSTANT, 0)
    arranged = {name: own.reshape(-1, *shape) for name, own in columns.items()}
    return arranged | {"n_valid": evidence.n_valid}


def _correlation(evidence: Evidence) -> Array:
    first, second, both = np.split(evidence.values, 3, axis=1)
    norm = np.sqrt(first) * np.sqrt(second)
    return np.where(norm > 0, both / norm, np.nan)
