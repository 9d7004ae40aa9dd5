"""Semivariances over bins of lags, with the mean distance and the number of their pairs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np
import scipy

from xhfdb._core.arrays import Array, Shape
from xhfdb._core.caching import cached_property
from xhfdb._core.lag_bins import LagBin
from xhfdb._core.procedure import Batch, Procedure
from xhfdb._core.refined.lattice import BlockChoice, Lattice
from xhfdb._core.refined.procedure import LagProcedure, Summary
from xhfdb._core.refined.products import (
    BinnedProducts,
    Term,
    Tile,
    bin_products,
    count_pairs_by_row,
)
from xhfdb._core.refined.terms import LagTerms
from xhfdb._core.refined.whitening import Torus

# Up to this many lags it is quicker to take the differences one lag at a time.
_MOST_DIRECT_LAGS = 4


@dataclass(frozen=True)
class Variogram:
    """The terms of the bins, and arrays of (slices, bins)."""

    terms: LagTerms
    n_pairs: Array
    mean_distance: Array


class VariogramProcedure(Procedure[Variogram]):
    """The local products of some bins, and the summed ground distance of their pairs."""

    def __init__(
        self, bins: Sequence[LagBin], shape: Shape, *, degree: int, block: BlockChoice | None
    ) -> None:
        self.products = RingProcedure([one.term for one in bins], shape, degree=degree, block=block)
        self.distances = [one.distances for one in bins]
        self.degree, self.tiling = degree, self.products.tiling
        self.tiles_need_detrending = self.products.tiles_need_detrending
        self.slice_bytes_per_cell = self.products.slice_bytes_per_cell
        self.tile_bytes_per_cell = self.products.tile_bytes_per_cell

    def summarise_tile(self, values: Array, region: tuple[slice, ...]) -> tuple[Summary, Array]:
        products = self.products
        tile = Tile.from_padded(values, region, products.halo, products.shape)
        transforms = _Transforms(tile, products.halo)
        totals = []
        for term, distances in zip(products.terms, self.distances, strict=True):
            if term.rows is None:
                totals.append(transforms.count_pairs(term) @ distances[:, 0])
            else:
                by_row = count_pairs_by_row(tile, term) * distances[:, region[0]]
                totals.append(by_row.sum(axis=(1, 2)))
        return products.summarise_tile(values, region), np.stack(totals, axis=1)

    def merge(self, summaries: Sequence[tuple[Summary, Array]]) -> tuple[Summary, Array]:
        products, distances = zip(*summaries, strict=True)
        return self.products.merge(products), reduce(add, distances)

    def summarise_slices(self, values: Array) -> Array | None:
        return self.products.summarise_slices(values)

    def finish(self, tiles: tuple[Summary, Array], slices: Array | None, batch: Batch) -> Variogram:
        terms = self.products.finish(tiles[0], slices, batch)
        pairs = np.broadcast_to(terms.pairs.sum(axis=(2, 3)), terms.sums.shape[:2])
        return Variogram(terms, np.rint(pairs), tiles[1] / np.where(pairs > 0, pairs, np.nan))


class RingProcedure(LagProcedure):
    """Semivariances whose cost does not grow with the lags that a term pools over all rows."""

    tile_bytes_per_cell = 120

    def bin_terms(self, tile: Tile) -> tuple[list[BinnedProducts], list[Array]]:
        transforms = _Transforms(tile, self.halo)
        binned = [
            transforms.bin_products(term, self.lattice)
            if term.rows is None and len(term.lags) > _MOST_DIRECT_LAGS
            else bin_products(tile, term, self.lattice)
            for term in self.terms
        ]
        return binned, [count_pairs_by_row(tile, term) for term in self.terms if self.count_by_row]


class _Transforms:
    """Sums over many lags as convolutions: Σ (a − b)² = a²·Σ 1 − 2a·Σ b + Σ b²."""

    def __init__(self, tile: Tile, halo: Shape) -> None:
        self.tile = tile
        extent = tile.values.shape[1:]
        self.mask = np.ones((1, *extent)) if tile.valid is None else tile.valid.astype(float)
        # No lag from the tile's own cells may wrap round onto data.
        sides = (
            max(size + pad - part.start, part.stop + pad)
            for size, pad, part in zip(extent, halo, tile.core, strict=True)
        )
        self.torus = Torus(tuple(scipy.fft.next_fast_len(side, real=True) for side in sides))

    def bin_products(self, term: Term, lattice: Lattice) -> BinnedProducts:
        """As `products.bin_products`, for squared differences in all rows."""
        core, region = self.tile.core, self.tile.region
        kernel = np.zeros(self.torus.shape)
        kernel[*np.transpose(term.lags)] = 2
        # The real part is the transform of the lags together with their opposites.
        gain = self.torus.forward(kernel).real
        partners, sums, squares = (
            self.torus.inverse(gain * transform)[:, *core]
            for transform in (self._mask_transform, *self._value_transforms)
        )
        own, mask = self._centred[:, *core], self.mask[:, *core]
        partners = np.rint(partners)
        products = (own * (own * partners - 2 * sums) + squares) * (mask * (partners > 0))
        return BinnedProducts(
            np.maximum(lattice.sum_cells(products, region), 0) / 4,
            lattice.sum_cells(partners * mask, region) / 2,
        )

    def count_pairs(self, term: Term) -> Array:
        """(slices or 1, lags): the valid pairs that start in the tile."""
        return self._pairs_by_lag[:, *np.transpose(term.lags)]

    @cached_property
    def _centred(self) -> Array:
        values, axes = self.tile.values, self.torus.axes
        mean = values.sum(axis=axes) / np.maximum(self.mask.sum(axis=axes), 1)
        return (values - self.torus.spread(mean)) * self.mask

    @cached_property
    def _value_transforms(self) -> tuple[Array, Array]:
        return self.torus.forward(self._centred), self.torus.forward(self._centred**2)

    @cached_property
    def _mask_transform(self) -> Array:
        return self.torus.forward(self.mask)

    @cached_property
    def _pairs_by_lag(self) -> Array:
        own = np.zeros_like(self.mask)
        own[:, *self.tile.core] = self.mask[:, *self.tile.core]
        return np.rint(self.torus.inverse(self.torus.forward(own).conj() * self._mask_transform))
