"""What one piece of a tier adds to the estimates, and to the local products."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from xhfdb._inference.refined.bands import band_tuning as tuning
from xhfdb._inference.refined.bands.blending import (
    LagSums,
    channel_factors,
    channel_shares,
    usable_channels,
)
from xhfdb._inference.refined.bands.layers import (
    Layer,
    LocalProducts,
    MiddleStrip,
    Strip,
    ground_laplacian,
)
from xhfdb._inference.refined.bands.mask_memory import MaskMemory
from xhfdb._inference.refined.bands.pyramid import Cells, Region
from xhfdb._inference.refined.bands.tiers import Tier, Zone
from xhfdb._inference.refined.lattice import Lattice
from xhfdb._numerics.arrays import Array, split_missing

#: The cells round a piece that its channels need.
MARGIN = tuning.CHANNELS - 1


@dataclass(frozen=True)
class ZoneSums:
    """Sums over some of a zone's cells, which add up when pieces merge."""

    channels: list[LagSums]
    area: Array  # (slices or 1,), of the valid cells
    #: (slices or 1, 2): the field's pairs of neighbours along y and x that the piece's sides cut.
    cut_pairs: Array

    @classmethod
    def empty(cls, zone: Zone, slices: int) -> "ZoneSums":
        """Those of no cell."""
        by_lag, zeros = np.zeros((slices, *zone.window.shape)), np.zeros(slices)
        channels = [LagSums(by_lag, by_lag, zone.tier.shape, zeros)] * tuning.CHANNELS
        return cls(channels, zeros, np.zeros((slices, 2)))

    def __add__(self, other: "ZoneSums") -> "ZoneSums":
        channels = [a + b for a, b in zip(self.channels, other.channels, strict=True)]
        return ZoneSums(channels, self.area + other.area, self.cut_pairs + other.cut_pairs)


@dataclass(frozen=True)
class StripProducts:
    """The local products of the rows that a zone has in a piece, as if they were the whole grid."""

    place: Region  # in the lattice
    centred: Array  # (slices, the tier's bands, *place)
    powers: Array  # (slices, the tier's bands)
    areas: Array  # (slices or 1, *place), of the valid cells
    usable_channels: Array


@dataclass(frozen=True)
class _CountedRun:
    """The rows that a zone has in a piece, and those of their sums that only the gaps decide."""

    index: int  # among the runs of the piece
    channels: list[tuple[Array, Array]]  # the pairs, and the weights' fourth powers
    area: Array
    cut_pairs: Array


