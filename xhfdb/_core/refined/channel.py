"""One filtered version of a field with gaps, and quadratic forms in it."""

import numpy as np

from xhfdb._core.arrays import Array
from xhfdb._core.caching import cached_property
from xhfdb._core.refined.products import split_missing
from xhfdb._core.refined.whitening import Torus, squared_modulus


class Channel:
    """A batch of slices on a torus that is large enough for the lags in use not to wrap round."""

    def __init__(self, values: Array, torus: Torus) -> None:
        self.torus = torus
        self.values, valid = split_missing(values)
        self.valid = np.ones((1, *values.shape[1:]), bool) if valid is None else valid
        self.cells = np.maximum(np.count_nonzero(self.valid, axis=torus.axes), 1)

    @cached_property
    def pairs(self) -> Array:
        """The number of valid pairs at each lag."""
        return np.round(self.torus.inverse(squared_modulus(self._mask_transform)))

    @cached_property
    def covariance(self) -> Array:
        """The mean product at each lag."""
        sums = self.torus.inverse(squared_modulus(self._transform))
        sums /= np.maximum(self.pairs, 1)
        return sums

    def quadratic_form(self, kernel: Array) -> tuple[Array, Array]:
        """Σ kernel(s − t)·W(s)·W(t) for an even kernel, and each cell's centred part in it."""
        products = self.values * self._convolve(kernel, self._transform)
        # A cell beside a gap has fewer partners, and so another expectation.
        expected = self.valid * self._convolve(kernel * self.covariance, self._mask_transform)
        return products.sum(axis=self.torus.axes), products - expected

    @cached_property
    def _transform(self) -> Array:
        return self.torus.forward(self.values)

    @cached_property
    def _mask_transform(self) -> Array:
        return self.torus.forward(self.valid)

    def _convolve(self, kernel: Array, transform: Array) -> Array:
        spectrum = self.torus.forward(kernel).real * transform
        return self.torus.inverse_corner(spectrum, self.values.shape[1:])
