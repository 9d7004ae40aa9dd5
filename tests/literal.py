"""The published formulas, transcribed one by one with no regard for speed.

Nothing here comes from the package. A weight takes one frequency per axis, in array order.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np


def indices(shape):
    """The Fourier grid without the origin; Nyquist counts as negative."""
    axes = [range(-(length // 2), length - length // 2) for length in shape]
    return [j for j in itertools.product(*axes) if any(j)]


def mirror(j, shape):
    return tuple((-step + n // 2) % n - n // 2 for step, n in zip(j, shape, strict=True))


def frequency(j, shape):
    return 2 * np.pi * (np.array(j) / shape)


def periodogram(field):
    sites = np.array(list(np.ndindex(field.shape))) + 1
    omega = np.array([frequency(j, field.shape) for j in indices(field.shape)])
    transform = np.exp(-1j * omega @ sites.T) @ field.ravel()
    return np.abs(transform) ** 2 / (2 * np.pi) ** field.ndim / field.size


def weight_values(psi, shape):
    """ψ at each frequency, and at its mirror image."""
    here = [psi(*frequency(j, shape)) for j in indices(shape)]
    there = [psi(*frequency(mirror(j, shape), shape)) for j in indices(shape)]
    return np.array(here, dtype=float), np.array(there, dtype=float)


def smoothed_periodogram(field, bandwidth, kernel="gaussian"):
    omega = np.array([frequency(j, field.shape) for j in indices(field.shape)])
    turns = 2 * np.pi * np.arange(-3, 4)
    distance = (omega[:, None, :, None] - omega[None, :, :, None] + turns) / bandwidth
    if kernel == "gaussian":
        heights = np.exp(-(distance**2) / 2)
    else:
        heights = np.clip(1 - (distance / math.sqrt(5)) ** 2, 0, None)
    weights = heights.sum(axis=-1).prod(axis=-1)
    return weights @ periodogram(field) / weights.sum(axis=1)


@dataclass
class Literal:
    estimate: float
    bootstrap_variance: float
    sigma2: float
    sigma2_first: float
    bias: float
    block_errors: np.ndarray
    loadings: np.ndarray  # of U − 1 in the bootstrap variable, one for each frequency

    @property
    def hybrid_variance(self):
        return self.bootstrap_variance + max(self.sigma2 - self.sigma2_first, 0)


def published(field, psi, block, bandwidth, kernel="gaussian", stride=1):
    """All the quantities of the method, on the scale of √n·(estimate − truth)."""
    n, b, torus = field.size, math.prod(block), (2 * np.pi) ** field.ndim
    here, there = weight_values(psi, field.shape)
    estimate = torus / n * np.sum(here * periodogram(field))
    density = smoothed_periodogram(field, bandwidth, kernel)
    bootstrap_variance = torus**2 / n * np.sum(here * (here + there) * density**2)
    loadings = math.sqrt(n) * torus / n * here * density

    corners = itertools.product(
        *(
            range(0, length - side + 1, stride)
            for length, side in zip(field.shape, block, strict=True)
        )
    )
    periodograms = np.array(
        [periodogram(field[tuple(map(slice, corner, np.add(corner, block)))]) for corner in corners]
    )
    here, there = weight_values(psi, block)
    means = torus / b * (periodograms @ here)
    errors = math.sqrt(b) * (means - means.mean())
    first = torus**2 / b * np.sum(here * (here + there) * periodograms.var(axis=0))
    bias = np.mean(math.sqrt(b) * (means - estimate))
    return Literal(estimate, bootstrap_variance, np.mean(errors**2), first, bias, errors, loadings)


def wild_draws(loadings, shape, count, generator):
    """Replicates of the wild bootstrap, for loadings of the shape (..., frequencies)."""
    multipliers = {}
    for j in indices(shape):
        image = mirror(j, shape)
        if image == j:
            multipliers[j] = generator.standard_normal(count) ** 2
        elif image in multipliers:
            multipliers[j] = multipliers[image]
        else:
            multipliers[j] = generator.standard_exponential(count)
    return loadings @ (np.array(list(multipliers.values())) - 1)
