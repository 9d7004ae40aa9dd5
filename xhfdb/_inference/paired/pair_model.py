"""The Gaussian part of a statistic that combines the same quantity of several fields.

The fields' own parts cannot be added, since what they share cancels or doubles. But their
periodograms can be combined as the quantities are. The size of that combination shows which waves
carry the error, and so how much of it lies beyond a block. Its scale is left to the first blocks.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from xhfdb._inference.refined.bands.tier_results import Allowance, TierModel
from xhfdb._inference.refined.domain import Domain
from xhfdb._inference.refined.gaussian_model import Carrier, GaussianModel, GaussianMoments
from xhfdb._inference.refined.refined_evidence import GaussianPart
from xhfdb._numerics.arrays import Array
from xhfdb._numerics.block_sums import block_moments

# Blocks are taken to see at least this share of a variance.
_LEAST_SEEN = 0.1
# The relative variance of the size of a normal variable; and a least one, to scale a mask by.
_NOISE_OF_SIZE, _LEAST_NOISE = np.pi / 2 - 1, 1e-6
_VALUES_AT_ONCE = 2**17


@dataclass(frozen=True)
class PairMoments(GaussianMoments):
    """Moments at the scale of the first blocks, and two variances that blocks had no part in."""

    if_independent: Array
    #: That of a ratio. The combined periodogram's expectation is then zero, so it is all noise.
    if_cancelling: Array


@dataclass(frozen=True)
class PairModel:
    """Stands in for a `GaussianModel`, whose terms are the folded statistics."""

    parts: tuple[GaussianPart, ...]  # on the rows
    mean_error: Array  # (rows, statistics of a row)
    products: Array  # folded
    domain: Domain

    def moments(self, coefficients: Array, blocks: Array) -> PairMoments:
        """As `GaussianModel.moments`."""
        factors, quantities = self._separate(coefficients)
        apart, together, third = np.zeros((3, *quantities.shape[:2]))
        seen = np.zeros((*apart.shape, len(blocks)))
        point_seen = np.ones(seen.shape)
        for model, side, on_terms in self._spectra(quantities):
            for index in np.flatnonzero(on_terms.any(axis=(0, 2))):
                own, row = factors[:, :, index], on_terms[:, index, None]
                mixed = _mixed(model, own)
                weight = model.weight(row[:, 0])
                noise = _noise(mixed, weight)
                # A model reads its noise from the peak of this.
                mask_power = mixed.mask_power * mixed.torus.spread(noise / mixed.noise)
                shape = replace(mixed, mask_power=mask_power).moments(row, blocks / side)
                variance = shape.variance[:, 0]
                # The tiers are weighed as they would be in independent fields.
                size = (own**2 * _own_variances(model, mixed, weight)).sum(axis=0)
                gain = np.where(variance > 0, size / variance, 0)
                apart[:, index] += size
                together[:, index] += variance * (1 + noise) / mixed.noise
                seen[:, index] += gain[:, None] * shape.seen[:, 0]
                third[:, index] += gain**1.5 * shape.third_cumulant[:, 0]
                point_seen[:, index] = np.minimum(point_seen[:, index], shape.point_seen[:, 0])
        apart += self._allowances(factors, quantities)
        scale = self._scale(coefficients, blocks, apart, seen)
        scaled = scale * apart, scale[..., None] * seen, scale**1.5 * third
        return PairMoments(*scaled, point_seen, apart, together)

    def covariance(self, coefficients: Array) -> Array:
        """As `GaussianModel.covariance`."""
        factors, quantities = self._separate(coefficients)
        total = np.zeros((*quantities.shape[:2], quantities.shape[1]))
        for model, side, on_terms in self._spectra(quantities):
            spectra = model.spectrum * np.sqrt(model.torus.multiplicity())
            spectra = spectra.reshape(*factors.shape[:2], -1).swapaxes(0, 1)
            terms = model.weights.reshape(len(model.weights), -1)
            step = max(_VALUES_AT_ONCE // factors[0].size, 64)
            for start in range(0, terms.shape[1], step):
                part = slice(start, start + step)
                weighted = (on_terms @ terms[:, part]) * (
                    np.moveaxis(factors, 0, 2) @ spectra[..., part]
                )
                total += weighted @ weighted.mT * (side**2 / np.prod(model.torus.shape))
        return total

    def _separate(self, coefficients: Array) -> tuple[Array, Array]:
        """(fields, slices, combinations) factors, and (slices, combinations, quantities) weights.

        Their product is the coefficients, since every statistic asks the same of each field.
        """
        count, size = len(self.products), self.mean_error.shape[1]
        by_field = np.broadcast_to(coefficients, (count, *coefficients.shape[1:]))
        by_field = np.moveaxis(by_field.reshape(count, coefficients.shape[1], -1, size), 2, 0)
        sizes = np.abs(by_field).max(axis=-1, keepdims=True)
        largest = np.take_along_axis(by_field, sizes.argmax(axis=0)[None], axis=0)[0]
        quantities = largest / np.maximum(sizes.max(axis=0), np.finfo(float).tiny)
        norms = np.maximum(np.vecdot(quantities, quantities), 1)
        return np.vecdot(by_field, quantities) / norms, quantities

    def _spectra(self, quantities: Array) -> Iterator[tuple[GaussianModel, int, Array]]:
        """Each model of the rows, the side of its cells, and the coefficients on its terms."""
        for part in self.parts:
            on_terms = quantities @ part.coefficients
            if isinstance(part.model, TierModel):
                yield _finite(part.model.model), part.model.side, on_terms
            elif not isinstance(part.model, Allowance):
                yield _finite(part.model), 1, on_terms

    def _allowances(self, factors: Array, quantities: Array) -> Array:
        """The variance that no spectrum holds."""

        def by_field(by_row: Array) -> Array:
            return np.nan_to_num(by_row).reshape(*factors.shape[:2], -1, 1)

        added = np.square(quantities @ by_field(self.mean_error))
        for part in self.parts:
            if isinstance(part.model, Allowance):
                added += np.square(quantities @ part.coefficients) @ by_field(part.model.variances)
        return np.asarray((factors**2 * added[..., 0]).sum(axis=0))

    def _scale(self, coefficients: Array, blocks: Array, variance: Array, seen: Array) -> Array:
        """What the first blocks see of the combined products, over what the model expects."""
        count, statistics, *lattice = self.products.shape
        sizes = self.domain.block_sizes
        first = sizes.full[0]
        combined = coefficients @ self.products.reshape(count, statistics, -1)
        found = block_moments(combined.reshape(count, -1, *lattice), sizes.sides[first, None])[0]
        hidden = self.domain.centring[:, first, None]
        among_blocks = (blocks == sizes.cells[first]).all(axis=1).argmax()
        expected = np.maximum(seen[..., among_blocks] - hidden * variance, _LEAST_SEEN * variance)
        return np.where(expected > 0, found[..., 0] / expected, 0)


def _finite(model: GaussianModel) -> GaussianModel:
    """A field that does not vary has no spectrum, which must not spoil the other's."""
    if np.isfinite(model.spectrum.sum()):
        return model
    carriers = tuple(Carrier(*map(np.nan_to_num, vars(own).values())) for own in model.carriers)
    return replace(model, spectrum=np.nan_to_num(model.spectrum), carriers=carriers)