@dataclass(frozen=True, eq=False)
class TierPiece:
    """A region of a tier, and the cells in and round it."""

    tier: Tier
    cells: Cells
    region: Region

    def strips(self, memory: MaskMemory) -> Iterator[tuple[int, list[Strip], ZoneSums]]:
        """For each run of rows in one zone: the zone, each channel's strip, and their sums."""
        tier, top, bottom = self.tier, self.region[0].start, self.region[0].stop
        runs = [
            (index, slice(max(run.start, top) - top, min(run.stop, bottom) - top))
            for index, zone in enumerate(tier.zones)
            for run in zone.runs
            if run.start < bottom and run.stop > top
        ]
        reach = max(tier.zones[index].torus.shape[1] for index, _ in runs) // 2
        layers = [Layer(*channel, reach) for channel in self._channels()]
        kind = MiddleStrip if tier.by_middles else Strip
        by_run = [
            [kind(layer, rows, tier.zones[index].torus) for layer in layers] for index, rows in runs
        ]
        key = tier, *(span.start for span in self.region)
        counted = memory.recall(key, [own.weights for own in layers], lambda: self._count(by_run))
        strips = [by_run[own.index] for own in counted]
        # One channel after the other, so that its rows stay in the cache.
        products = []
        for order, layer in enumerate(layers):
            products.append([own[order].products() for own in strips])
            layer.release_row_transforms()
        for run, own, *found in zip(counted, strips, *products, strict=True):
            channels = [
                LagSums(total, pairs, tier.shape, fourth_powers)
                for total, (pairs, fourth_powers) in zip(found, run.channels, strict=True)
            ]
            yield runs[run.index][0], own, ZoneSums(channels, run.area, run.cut_pairs)

    def products(
        self,
        zone: Zone,
        strips: Sequence[Strip],
        sums: ZoneSums,
        lattice: Lattice,
        noise: Array | float,
        fields: int,
    ) -> StripProducts:
        """The local products of one run of rows."""
        tier, torus, own = self.tier, zone.torus, strips[0].rows
        rows = slice(self.region[0].start + own.start, self.region[0].start + own.stop)
        place, by_axis = _onto_lattice(lattice, (rows, self.region[1]), 2**tier.depth)
        factors = channel_factors(sums.channels, zone.nodes, zone.axis_weights, fields, noise)
        shares = channel_shares(factors, zone.nodes)
        # (channels, slices, bands). Below the top, a band's best channel alone says as much.
        parts = shares @ zone.weights_by_node.T
        used = (parts > 0) & (tier.top | (parts == parts.max(axis=0)))
        if not tier.top:
            used &= np.cumsum(used, axis=0) == 1
        # A cross product is a difference of the rows' products, and may be far smaller than they.
        precision = np.float64 if tier.top or fields > 2 else np.float32
        powers = np.zeros(used.shape[1:])
        centred = np.zeros((*powers.shape, *map(len, by_axis)))
        # Several fields have the same gaps and factors, so the first one's kernels serve them all.
        count = len(powers) // fields
        for order in np.flatnonzero(used.any(axis=(1, 2))).tolist():
            channel = sums.channels[order]
            factor = zone.sharp_share * zone.inverse_gains[order]
            if tier.top:
                factor = factor * shares[order][:count, zone.node_index]
            lag_weights = channel.lag_weights[:count] * zone.window
            by_field = channel.products.reshape(fields, count, *channel.products.shape[1:])
            local = LocalProducts(strips[order], channel.covariance, *by_axis, precision)
            for band in np.flatnonzero(used[order].any(axis=0)).tolist():
                kernel = torus.inverse_even(zone.weight(band) * factor)[..., :-1, :] * lag_weights
                total = np.einsum("...ij,...ij->...i", kernel, by_field).reshape(len(powers), -1)
                wanted = used[order, :, band]
                powers[:, band] += wanted * (2 * total.sum(axis=1) - total[:, 0])
                centred[:, band] += wanted[:, None, None] * local.centred(kernel)
        by_rows, weights = by_axis[0] * tier.areas[rows], strips[0].layer.weights
        if weights is None:
            areas = np.outer(by_rows.sum(axis=1), by_axis[1].sum(axis=1))[None]
        else:
            areas = by_rows @ weights[:, own] @ by_axis[1].T
        return StripProducts(place, centred, powers, areas, usable_channels(sums.channels))

    def _count(self, by_run: Sequence[Sequence[Strip]]) -> list[_CountedRun]:
        """The runs that have valid cells."""
        layers, counted = [strip.layer for strip in by_run[0]], []
        areas = layers[0].row_sums(1) * self.tier.areas[self.region[0]]
        fourth_powers, cut = [layer.row_sums(4) for layer in layers], _cut_pairs(layers[0])
        for index, strips in enumerate(by_run):
            if areas[:, (rows := strips[0].rows)].any():
                channels = [
                    (strip.pairs(), own[:, rows].sum(axis=1))
                    for strip, own in zip(strips, fourth_powers, strict=True)
                ]
                totals = areas[:, rows].sum(axis=1), cut[:, rows].sum(axis=1)
                counted.append(_CountedRun(index, channels, *totals))
        return counted

    def _channels(self) -> Iterator[tuple[Array, Array | None]]:
        """The values and weights of each channel; only the first, where no band needs the rest."""
        rows, own = self.region[0], self.cells.within(self.region)
        field, weights = own.with_weights()
        areas, whole = self.tier.areas[rows], weights.min() == 1
        total = areas.sum() * field.shape[2] if whole else weights.sum(axis=2) @ areas
        mean = (field.sum(axis=2) @ areas / np.maximum(total, 1e-300))[:, None, None]
        yield (field - mean, None) if whole else (field - mean * weights, weights)
        values = self.cells.with_margin(self.region, MARGIN)
        for margin in range(MARGIN - 1, -1, -1) if self.tier.bands.size else ():
            stencil = self.tier.stencil
            if stencil is not None:
                stencil = stencil.take(
                    range(rows.start - margin, rows.stop + margin), 1, mode="clip"
                )
            if stencil is not None and self.tier.by_middles:
                from xhfdb._inference.refined.bands.row_pairs import laplacian_by_rows

                values = laplacian_by_rows(np.ascontiguousarray(values), stencil)
            else:
                values = ground_laplacian(values, stencil)
            yield split_missing(values[:, margin : -margin or None, margin : -margin or None])


def _cut_pairs(layer: Layer) -> Array:
    """(slices or 1, rows, 2): each row's part in `ZoneSums.cut_pairs`."""
    weights = np.broadcast_to(1.0, (1, *layer.shape)) if layer.weights is None else layer.weights
    cut = np.zeros((*weights.shape[:2], 2))
    # The pairs just inside each side stand for those across it.
    for end, inner in ((0, 1), (-1, -2)) if min(layer.shape) > 1 else ():
        cut[:, end, 0] += (weights[:, end] * weights[:, inner]).sum(axis=1) / 2
        cut[..., 1] += weights[..., end] * weights[..., inner] / 2
    return cut


def _onto_lattice(
    lattice: Lattice, region: Region, side: int
) -> tuple[Region, tuple[Array, Array]]:
    """The coarse cells under some cells of a tier, and per axis each cell's share in each."""
    place = lattice.locate(tuple(slice(part.start * side, part.stop * side) for part in region))
    shares = []
    for axis, (part, own) in enumerate(zip(region, place, strict=True)):
        edges = lattice.edges(axis)[own.start : own.stop + 1, None] / side
        shares.append(np.diff(np.clip(edges - np.arange(part.start, part.stop), 0, 1), axis=0))
    return place, (shares[0], shares[1])
