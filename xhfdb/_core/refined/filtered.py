"""Local products for any weight function: each channel times its own filtered values.

The filter's coefficient at each lag is divided by the number of valid pairs there, so neither
edges nor gaps bias the estimate; prewhitening keeps them from adding noise.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy

from xhfdb._core.arrays import Array, Shape, trailing
from xhfdb._core.refined.gaussian import Carrier, GaussianModel
from xhfdb._core.refined.lattice import Lattice
from xhfdb._core.refined.products import split_missing
from xhfdb._core.refined.sampling import SampledWeight
from xhfdb._core.refined.whitening import (
    Torus,
    laplacian,
    laplacian_gain,
    recolouring,
    squared_modulus,
)

# The field, its Laplacian, and the Laplacian of that.
_CHANNELS = 3
# Each Laplacian widens the gaps, so it is used only where it gains at least this factor.
_LAPLACIAN_COST = 2.0
# Lags with fewer pairs than this share of the nearest lags' are faded out, to zero at half of it.
_FADE_FROM = 0.4
# Leakage through edges, against leakage through as many scattered holes, at 1 radian per cell.
_EDGE_LEAKAGE = 8.0
# No channel counts as peaked more narrowly than this many frequency cells of the padded grid.
_NARROWEST_PEAK = 3
_NEAR_LAGS = 4
_FEWEST_CELLS = 20


@dataclass(frozen=True)
class FilteredProducts:
    """The terms of a batch of slices that are weight functions."""

    estimate: Array  # (slices, terms)
    products: Array  # (slices, terms, *bins), centred
    mean_weight: Array  # (slices, terms): how much of the mean's variance centring took away
    sparse: Array  # (slices,): the gaps hide some short lag altogether
    gaussian: GaussianModel


class Channel:
    """One filtered version of a batch of slices, on a torus on which no pair wraps round."""

    def __init__(self, values: Array, torus: Torus) -> None:
        self.torus = torus
        self.values, valid = split_missing(values)
        self.valid = np.ones((1, *values.shape[1:]), bool) if valid is None else valid
        self.cells = np.maximum(np.count_nonzero(self.valid, axis=torus.axes), 1)
        self.transform = torus.forward(self.values)
        self.mask_transform = torus.forward(self.valid)
        self.pairs = np.round(torus.inverse(squared_modulus(self.mask_transform)))
        self.covariance = torus.inverse(squared_modulus(self.transform)) / np.maximum(self.pairs, 1)

    def pair_weights(self) -> tuple[Array, Array]:
        """The weight of one pair at each lag, and whether every short lag has pairs enough."""
        reach = [min(_NEAR_LAGS, size // 4) for size in self.values.shape[1:]]
        near = self.pairs[trailing(np.ix_(*(np.arange(-lag, lag + 1) for lag in reach)))]
        enough = np.maximum(_FADE_FROM * near.mean(axis=self.torus.axes), 1)
        usable = (near.min(axis=self.torus.axes) >= enough) & (self.cells >= _FEWEST_CELLS)
        ramp = np.clip(2 * self.pairs / self.torus.spread(enough) - 1, 0, 1)
        return ramp * ramp * (3 - 2 * ramp) / np.maximum(self.pairs, 1), usable

    def merit(self, gain: Array) -> Array:
        """The valid cells over the power that leaks to each frequency, up to a constant.

        Scattered holes spread power evenly. Edges and coasts spread it by the inverse cube of the
        distance from where it lies. ``gain`` is `laplacian_gain`, nearly the squared frequency.
        """
        torus = self.torus
        steps = np.eye(len(torus.shape), dtype=int)
        broken, farther = (
            1 - self.pairs[:, *(lag * steps)].mean(axis=1) / self.cells for lag in (1, 3)
        )
        edges = np.clip((farther - broken) / 2, 0, broken)
        variance = self.covariance[torus.origin]
        neighbours = self.covariance[:, *steps].mean(axis=1)
        # The squared frequency about which the power lies, kept above what the grid resolves.
        centre = 2 * len(steps) * np.maximum(1 - neighbours / variance, 0)
        centre += (_NARROWEST_PEAK * 2 * np.pi / min(torus.shape)) ** 2
        cubed = gain**1.5 + torus.spread(centre**1.5)
        leakage = torus.spread(broken) + _EDGE_LEAKAGE * torus.spread(edges) / cubed
        merit = torus.spread(self.cells / variance) / leakage
        return np.where(np.isfinite(merit), merit, 0)

    def quadratic_form(self, kernel: Array) -> tuple[Array, Array]:
        """Σ kernel(s − t)·W(s)·W(t) for an even kernel, and each cell's centred part in it."""
        torus = self.torus
        grid = tuple(slice(size) for size in self.values.shape[1:])
        filtered = torus.inverse(torus.forward(kernel).real * self.transform)
        products = self.values * filtered[:, *grid]
        # A cell beside a gap has fewer partners, and so another expectation.
        expected = torus.inverse(torus.forward(kernel * self.covariance).real * self.mask_transform)
        return products.sum(axis=torus.axes), products - self.valid * expected[:, *grid]

    def periodogram(self) -> Array:
        """The periodogram on the unpadded grid, with the variance as its mean."""
        return squared_modulus(_unpadded(self.transform)) / self.torus.spread(self.cells)

    def mask_power(self) -> Array:
        """The squared transform of the mask on the unpadded grid."""
        return squared_modulus(_unpadded(self.mask_transform))


