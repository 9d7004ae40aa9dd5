"""What the local products would do on a Gaussian field with the observed spectrum.

Blocks cannot see dependence that reaches beyond them. Under the Gaussian model the whole
autocovariance of the products is known from the spectrum, and so is the share that blocks miss.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from xhfdb._numerics.arrays import Array, Shape
from xhfdb._numerics.torus import Torus

_FREQUENCIES_AT_ONCE = 4096


@dataclass(frozen=True)
class GaussianMoments:
    """Arrays of (slices, statistics); ``seen`` and ``point_seen`` add an axis of block sizes."""

    variance: Array
    seen: Array  # the part of the variance that blocks see
    third_cumulant: Array
    point_seen: Array  # the share that blocks see of the variance due to one extreme cell

    def __add__(self, other: "GaussianMoments") -> "GaussianMoments":
        return GaussianMoments(
            self.variance + other.variance,
            self.seen + other.seen,
            self.third_cumulant + other.third_cumulant,
            np.minimum(self.point_seen, other.point_seen),
        )


@dataclass(frozen=True)
class Carrier:
    """A channel whose values multiply their own filtered values to form the local products."""

    spectrum: Array
    recolouring: Array | float


@dataclass(frozen=True)
class GaussianModel:
    """A spectrum, and the weight of each term, on the half grid of a torus."""

    torus: Torus
    spectrum: Array  # (slices, ...), with the variance as its mean
    carriers: tuple[Carrier, ...]
    mask_power: Array  # (slices or 1, ...), summed over patches
    cells: Array  # (slices or 1,)
    weights: Array  # (terms, ...)
    differenced: Array  # (terms,): formed from squared differences

    @property
    def noise(self) -> Array:
        """One over the number of patches: the relative variance of an averaged ordinate."""
        return np.asarray(self.mask_power[self.torus.origin] / self.cells**2)

    def moments(self, coefficients: Array, blocks: Array) -> GaussianMoments:
        """Moments of the statistics ``coefficients @ terms``, for block sides given in cells."""
        torus = self.torus
        on_lags, on_frequencies = bartlett_windows(torus, blocks)
        mask_peak, noise = self.mask_power[torus.origin], self.noise
        mask_seen = windowed_sums(self.mask_power, on_frequencies) / mask_peak[:, None]
        # Functions of the lag are even, so half the lags stand for all.
        rows = Torus(torus.shape[:1]).multiplicity()
        on_lags = [on_lags[0][: len(rows)] * rows[:, None], *on_lags[1:]]
        covariances = [torus.inverse_even(carrier.spectrum) for carrier in self.carriers]
        squared = torus.forward_even(covariances[0] ** 2) if self.differenced.any() else None

        variance, seen, third, point_seen = [], [], [], []
        for row in np.moveaxis(coefficients, 1, 0):
            weight = self.weight(row)
            weighted = weight * self.spectrum
            filtered = torus.inverse_even(weighted)
            lagged = filtered * filtered
            for carrier, covariance in zip(self.carriers, covariances, strict=True):
                twice = weight * weighted
                twice *= carrier.recolouring
                lagged += covariance * torus.inverse_even(twice)
            products = windowed_sums(lagged, on_lags)
            point = np.ones((1, len(blocks)))
            if squared is not None:
                # Squared differences are products less a divergence, which blocks do not sum.
                divergence = self.weight(row * self.differenced)
                change = torus.forward_even(covariances[0] * filtered)
                change *= -4
                change += divergence * squared
                change *= divergence
                products += windowed_sums(change, on_frequencies) / 2
                point = windowed_sums(self._point_response(row) ** 2, on_frequencies)
            power = weighted * weighted
            total = 2 * torus.mean(power) / (1 + noise)
            products -= (total * noise)[:, None] * mask_seen
            variance.append(total / self.cells)
            seen.append(products / self.cells[:, None])
            cubes = torus.mean(power * weighted) / ((1 + noise) * (1 + 2 * noise))
            third.append(8 * cubes / self.cells**2)
            point_seen.append(np.broadcast_to(point, products.shape))
        parts = (variance, seen, third, point_seen)
        return GaussianMoments(*(np.stack(part, axis=1) for part in parts))

    def weight(self, row: Array) -> Array:
        """The weight with these coefficients on the terms, of which most are often zero."""
        used = np.flatnonzero(row.any(axis=0))
        if len(used) == 1:
            if (row[:, used[0]] == 1).all():
                return self.weights[used[0]][None]
            return self.torus.spread(row[:, used[0]]) * self.weights[used[0]]
        return np.tensordot(row, self.weights, 1)

    def _point_response(self, row: Array) -> Array:
        """The transform of an extreme cell's products: half stay on it, half go to partners."""
        size = np.abs(row)
        shares = size * self.differenced / np.maximum(size.sum(axis=1, keepdims=True), 1e-300)
        return 1 - self.weight(shares) / 2

    def covariance(self, coefficients: Array) -> Array:
        """The covariance matrix of the statistics, up to a factor per slice."""
        root = np.abs(self.spectrum) * np.sqrt(self.torus.multiplicity())
        root, terms = root.reshape(len(root), 1, -1), self.weights.reshape(len(self.weights), -1)
        total = np.zeros(1)
        for start in range(0, terms.shape[1], _FREQUENCIES_AT_ONCE):
            part = slice(start, start + _FREQUENCIES_AT_ONCE)
            weighted = (coefficients @ terms[:, part]) * root[..., part]
            total = total + weighted @ weighted.swapaxes(1, 2)
        return total / np.prod(self.torus.shape)


def bartlett_windows(torus: Torus, blocks: Array) -> tuple[list[Array], list[Array]]:
    """Per axis, the blocks' windows as weights on (lags, sizes) and on (frequencies, sizes)."""
    return _cached_windows(torus, tuple(map(tuple, blocks.T.tolist())))


@lru_cache(maxsize=8)
def _cached_windows(
    torus: Torus, sides_by_axis: tuple[Shape, ...]
) -> tuple[list[Array], list[Array]]:
    windows = []
    for size, sides in zip(torus.shape, sides_by_axis, strict=True):
        lag = np.abs(np.fft.fftfreq(size, 1 / size))
        windows.append(np.maximum(0, 1 - lag[:, None] / np.array(sides)))
    spectra = [np.fft.fft(window, axis=0).real / len(window) for window in windows]
    multiplicity = torus.multiplicity()
    spectra[-1] = spectra[-1][: len(multiplicity)] * multiplicity[:, None]
    return windows, spectra


def windowed_sums(values: Array, windows: list[Array]) -> Array:
    """Sum over the grid's axes under each block's window; the sizes become the last axis."""
    total = values @ windows[-1]
    for window in reversed(windows[:-1]):
        total = (total * window).sum(axis=-2)
    return total
