"""The channels of one piece of a tier: their sums at each lag, and their filtered values.

Functions of the lag are even, so they are kept for the lags from 0 along y only.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from xhfdb._numerics.arrays import Array
from xhfdb._numerics.caching import cached_property
from xhfdb._numerics.torus import Torus, squared_modulus


def ground_laplacian(values: Array, stencil: Array | None) -> Array:
    """Minus the Laplacian of (slices, rows, columns), without the outermost cells.

    ``stencil`` holds the weights of each row that is left, as in `Tier.stencil`.
    """
    middle = values[:, 1:-1, 1:-1]
    total = values[:, 1:-1, :-2] + values[:, 1:-1, 2:]
    if stencil is None:
        total += values[:, :-2, 1:-1]
        total += values[:, 2:, 1:-1]
        return np.asarray(np.subtract(4 * middle, total, out=total))
    before, after, beside = stencil[..., None]
    total *= beside
    total += before * values[:, :-2, 1:-1]
    total += after * values[:, 2:, 1:-1]
    return np.asarray(np.subtract((before + after + 2 * beside) * middle, total, out=total))


def all_lags(half: Array) -> Array:
    """An even function on the whole torus, from its rows of lags 0 to just short of half way."""
    mirrored = np.roll(half[..., :0:-1, ::-1], 1, axis=-1)
    return np.concatenate([half, np.zeros_like(half[..., :1, :]), mirrored], axis=-2)


class Layer:
    """One channel of a piece, with its rows transformed at a length that keeps lags apart."""

    def __init__(self, values: Array, weights: Array | None, reach: int) -> None:
        """``values`` hold the ``weights`` as a factor. These are a mask, shares, or None for 1."""
        self.values, self.weights, self.shape = values, weights, values.shape[1:]
        self.length = _fast_length(self.shape[1] + min(reach, self.shape[1]))

    @cached_property
    def row_transforms(self) -> Array:
        """Of the values."""
        return np.asarray(scipy.fft.rfft(self.values, self.length))

    def release_row_transforms(self) -> None:
        """Free their memory for the next layer's."""
        vars(self).pop("row_transforms", None)

    @cached_property
    def weight_transforms(self) -> Array:
        """Of the weights' rows."""
        return np.asarray(scipy.fft.rfft(self.weights, self.length))

    @cached_property
    def grouped_rows(self) -> Array:
        """`row_transforms`, as sums over pairs of rows take them."""
        return self._grouped(self.values)

    @cached_property
    def grouped_weights(self) -> Array:
        """The same of the weights."""
        return self._grouped(self.weights)

    def _grouped(self, values: Array | None) -> Array:
        from xhfdb._inference.refined.bands.row_pairs import grouped_transforms

        assert values is not None
        return grouped_transforms(values, self.length)

    @cached_property
    def lines(self) -> tuple[Array, Array] | None:
        """The valid rows and columns, if the weights are their product, as without gaps."""
        if self.weights is None:
            return np.ones(self.shape[0]), np.ones(self.shape[1])
        if self.weights.dtype != bool:
            return None
        rows, columns = self.weights.any(axis=(0, 2)), self.weights.any(axis=(0, 1))
        whole = np.count_nonzero(self.weights) == len(self.weights) * rows.sum() * columns.sum()
        return (rows.astype(float), columns.astype(float)) if whole else None

    @cached_property
    def column_pairs(self) -> Array:
        """For weights that are a product of lines, the pairs at each lag along a row."""
        assert self.lines is not None
        power = squared_modulus(scipy.fft.rfft(self.lines[1], self.length))
        return np.asarray(np.round(scipy.fft.irfft(power, self.length)))

    def row_sums(self, power: int) -> Array:
        """(slices or 1, rows): the sums of a power of the weights."""
        if self.lines is not None:
            return np.asarray(self.lines[0] * self.lines[1].sum())[None]
        assert self.weights is not None
        if self.weights.dtype == bool:
            return np.asarray(np.count_nonzero(self.weights, axis=2), float)
        return np.asarray((self.weights if power == 1 else (self.weights**2) ** 2).sum(axis=2))