def padded_torus(shape: Shape) -> Torus:
    """Twice the grid, so that every lag has its own place."""
    return Torus(tuple(2 * scipy.fft.next_fast_len(size, real=True) for size in shape))


def filtered_products(
    values: Array, weights: Iterable[SampledWeight], lattice: Lattice
) -> FilteredProducts:
    """Estimate the spectral means of weights that are sampled on the padded torus."""
    torus = padded_torus(values.shape[1:])
    channels = [Channel(values, torus)]
    while len(channels) < _CHANNELS:
        values = laplacian(values)
        channels.append(Channel(values, torus))
    pair_weights, usable = zip(*(channel.pair_weights() for channel in channels), strict=True)
    gain = laplacian_gain(torus)
    merits = [
        np.where(torus.spread(usable[order] | (order == 0)), channel.merit(gain), 0)
        / _LAPLACIAN_COST**order
        for order, channel in enumerate(channels)
    ]
    factors = recolouring([gain ** (2 * order) for order in range(_CHANNELS)], merits)

    estimates, products, mean_weights, coarse_weights = [], [], [], []
    for weight in weights:
        estimate, mean_weight = np.zeros((2, len(values)))
        local = np.zeros(values.shape)
        for order, channel in enumerate(channels):
            share = weight.padded * factors[order]
            if not share.any():
                continue
            kernel = torus.inverse(share) * pair_weights[order]
            total, centred = channel.quadratic_form(kernel)
            estimate += total
            local += centred
            if order == 0:
                mean_weight = (kernel * channel.pairs).sum(axis=torus.axes)
        estimates.append(estimate)
        mean_weights.append(mean_weight)
        products.append(lattice.sum_cells(local))
        coarse_weights.append(weight.unpadded)

    carriers = tuple(
        Carrier(channel.periodogram(), _unpadded(factor).copy())
        for channel, factor in zip(channels, factors, strict=True)
    )
    gaussian = GaussianModel(
        torus=Torus(tuple(size // 2 for size in torus.shape)),
        spectrum=np.asarray(sum(carrier.spectrum * carrier.recolouring for carrier in carriers)),
        carriers=carriers,
        mask_power=channels[0].mask_power(),
        cells=channels[0].cells.astype(float),
        weights=np.stack(coarse_weights),
        differenced=np.zeros(len(estimates), bool),
    )
    return FilteredProducts(
        np.stack(estimates, 1),
        np.stack(products, 1),
        np.stack(mean_weights, 1),
        ~usable[0],
        gaussian,
    )


def _unpadded(spectrum: Array) -> Array:
    return spectrum[:, *(slice(None, None, 2),) * (spectrum.ndim - 1)]
