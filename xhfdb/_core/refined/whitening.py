"""A spectrum free of leakage, blended from the field and its differences.

Edges and gaps leak a share of a field's variance to every frequency, which swamps the weak end
of a steep spectrum. Differencing moves the problem to the other end. So each frequency is taken
from the version of the field, the *channel*, in which it stands out most.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import scipy

from xhfdb._core.arrays import Array, Shape, along, trailing

# A channel is not used where its prominence is under this share of the best one's.
_RUNNER_UP = 0.3


@dataclass(frozen=True)
class Torus:
    """The Fourier grid of real transforms of a given shape."""

    shape: Shape

    @property
    def axes(self) -> tuple[int, ...]:
        """The grid's axes, counted from the end."""
        return tuple(range(-len(self.shape), 0))

    @property
    def origin(self) -> Any:
        """The index of the zero frequency, or of the zero lag."""
        return trailing((0,) * len(self.shape))

    def forward(self, values: Array) -> Array:
        """The transform of zero-padded values."""
        return scipy.fft.rfftn(values, self.shape, axes=self.axes)

    def inverse(self, spectrum: Array) -> Array:
        """The inverse of ``forward``."""
        return scipy.fft.irfftn(spectrum, self.shape, axes=self.axes)

    def inverse_corner(self, spectrum: Array, shape: Shape) -> Array:
        """The first ``shape`` cells of ``inverse``, for less work. It destroys ``spectrum``."""
        for axis, size in zip(self.axes[:-1], shape, strict=False):
            spectrum = scipy.fft.ifft(spectrum, axis=axis, overwrite_x=True)[
                along(axis, slice(size))
            ]
        return scipy.fft.irfft(spectrum, self.shape[-1])[..., : shape[-1]]

    def power(self, values: Array) -> Array:
        """The squared modulus of ``forward``."""
        return squared_modulus(self.forward(values))

    def frequencies(self) -> list[Array]:
        """Angular frequencies of the half grid, one broadcastable array per axis."""
        lines = [2 * np.pi * np.fft.fftfreq(size) for size in self.shape]
        lines[-1] = lines[-1][: self.shape[-1] // 2 + 1]
        return list(np.meshgrid(*lines, indexing="ij", sparse=True))

    def multiplicity(self) -> Array:
        """How many frequencies of the full grid each column of the half grid stands for."""
        return _multiplicity(self.shape[-1])

    def mean(self, spectrum: Array) -> Array:
        """The mean over the full grid of an even function given on the half grid."""
        columns = spectrum.sum(axis=self.axes[:-1])
        return columns @ self.multiplicity() / np.prod(self.shape)

    def spread(self, per_slice: Array) -> Array:
        """Append the axes that let an array broadcast against spectra."""
        return per_slice[..., *(None,) * len(self.shape)]


@lru_cache(maxsize=32)
def _multiplicity(length: int) -> Array:
    column = np.arange(length // 2 + 1)
    return np.where((column == 0) | (2 * column == length), 1.0, 2.0)


def squared_modulus(transform: Array) -> Array:
    """|transform|², without the square root that ``abs`` would take."""
    power = np.square(transform.real)
    power += np.square(transform.imag)
    return power


def laplacian_gain(torus: Torus) -> Array:
    """Σ (2 − 2 cos ω) over the axes: the power that first differences pass at each frequency."""
    return np.asarray(sum(4 * np.sin(omega / 2) ** 2 for omega in torus.frequencies()))


def laplacian(values: Array) -> Array:
    """Minus the discrete Laplacian of (slices, *grid); NaN wherever a neighbour is missing."""
    ndim = values.ndim - 1
    inner = [slice(1, -1)] * ndim
    result = np.full_like(values, np.nan)
    total = 2 * ndim * values[:, *inner]
    for axis in range(ndim):
        for side in (slice(None, -2), slice(2, None)):
            total -= values[:, *inner[:axis], side, *inner[axis + 1 :]]
    result[:, *inner] = total
    return result


def recolouring(gains: Sequence[Array], merits: Sequence[Array]) -> list[Array]:
    """Factors that turn the channels' spectra into their shares of the field's spectrum.

    ``gains`` holds the power that each channel's filter passes, the field itself coming first.
    A channel's prominence at a frequency is its gain times its merit there: one over its leakage.
    """
    prominence = [gain * merit for gain, merit in zip(gains, merits, strict=True)]
    threshold = _RUNNER_UP * np.maximum.reduce(np.broadcast_arrays(*prominence))
    shares = [np.square(np.maximum(value / threshold - 1, 0)) for value in prominence]
    total = sum(shares)
    for share, gain in zip(shares, gains, strict=True):
        share /= total
        share /= np.where(gain > 0, gain, np.inf)
    return shares


@dataclass(frozen=True)
class TilePower:
    """Periodograms summed over tiles; arrays are (slices or 1, ...) and add up when merged."""

    field: Array
    differences: Array  # summed over the axes
    mask: Array
    cells: Array
    pairs: Array  # neighbouring pairs, averaged over the axes

    def __add__(self, other: "TilePower") -> "TilePower":
        return TilePower(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def spectrum(self, torus: Torus, between_tiles: Array) -> Array:
        """The blended spectrum, scaled so that its mean is the variance.

        ``between_tiles`` is the sum of squares that centring each tile on its own took away.
        """
        field = self.field / torus.spread(self.cells)
        field[torus.origin] += between_tiles / self.cells * np.prod(torus.shape)
        differences = self.differences / torus.spread(np.maximum(self.pairs, 1))
        merits = [
            1 / torus.mean(field),
            np.nan_to_num(np.sqrt(self.pairs / self.cells) / torus.mean(differences), posinf=0),
        ]
        factors = recolouring([np.ones(1), laplacian_gain(torus)], list(map(torus.spread, merits)))
        return factors[0] * field + factors[1] * differences


def tile_power(centred: Array, valid: Array | None, torus: Torus) -> TilePower:
    """The periodograms of one zero-filled, centred tile and of its first differences."""
    shape = centred.shape[1:]
    differences = np.zeros(1)
    pairs = np.zeros(1)
    for axis in torus.axes:
        steps = np.diff(centred, axis=axis)
        if valid is None:
            pairs = pairs + steps[0].size
        else:
            paired = valid[along(axis, slice(1, None))] & valid[along(axis, slice(-1))]
            steps *= paired
            pairs = pairs + np.count_nonzero(paired, axis=torus.axes)
        differences = differences + torus.power(steps)
    if valid is None:
        mask, cells = _box_power(shape, torus), np.array([float(np.prod(shape))])
    else:
        mask, cells = torus.power(valid), np.count_nonzero(valid, axis=torus.axes).astype(float)
    return TilePower(torus.power(centred), differences, mask, cells, pairs / len(shape))


@lru_cache(maxsize=8)
def _box_power(shape: Shape, torus: Torus) -> Array:
    return torus.power(np.ones((1, *shape)))
