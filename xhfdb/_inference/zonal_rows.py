"""The variance at each wavenumber round the parallels of a globe, row by row.

A row's transform has no local products along the row. So the rows take the part that slices have
in pooling: each is a sample, and its neighbours are correlated with it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from xhfdb._inference.evidence import Evidence, Support
from xhfdb._inference.quantities import FEWEST_PAIRS, Quantities
from xhfdb._inference.row_evidence import RowEvidence
from xhfdb._numerics.arrays import Array
from xhfdb._numerics.fading import fade
from xhfdb._numerics.procedure import Batch, Procedure
from xhfdb._numerics.status import Status
from xhfdb._numerics.torus import Torus, squared_modulus

# Rows with gaps are measured as they are, and by their first and second differences.
_ORDERS = 3
# A lag of a row is faded out below this share of the pairs at its shortest lags, and a lag of the
# whole slice where the rows that have it hold under this share of the area.
_ENOUGH = 0.25
# An order is used at a wavenumber in inverse proportion to this power of its variance.
_CHOOSINESS = 2
_FEWEST_ROWS = 3


@dataclass(frozen=True)
class ZonalPowers(Quantities):
    """The variance in each bin of zonal wavenumber, averaged over the valid area."""

    columns: int  # in one turn; any further ones repeat the first
    latitudes: Array  # in radians
    edges: Array  # whole wavenumbers; a bin holds its lower edge


class ZonalProcedure(Procedure[Evidence]):
    """The rows of several ``fields`` make their choices together, so that they can be compared."""

    slice_bytes_per_cell = 160

    def __init__(self, quantities: ZonalPowers, *, estimates_only: bool, fields: int = 1) -> None:
        self.quantities, self.estimates_only, self.fields = quantities, estimates_only, fields
        self.torus = Torus((quantities.columns,))
        areas = np.maximum(np.cos(quantities.latitudes), 0) * np.gradient(quantities.latitudes)
        self.areas = areas / areas[np.abs(areas).argmax()]

    def summarise_slices(self, values: Array) -> tuple[Array, ...]:
        values = values[..., : self.quantities.columns]
        cells = np.count_nonzero(values == values, axis=-1)
        area = self.areas * np.where(cells > 1, cells, 0)
        shares = area / np.maximum(area.sum(axis=1, keepdims=True), 1e-300)
        spectra = squared_modulus(scipy.fft.rfft(np.nan_to_num(values), norm="forward"))
        parts = shares[..., None] * (spectra * self.torus.multiplicity())[..., 1:]
        power = parts.sum(axis=1)
        residuals = parts - shares[..., None] * power[:, None]
        unresolved = np.zeros(power.shape, bool)
        bias = np.zeros(power.shape)
        if (gaps := (cells % self.quantities.columns).any(axis=1)).any():
            found = self._with_gaps(values[gaps], shares[gaps])
            power[gaps], residuals[gaps], unresolved[gaps] = found
            power[gaps], bias[gaps] = self._match_variance(power[gaps], values[gaps], shares[gaps])
        first, last = self.quantities.edges[[0, -1]] - 1
        starts = self.quantities.edges[:-1] - 1 - first
        unbinned = power, residuals, bias
        summed = (np.add.reduceat(part[..., first:last], starts, axis=-1) for part in unbinned)
        doubtful = np.logical_or.reduceat(unresolved[:, first:last], starts, axis=1)
        return *summed, doubtful, area

    def finish(self, patches: None, slices: tuple[Array, ...], batch: Batch) -> Evidence:
        power, residuals, bias, unresolved, area = slices
        total = area.sum(axis=1, keepdims=True)
        sparse = (total < FEWEST_PAIRS) | ~np.isfinite(power)
        status = np.where(unresolved, Status.LONG_RANGE, 0) | batch.status[:, None]
        estimates: dict[str, Any] = {
            "values": power,
            "n_valid": batch.n_valid,
            "support": Support(np.broadcast_to(total, power.shape), bias=bias),
            "positive": True,
        }
        if self.estimates_only:
            return Evidence(**estimates, status=status)
        shares = area / np.maximum(total, 1e-300)
        sparse |= np.count_nonzero(area, axis=1, keepdims=True) < _FEWEST_ROWS
        estimates |= {"status": status | np.where(sparse, Status.TOO_SPARSE, 0), "bias": bias}
        latitudes, edges = self.quantities.latitudes, self.quantities.edges
        return RowEvidence.of_rows(residuals, shares, latitudes, edges, **estimates)

    def _with_gaps(self, values: Array, shares: Array) -> tuple[Array, Array, Array]:
        """Blend the orders of difference. Gaps leak least in the one whose spectrum is flattest."""
        columns = self.quantities.columns
        wavenumbers = np.arange(1, columns // 2 + 1)
        gain = 4 * np.sin(np.pi * wavenumbers / columns) ** 2
        powers, residuals, reaches = [], [], []
        for order in range(_ORDERS):
            covariance, by_row, reach = self._covariance(values, shares, centre=order == 0)
            scale = self.torus.multiplicity()[1:] / columns / gain**order
            powers.append(self.torus.forward(covariance).real[..., 1:] * scale)
            residuals.append(self.torus.forward(by_row).real[..., 1:] * scale)
            reaches.append(reach[:, None])
            values = np.roll(values, -1, axis=-1) - values
        # A wave is resolved by lags of twice its length, or by all of them.
        unresolved = np.array(reaches) < np.minimum(2 * columns / wavenumbers, columns // 2)
        noise = np.log(np.square(residuals).sum(axis=2) + 1e-300)
        noise = noise.reshape(_ORDERS, self.fields, -1, len(gain)).mean(axis=1)
        noise = np.tile(_smooth_over_wavenumbers(noise), (1, self.fields, 1))
        noise[1:][unresolved[1:] & (~unresolved[0] | (np.array(reaches[1:]) < 4))] = np.inf
        blend = scipy.special.softmax(-_CHOOSINESS * noise, axis=0)
        blended = (blend[:, :, None] * residuals).sum(axis=0)
        return (blend * powers).sum(axis=0), blended, (blend * unresolved).sum(axis=0) > 0.5

    def _match_variance(self, power: Array, values: Array, shares: Array) -> tuple[Array, Array]:
        """Make the powers add up to the variance of the valid cells; and the bias that this leaves.

        The strongest wavenumbers are the least certain, so they take up the difference.
        """
        valid = values == values
        cells = np.maximum(valid.sum(axis=-1, keepdims=True), 1)
        filled = np.where(valid, values, 0)
        centred = valid * (filled - filled.sum(axis=-1, keepdims=True) / cells)
        variance = (shares[..., None] * np.square(centred) / cells).sum(axis=(1, 2))
        # A row's valid cells take this share of each wave for their mean.
        hidden = (shares[..., None] * self.torus.power(valid / cells)).sum(axis=1)[:, 1:]
        sizes = np.maximum(power, 0) / np.maximum(power.max(axis=1, keepdims=True), 1e-300)
        sizes = np.tile(
            sizes.reshape(self.fields, -1, power.shape[1]).min(axis=0), (self.fields, 1)
        )
        parts = sizes**2 / np.maximum(np.square(sizes).sum(axis=1, keepdims=True), 1e-300)
        matched = power + parts * (variance - power.sum(axis=1))[:, None]
        return matched, -parts * (hidden * power).sum(axis=1, keepdims=True)

    def _covariance(self, values: Array, shares: Array, *, centre: bool) -> tuple[Array, ...]:
        """The covariance at each lag, each row's residual part in it, and the lags' reach.

        With ``centre`` it is the variance less the semivariance, which no row's mean enters.
        """
        torus, valid = self.torus, values == values
        cells = np.maximum(valid.sum(axis=-1, keepdims=True), 1)
        filled = np.where(valid, values, 0)
        if centre:
            filled -= valid * filled.sum(axis=-1, keepdims=True) / cells
        mask = torus.forward(valid)
        pairs = np.rint(torus.inverse(squared_modulus(mask)))
        sums = torus.inverse(torus.power(filled))
        near = np.maximum(pairs[..., 1:5].mean(axis=-1, keepdims=True), 1)
        weights = shares[..., None] * _fade(pairs / near)
        if centre:
            sums -= torus.inverse((torus.forward(filled**2) * mask.conj()).real)
        held = weights.sum(axis=1, keepdims=True)
        weights /= np.where(held > 0, held, 1)
        means = sums / np.maximum(pairs, 1)
        covariance = (weights * means).sum(axis=1, keepdims=True)
        fade = _fade(held)
        residuals = fade * weights * (means - covariance)
        if centre:
            variances = np.square(filled).sum(axis=-1, keepdims=True) / cells
            covariance += (shares[..., None] * variances).sum(axis=1, keepdims=True)
        reach = np.where((fade < 0.5).any(axis=-1), (fade < 0.5).argmax(axis=-1), torus.shape[0])
        return (fade * covariance)[:, 0], residuals, reach[:, 0]


def _fade(share: Array) -> Array:
    return fade(share, _ENOUGH)


def _smooth_over_wavenumbers(values: Array) -> Array:
    """Means over about half an octave to either side, so that no choice follows one's noise."""
    count = values.shape[-1]
    index = np.arange(count)
    low, high = np.maximum(index - 2 - index // 3, 0), np.minimum(index + 3 + index // 3, count)
    running = np.cumsum(np.insert(values, 0, 0, axis=-1), axis=-1)
    return (running[..., high] - running[..., low]) / (high - low)