def _mixed(model: GaussianModel, factors: Array) -> GaussianModel:
    """The model whose spectra are the size of the fields' own, times (fields, slices) factors."""
    count = factors.shape[1]

    def mix(spectra: Array) -> Array:
        by_field = spectra.reshape(*factors.shape, -1).swapaxes(0, 1)
        return np.abs(factors.T[:, None] @ by_field).reshape(count, *spectra.shape[1:])

    def first(shared: Array | float) -> Array | float:
        by_row = isinstance(shared, np.ndarray) and shared.ndim > len(model.torus.shape)
        return np.asarray(shared)[:count] if by_row else shared

    spectrum = mix(model.spectrum)
    carriers = tuple(
        Carrier(
            spectrum if own.spectrum is model.spectrum else mix(own.spectrum),
            first(own.recolouring),
        )
        for own in model.carriers
    )
    return replace(
        model,
        spectrum=spectrum,
        carriers=carriers,
        mask_power=model.mask_power[:count],
        cells=model.cells[:count],
    )


def _noise(mixed: GaussianModel, weight: Array) -> Array:
    """The relative variance of the mixed spectrum's ordinates, where the weight lies.

    Ordinates two steps apart show it, but count a steep spectrum as noise too. It is at most that
    of the size of pure noise, which falls from Laplace's to Gauss's as patches are averaged.
    """
    here, there = mixed.spectrum[..., :-2], mixed.spectrum[..., 2:]
    both = np.abs(weight[..., :-2] * weight[..., 2:])
    alike = (both * here * there).sum(axis=mixed.torus.axes)
    apart = (both * np.square(here - there)).sum(axis=mixed.torus.axes) / 2
    most = _NOISE_OF_SIZE + (1 - _NOISE_OF_SIZE) * mixed.noise
    return np.asarray(np.maximum(np.fmin(apart / alike, most), _LEAST_NOISE))


def _own_variances(model: GaussianModel, mixed: GaussianModel, weight: Array) -> Array:
    """(fields, slices): that of one quantity of each field by itself."""
    weighted = model.spectrum.reshape(-1, *mixed.spectrum.shape) * weight
    return np.asarray(2 * model.torus.mean(weighted * weighted) / ((1 + mixed.noise) * mixed.cells))