class Strip:
    """Some rows of a layer, whose cells pair with any of the layer's within the lags' torus."""

    def __init__(self, layer: Layer, rows: slice, lags: Torus) -> None:
        self.layer, self.rows, self.lags = layer, rows, lags
        reach = lags.shape[0] // 2
        self.context = slice(max(rows.start - reach, 0), min(rows.stop + reach, layer.shape[0]))
        self.own = slice(rows.start - self.context.start, rows.stop - self.context.start)
        span = max(self.own.stop, self.context.stop - rows.start)
        #: One more than the longest lag along each axis that has a pair.
        self.reach = min(reach, span), min(lags.shape[1] // 2, layer.shape[1])
        self.height = _fast_length(span + self.reach[0])

    @cached_property
    def transform(self) -> Array:
        """Of the values of the strip and of the rows within reach."""
        return self._along_y(self.layer.row_transforms)

    @cached_property
    def weight_transform(self) -> Array:
        """The same of the weights."""
        return self._along_y(self.layer.weight_transforms)

    def products(self) -> Array:
        """Their sum at each lag. A pair counts half for each of its cells in the strip."""
        return self._correlate(self.layer.row_transforms, self.transform)

    def pairs(self) -> Array:
        """The same of the weights."""
        layer = self.layer
        if layer.lines is None:
            pairs = self._weight_products()
            # What rounding leaves at a lag without pairs must not count as some.
            return np.where(pairs > 1e-6, pairs, 0)
        along_x = np.zeros(self.lags.shape[1])
        _copy_lags(layer.column_pairs, along_x, self.reach[1])
        along_y = np.zeros(self.lags.shape[0] // 2)
        along_y[: self.reach[0]] = self._row_pairs(layer.lines[0])
        return along_y[None, :, None] * along_x

    def filtered(self, kernel: Array, transform: Array) -> Array:
        """The strip's rows of a convolution, in the precision of ``transform``.

        The kernels go to its slices in turn, and again from the first if they are fewer.
        """
        rows, columns = self.reach
        half = np.zeros((len(kernel), rows, self.layer.length), transform.real.dtype)
        _copy_lags(kernel[:, :rows], half, columns)
        gain = Torus((self.height, self.layer.length)).forward_even(half)
        product = gain * transform.reshape(-1, min(len(gain), len(transform)), *gain.shape[1:])
        lines = scipy.fft.ifft(product.reshape(-1, *gain.shape[1:]), axis=1, overwrite_x=True)
        lines = lines[:, self.own]
        return np.asarray(scipy.fft.irfft(lines, self.layer.length)[..., : self.layer.shape[1]])

    def _weight_products(self) -> Array:
        return self._correlate(self.layer.weight_transforms, self.weight_transform)

    def _row_pairs(self, line: Array) -> Array:
        reach = self.reach[0]
        padded = np.concatenate([np.zeros(reach), line, np.zeros(reach)])
        pairs = np.correlate(padded[self.rows.start : self.rows.stop + 2 * reach], line[self.rows])
        return (pairs[reach:-1] + pairs[reach:0:-1]) / 2

    def _along_y(self, row_transforms: Array) -> Array:
        return np.asarray(scipy.fft.fft(row_transforms[:, self.context], self.height, axis=1))

    def _correlate(self, row_transforms: Array, transform: Array) -> Array:
        if self.context == self.rows:
            power = squared_modulus(transform)
        else:
            own = np.zeros(transform.shape, complex)
            own[:, self.own] = row_transforms[:, self.rows]
            parts = scipy.fft.fft(own, axis=1, overwrite_x=True).view(float)
            parts *= transform.view(float)
            power = parts[..., ::2] + parts[..., 1::2]
        lines = scipy.fft.ihfft(power, axis=1)[:, : self.reach[0]]
        return self._on_lags(scipy.fft.irfft(lines, self.layer.length))

    def _on_lags(self, by_lag: Array) -> Array:
        sums = np.zeros((len(by_lag), self.lags.shape[0] // 2, self.lags.shape[1]))
        _copy_lags(by_lag, sums[:, : self.reach[0]], self.reach[1])
        return sums


class MiddleStrip(Strip):
    """A strip that owns the pairs whose middle lies in it, and whose metric is thus its own."""

    def products(self) -> Array:
        """Their sum at each lag."""
        return self._sum_row_pairs(self.layer.grouped_rows)

    def _weight_products(self) -> Array:
        return self._sum_row_pairs(self.layer.grouped_weights)

    def _row_pairs(self, line: Array) -> Array:
        firsts, seconds, shares = _middle_pairs(self.rows.start, self.rows.stop, self.reach[0])
        padded = np.concatenate([line, np.zeros(self.reach[0] + 1)])
        return np.asarray((padded[firsts] * padded[seconds] * shares).sum(axis=1))

    def _sum_row_pairs(self, grouped: Array) -> Array:
        from xhfdb._inference.refined.bands.row_pairs import sum_row_pairs

        lines = sum_row_pairs(grouped, self.rows.start, self.rows.stop, self.reach[0])
        length = self.layer.length
        return self._on_lags(scipy.fft.irfft(lines[..., : length // 2 + 1], length))


@lru_cache(maxsize=256)
def _middle_pairs(start: int, stop: int, reach: int) -> tuple[Array, Array, Array]:
    """(lags, pairs): the two rows of the pairs with their middle in a strip, and their shares."""
    lags = np.arange(reach)[:, None]
    firsts = np.arange(start, stop + 1) - (lags + 1) // 2
    middles = firsts + lags / 2
    return firsts, firsts + lags, np.clip(np.minimum(middles + 1 - start, stop - middles), 0, 1)


@dataclass(frozen=True, eq=False)
class LocalProducts:
    """A strip's products with its own filtered values, summed by one matrix on each side."""

    strip: Strip
    covariance: Array  # the mean product at each lag
    by_rows: Array
    by_columns: Array
    precision: Any

    def centred(self, kernel: Array) -> Array:
        """The sums of W·(kernel ∗ W), less their expectation given the weights."""
        strip, scale = self.strip, self._scale
        values, transform, by_rows, by_columns = self._scaled
        products = strip.filtered(kernel, transform)
        products *= values
        # A cell beside a gap has fewer partners, and so another expectation.
        expected = _in_turn(kernel, self.covariance)
        if strip.layer.lines is None:
            weights, weight_transform = self._weights
            products -= weights * strip.filtered(expected / scale**2, weight_transform)
            return np.asarray(by_rows @ products @ by_columns * scale**2)
        along_y, along_x = self._partners
        summed = by_rows @ products @ by_columns * scale**2
        return np.asarray(summed - along_y @ all_lags(expected) @ along_x.T)

    @cached_property
    def _scale(self) -> Array | float:
        """What brings the values near 1, since single precision has a narrow range."""
        if self.precision is np.float64:
            return 1.0
        variance = self.covariance[:, :1, :1]
        return np.where(variance > 0, np.sqrt(np.abs(variance)), 1)

    @cached_property
    def _scaled(self) -> list[Array]:
        strip = self.strip
        return [
            self._cast(strip.layer.values[:, strip.rows], scaled=True),
            self._cast(strip.transform, scaled=True),
            self.by_rows.astype(self.precision),
            self.by_columns.T.astype(self.precision),
        ]

    @cached_property
    def _weights(self) -> tuple[Array, Array]:
        strip = self.strip
        assert strip.layer.weights is not None
        return self._cast(strip.layer.weights[:, strip.rows]), self._cast(strip.weight_transform)

    def _cast(self, values: Array, *, scaled: bool = False) -> Array:
        """Double precision has a `_scale` of 1, and so needs no copy."""
        if self.precision is np.float64:
            return values
        factor = 1 / self._scale if scaled else 1.0
        kind = np.result_type(self.precision, np.complex64 if values.dtype == complex else bool)
        return np.asarray(np.multiply(values, factor, out=np.empty(values.shape, kind)))

    @cached_property
    def _partners(self) -> list[Array]:
        """Per axis, (coarse cells, lags): how many of the cells have a partner at each lag."""
        strip, found = self.strip, []
        assert strip.layer.lines is not None
        owns, sums = (strip.rows, slice(None)), (self.by_rows, self.by_columns)
        for line, own, by, size in zip(
            strip.layer.lines, owns, sums, strip.lags.shape, strict=True
        ):
            windows = sliding_window_view(np.pad(line, size // 2), size)[:-1][own]
            found.append(np.fft.ifftshift((by * line[own]) @ windows.copy(), axes=1))
        return found


def _in_turn(kernel: Array, by_slice: Array) -> Array:
    return np.reshape(kernel * by_slice.reshape(-1, *kernel.shape), by_slice.shape)


def _fast_length(least: int) -> int:
    return int(scipy.fft.next_fast_len(least, real=True))


def _copy_lags(source: Array, target: Array, reach: int) -> None:
    """Copy the lags under ``reach`` along x between tori of different lengths."""
    target[..., :reach] = source[..., :reach]
    if reach > 1:
        target[..., 1 - reach :] = source[..., 1 - reach :]
