"""Intervals from the scatter between the rows of one globe."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xhfdb._inference.pooled.pooled_evidence import PooledEvidence
from xhfdb._inference.pooled.series import SeriesVariance, series_variance, slow_cosines
from xhfdb._numerics.arrays import Array
from xhfdb._numerics.caching import cached_property
from xhfdb._numerics.wald import to_correlation

# From this wavenumber on, rows differ enough to tell a drift with latitude from chance.
_FIRST_WITH_DRIFT = 16
_ROWS_PER_DRIFT_TERM, _DRIFT_TERMS = 12, 3
# The figures below were tuned on globes like those of the zonal study.
# Unlike the slices of a stack, neighbouring rows are most likely correlated.
_DEPENDENT = 0.8
# Near wavenumbers are alike in that. They are near within this logarithm of the wavenumber plus
# the second figure, and together count as no more than the third.
_KIN_WIDTH, _KIN_OFFSET, _MOST_KIN = 0.3, 3, 4
# A row's power is a sum of squares, whose spread its size already bounds. So the scatter of even
# a few independent rows is worth the first figure in degrees of freedom. Rows that share a power
# are correlated, so each is worth only the second.
_LEAST_FREEDOM, _WORTH_OF_ROW = 5.0, 0.5
# For each unit of variance that the rows show the wavenumbers to share, this many go unseen. More
# would suit lognormal globes, and less the members of one reanalysis.
_UNSEEN_IN_COMMON = 2.0


@dataclass(frozen=True, kw_only=True)
class RowEvidence(PooledEvidence):
    """Its slices are rows, and its statistics one or more curves over the same bins."""

    wavenumbers: Array  # of the bins
    #: (pools, statistics, cosines): the share of each cosine that went with the drift.
    lost: Array

    @classmethod
    def of_rows(
        cls, residuals: Array, shares: Array, latitudes: Array, edges: Array, **estimates: Any
    ) -> "RowEvidence":
        """From (slices, rows, bins) residuals and the rows' (slices, rows) shares of the area."""
        drift, lost = _drift(residuals, shares, latitudes)
        drifts = edges[:-1] >= _FIRST_WITH_DRIFT
        residuals = (residuals - drift * drifts).mT
        count, bins, rows = residuals.shape
        parts = np.abs(residuals + shares[:, None] * estimates["values"][..., None])
        return cls(
            **estimates,
            residuals=residuals,
            shares=parts / np.maximum(parts.sum(axis=-1, keepdims=True), 1e-300),
            concentration=np.broadcast_to(np.square(shares).sum(axis=1)[:, None], (count, bins)),
            ranks=np.broadcast_to(np.arange(rows), (count, 1, rows)),
            grid_ndim=2,
            wavenumbers=(edges[:-1] + edges[1:] - 1) / 2,
            lost=lost[:, None] * drifts[:, None],
        )

    def combine(self, matrix: Array, estimate: Array | None = None) -> "RowEvidence":
        combined: Any = super().combine(matrix, estimate)
        bins = len(self.wavenumbers)
        by_curve = self.lost.reshape(len(self.lost), -1, bins, self.lost.shape[-1])
        lost = np.tile(by_curve.max(axis=1), (1, matrix.shape[-2] // bins, 1))
        return replace(combined, lost=lost)

    @cached_property
    def _series(self) -> SeriesVariance:
        own, (_, unseen, freedom) = self._by_bin, self._common
        noise = (1 / self._freedom_by_bin + unseen**2 / freedom) / (1 + unseen) ** 2
        return replace(own, variance=own.variance * (1 + unseen), freedom=1 / noise)

    @property
    def _freedom(self) -> Array:
        return self._series.freedom

    def _correlation(self) -> Array:
        correlation, unseen, _ = self._common
        return (correlation + unseen[..., None]) / (1 + unseen[..., None])

    @cached_property
    def _by_bin(self) -> SeriesVariance:
        places = np.log(self.wavenumbers + _KIN_OFFSET) / _KIN_WIDTH
        own = np.eye(len(places))
        kin = np.exp(-np.square(places[:, None] - places) / 2) - own
        kin *= _MOST_KIN / np.maximum(kin.sum(axis=1, keepdims=True), _MOST_KIN)
        kinship = np.kron(np.eye(self.values.shape[1] // len(places)), own + kin)
        return series_variance(self.residuals, _DEPENDENT, self.lost, kinship)

    @property
    def _freedom_by_bin(self) -> Array:
        return np.fmax(
            np.fmin(self._by_bin.freedom, _WORTH_OF_ROW / self.concentration - 1), _LEAST_FREEDOM
        )

    @cached_property
    def _common(self) -> tuple[Array, Array, Array]:
        """The correlations that rows show; a relative variance that all share, and its freedom.

        A storm moves all the wavenumbers, over more rows than any one of them shows. What makes
        some latitudes rougher than others also makes whole globes differ, which no rows show.
        """
        variance, cosines = self._by_bin.variance, self._by_bin.cosines
        scales = np.where(self._present & (variance > 0), variance**-0.5, 0)
        both = (scales > 0)[:, :, None] & (scales > 0)[:, None]
        correlation = to_correlation(cosines @ cosines.mT)
        residuals = scales[:, None] @ np.nan_to_num(self.residuals)
        total = series_variance(residuals, _DEPENDENT, self.lost.mean(axis=1, keepdims=True))
        shown = correlation.sum(axis=(1, 2), where=both)[:, None]
        count = np.maximum(np.count_nonzero(scales, axis=1, keepdims=True), 1)
        common = np.nan_to_num((total.variance - shown) / (count**2 - shown)).clip(0, 1)
        correlation = correlation + common[..., None] * both * (1 - correlation)
        unseen = _UNSEEN_IN_COMMON * np.fmax(total.variance - count, 0) / count**2
        return correlation, unseen, np.fmax(total.freedom, 1)


def _drift(residuals: Array, shares: Array, latitudes: Array) -> tuple[Array, Array]:
    """A wavenumber is a shorter wave nearer the pole, so its power drifts there by design.

    Beside the drift, the (slices, cosines) share of each cosine of pure noise that it would take.
    """
    terms = max(min(len(latitudes) // _ROWS_PER_DRIFT_TERM, _DRIFT_TERMS), 1)
    basis = shares[..., None] * np.vander(np.cos(latitudes), terms)
    inverse = np.linalg.pinv(basis, 1e-6)
    basis -= shares[..., None] * basis.sum(axis=1, keepdims=True)
    lost = (slow_cosines(basis.mT) * slow_cosines(inverse)).sum(axis=1)
    return basis @ (inverse @ np.nan_to_num(residuals)), lost.clip(0, 1)
