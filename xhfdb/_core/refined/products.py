"""Local products at lags, over valid pairs only, summed into bins tile by tile."""

from dataclasses import dataclass

import numpy as np

from xhfdb._core.arrays import Array, Lag
from xhfdb._core.refined.lattice import Lattice


@dataclass(frozen=True, eq=False)
class Term:
    """A mean over pairs of cells: of half their squared difference, or of their product.

    The pairs at all its lags are pooled. ``rows``, of shape (lags, rows), keeps only the pairs
    that start in the marked rows.
    """

    lags: tuple[Lag, ...]
    differenced: bool = True
    rows: Array | None = None


@dataclass(frozen=True)
class BinnedProducts:
    """One term in the bins of one tile. Half of each pair is credited to each of its cells."""

    sums: Array  # (slices, *bins)
    pairs: Array  # (slices or 1, *bins)


@dataclass(frozen=True)
class Tile:
    """A tile with the part of its halo that lies inside the grid."""

    values: Array  # 0 where missing
    valid: Array | None  # (slices or 1, ...); None if no cell is missing
    region: tuple[slice, ...]  # of the tile itself, in the grid
    core: tuple[slice, ...]  # of the tile itself, in ``values``

    @classmethod
    def from_padded(cls, padded: Array, region: tuple[slice, ...], halo: Lag, shape: Lag) -> "Tile":
        """Drop the halo that lies beyond the grid, so that a complete field needs no mask."""
        inside, core = [], []
        for part, pad, size in zip(region, halo, shape, strict=True):
            before, after = min(pad, part.start), min(pad, size - part.stop)
            length = part.stop - part.start
            inside.append(slice(pad - before, pad + length + after))
            core.append(slice(before, before + length))
        values, valid = split_missing(padded[:, *inside])
        return cls(values, valid, region, tuple(core))

    def overlap(
        self, lag: Lag, rows: Array | None, sign: int = 1
    ) -> tuple[tuple[slice, ...], tuple[slice, ...]] | None:
        """The tile's cells that have a partner at ``sign * lag``, and those partners.

        Only the span of the ``rows`` in which a pair may start is covered.
        """
        steps = tuple(sign * step for step in lag)
        own = [
            slice(max(part.start, -step), min(part.stop, size - step))
            for part, step, size in zip(self.core, steps, self.values.shape[1:], strict=True)
        ]
        if rows is not None:
            marked = np.flatnonzero(rows) - self.first_row + (lag[-2] if sign < 0 else 0)
            if not len(marked):
                return None
            own[-2] = slice(max(own[-2].start, marked[0]), min(own[-2].stop, marked[-1] + 1))
        if any(part.start >= part.stop for part in own):
            return None
        return tuple(own), _shift(tuple(own), steps)

    @property
    def first_row(self) -> int:
        """The grid's row that is the first of ``values``."""
        return int(self.region[-2].start - self.core[-2].start)


def split_missing(values: Array) -> tuple[Array, Array | None]:
    """Zero-filled values and their mask: one mask if all slices share it, None if complete."""
    missing = np.isnan(values)
    if not missing.any():
        return values, None
    filled = np.where(missing, 0.0, values)
    return filled, ~(missing[:1] if (missing == missing[:1]).all() else missing)


def bin_products(tile: Tile, term: Term, lattice: Lattice) -> BinnedProducts:
    """Sum one term's products, and count its pairs, in each bin of a tile."""
    sums, sums_view = lattice.canvas(len(tile.values), tile.region)
    pairs, pairs_view = lattice.canvas(1 if tile.valid is None else len(tile.valid), tile.region)
    to_tile = tuple(-part.start for part in tile.core)
    for index, lag in enumerate(term.lags):
        rows = None if term.rows is None else term.rows[index]
        for sign in (1, -1):
            overlap = tile.overlap(lag, rows, sign)
            if overlap is None:
                continue
            own, partner = overlap
            if term.differenced:
                product = tile.values[:, *own] - tile.values[:, *partner]
                product *= product
            else:
                product = tile.values[:, *own] * tile.values[:, *partner]
            counted = _counted(tile, rows, *(overlap if sign == 1 else overlap[::-1]))
            if counted is not None:
                product *= counted
            target = _shift(own, to_tile)
            sums_view[:, *target] += product
            pairs_view[:, *target] += 1.0 if counted is None else counted
    scale = 0.25 if term.differenced else 0.5
    return BinnedProducts(scale * lattice.sum_canvas(sums), 0.5 * lattice.sum_canvas(pairs))


def count_pairs_by_row(tile: Tile, term: Term) -> Array:
    """(slices or 1, lags, rows of the tile): how many of a term's pairs start in each row."""
    rows = tile.core[-2]
    leading = 1 if tile.valid is None else len(tile.valid)
    counts = np.zeros((leading, len(term.lags), rows.stop - rows.start))
    for index, lag in enumerate(term.lags):
        marked = None if term.rows is None else term.rows[index]
        if (overlap := tile.overlap(lag, marked)) is None:
            continue
        own = overlap[0]
        counted = _counted(tile, marked, *overlap)
        extent = (leading, *(part.stop - part.start for part in own))
        cells = np.broadcast_to(True if counted is None else counted, extent)
        other_axes = (*range(1, cells.ndim - 2), cells.ndim - 1)
        target = slice(own[-2].start - rows.start, own[-2].stop - rows.start)
        counts[:, index, target] = np.count_nonzero(cells, axis=other_axes)
    return counts


def _counted(
    tile: Tile, rows: Array | None, start: tuple[slice, ...], end: tuple[slice, ...]
) -> Array | None:
    """Which pairs between two equal regions count; None if all do."""
    counted = None if tile.valid is None else tile.valid[:, *start] & tile.valid[:, *end]
    if rows is None:
        return counted
    rows = rows[start[-2].start + tile.first_row : start[-2].stop + tile.first_row, None]
    return rows if counted is None else counted & rows


def _shift(region: tuple[slice, ...], lag: Lag) -> tuple[slice, ...]:
    return tuple(
        slice(part.start + step, part.stop + step) for part, step in zip(region, lag, strict=True)
    )
