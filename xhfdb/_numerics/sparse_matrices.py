"""A stack of matrices, each applied to its own slice at the cost of its non-zero entries."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from xhfdb._numerics.arrays import Array

_TINY = 1e-300


@dataclass(frozen=True)
class SparseMatrices:
    """They lie along the diagonal of one sparse matrix."""

    blocks: Any
    count: int

    @classmethod
    def of(cls, matrices: Array, count: int) -> "SparseMatrices":
        """From (``count`` or 1, rows, columns)."""
        _, height, width = matrices.shape
        rows, columns = _used_places(matrices)
        entries = np.broadcast_to(matrices[:, rows, columns], (count, len(rows)))
        slices, own = np.nonzero(entries)
        where = slices * height + rows[own], slices * width + columns[own]
        shape = count * height, count * width
        return cls(scipy.sparse.csr_array((entries[slices, own], where), shape), count)

    def __matmul__(self, values: Array) -> Array:
        """The products with (slices, columns, ...) values."""
        product = self.blocks @ values.reshape(self.blocks.shape[1], -1)
        return np.asarray(product.reshape(self.count, -1, *values.shape[2:]))

    def shares_of_rows(self, sizes: Array) -> "SparseMatrices":
        """Each entry's share of its row, when the (slices, columns) terms have these sizes."""
        shares = abs(self.blocks).astype(float)
        shares.data = np.nan_to_num(shares.data * sizes.ravel()[shares.indices]) + _TINY
        shares.data /= np.repeat(shares.sum(axis=1), np.diff(shares.indptr))
        return SparseMatrices(shares, self.count)


def used_entries(matrices: Array) -> tuple[Array, Array]:
    """The (rows, width) columns that any matrix uses, and the (matrices, rows, width) entries.

    A row that uses fewer than the others is filled up with entries of zero.
    """
    count, height, _ = matrices.shape
    rows, columns = _used_places(matrices)
    turns = np.arange(len(rows)) - np.searchsorted(rows, rows)
    places = np.zeros((height, turns.max(initial=0) + 1), int)
    entries = np.zeros((count, *places.shape))
    places[rows, turns], entries[:, rows, turns] = columns, matrices[:, rows, columns]
    return places, entries


def _used_places(matrices: Array) -> tuple[Array, Array]:
    return np.divmod(np.flatnonzero((matrices != 0).any(axis=0)), matrices.shape[-1])
