"""The variances and covariance of two fields at some lags, and the error of their correlation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from xhfdb._inference.evidence import Evidence, Support
from xhfdb._inference.quantities import FEWEST_PAIRS
from xhfdb._inference.refined.domain import Domain
from xhfdb._inference.refined.lattice import BlockSizes, Lattice
from xhfdb._inference.student import StudentErrors
from xhfdb._numerics.arrays import Array, Lag, Shape, split_missing
from xhfdb._numerics.block_sums import block_moments
from xhfdb._numerics.procedure import Batch, Procedure
from xhfdb._numerics.status import Status
from xhfdb._numerics.torus import padded_torus, squared_modulus

# Sums over fewer than this share of the pairs are too noisy to be scaled up to all of them.
_FEWEST_SHARE = 0.25
# Dependence is long-range if the cells are worth fewer independent ones than this.
_FEWEST_INDEPENDENT = 10
# A correlation that shared extremes carry varies more than those in one sample show, and a sample
# that lacks them understates it. The first figure raises the variance, and the second lengthens the
# interval away from zero. Both were tuned on lognormal fields, for coverage against width.
_UNSEEN_EXTREMES, _OUTWARD_STRETCH = 2.0, 2.0
# The variance comes out too large by this times the squared correlation, on Gaussian fields.
_EXCESS_IF_RELATED = 0.2

# Patches, and in each the (6, slices, lags, *lattice) sums of 1, a, b, a², b² and a·b.
_Pieces: TypeAlias = list[tuple[tuple[slice, ...], Array]]


@dataclass(frozen=True, kw_only=True)
class CrossEvidence(Evidence):
    """At each lag the first field's variance, then likewise the second's, then the covariance."""

    #: Of the correlation at each lag, each by itself; None where only estimates were gathered.
    errors: StudentErrors | None
    #: How much further each interval reaches away from zero than toward it.
    outward: Array

    def ready_correlation_errors(self) -> tuple[StudentErrors, Array] | None:
        return None if self.errors is None else (self.errors, self.outward)


class CrossProductsProcedure(Procedure[Evidence]):
    """Pairs each cell of the first field with the cell of the second that lies a lag further on."""

    def __init__(
        self, lags: Sequence[Lag], shape: Shape, degree: int, *, estimates_only: bool
    ) -> None:
        self.lags, self.degree, self.estimates_only = lags, degree, estimates_only
        self.lattice = Lattice.for_grid(shape)
        self.halo = tuple(np.abs(lags).max(axis=0).tolist())
        self.patching = self.lattice.patching(self.halo)

    def summarise_patch(self, values: Array, region: tuple[slice, ...]) -> _Pieces:
        def moved(field: Array, lag: Lag) -> Array:
            sides = zip(self.halo, lag, region, strict=True)
            return field[:, *(slice(pad + h, pad + h + s.stop - s.start) for pad, h, s in sides)]

        first, second = np.split(values, 2)
        first, sums = moved(first, (0,) * len(region)), []
        for lag in self.lags:
            other = moved(second, lag)
            product, valid = split_missing(first * other)
            if valid is None:
                one, two, valid = first, other, np.ones((1, *first.shape[1:]), bool)
            else:
                one, two = np.where(valid, first, 0), np.where(valid, other, 0)
            parts = (valid, one, two, one * one, two * two, product)
            sums.append(np.broadcast_arrays(*(self.lattice.sum_cells(p, region) for p in parts)))
        return [(region, np.moveaxis(np.array(sums), 0, 2))]

    def merge(self, summaries: Sequence[_Pieces]) -> _Pieces:
        return [piece for summary in summaries for piece in summary]

    def finish(self, patches: _Pieces, slices: None, batch: Batch) -> Evidence:
        count, lags = len(batch.positions), len(self.lags)
        sums = np.zeros((6, count, lags, *self.lattice.coarse_shape))
        for region, part in patches:
            sums[:, :, :, *self.lattice.locate(region)] = part
        cells, *centred = _centred(sums.reshape(6, count * lags, *self.lattice.coarse_shape))
        pairs = cells.reshape(count, lags, -1).sum(axis=-1)
        moments = np.array([own.reshape(count, lags, -1).sum(axis=-1) for own in centred[2:]])
        varies = batch.status.reshape(2, count, 1) != Status.CONSTANT
        moments *= np.array([*varies, varies.all(axis=0)]) / np.maximum(pairs, 1)
        status = batch.joint_status[:, None] | np.where(pairs < FEWEST_PAIRS, Status.TOO_SPARSE, 0)
        errors, outward = None, np.ones(pairs.shape)
        if not self.estimates_only:
            domain = Domain(BlockSizes.growing(self.lattice), cells)
            variance, independent, outward = (
                own.reshape(count, lags) for own in _variance(domain, *centred)
            )
            flags = status | np.where(independent < _FEWEST_INDEPENDENT, Status.LONG_RANGE, 0)
            covariance = np.nan_to_num(variance)[..., None] * np.eye(lags)
            errors = StudentErrors(covariance, np.fmax(independent - 2, 1), flags)
        return CrossEvidence(
            values=np.concatenate(moments, axis=1),
            status=np.tile(status, 3),
            n_valid=batch.n_valid[:count],
            support=Support(np.tile(pairs, 3)),
            positive=np.arange(3 * lags) < 2 * lags,
            errors=errors,
            outward=outward,
        )


def _total(summed: Array) -> Array:
    return np.asarray(summed.sum(axis=tuple(range(1, summed.ndim)), keepdims=True))


def _centred(sums: Array) -> tuple[Array, ...]:
    """The same sums, about the means of the cells that are paired."""
    cells, one, two, first, second, both = sums
    here, there = (_total(own) / np.maximum(_total(cells), 1) for own in (one, two))
    one, two = one - here * cells, two - there * cells
    first = first - here * (2 * one + here * cells)
    second = second - there * (2 * two + there * cells)
    return cells, one, two, first, second, both - here * two - there * (one + here * cells)


def _variance(
    domain: Domain, one: Array, two: Array, first: Array, second: Array, both: Array
) -> tuple[Array, Array, Array]:
    """Of Pearson's correlation; the independent cells that give as much; the outward stretch.

    The coarse cells' means carry the long-range part, which their spectra give as for Gaussian
    fields. Blocks give what happens within the coarse cells.
    """
    cells, total = domain.cells, _total(domain.cells)
    scales = [np.sqrt(_total(own) / total) for own in (first, second)]
    one, two = one / scales[0], two / scales[1]
    correlation = _total(both) / (total * scales[0] * scales[1])
    squares = first / scales[0] ** 2 + second / scales[1] ** 2
    products = both / (scales[0] * scales[1]) - correlation * squares / 2
    filled = np.maximum(cells, 1)
    coarse = (one * two - correlation * (one * one + two * two) / 2) / filled
    coarse -= cells * _total(coarse) / total

    sizes = domain.block_sizes
    first_block = sizes.half[0]
    seen = block_moments(np.stack([products, coarse]), sizes.sides[first_block, None])[0][..., 0]
    within = (seen[0] - seen[1]) / (1 - np.minimum(domain.centring[:, first_block], 0.5))
    gaussian, at_one_cell = _gaussian_variance(cells, one, two, correlation)
    # Where both fields are strong in the same places, their products vary more.
    together = np.nan_to_num(_total(coarse * coarse).ravel() / at_one_cell, nan=1, posinf=1)
    together = np.maximum(together, 1)
    between = together * gaussian
    variance = np.maximum(between + within, np.maximum(between, seen[0]) / 2) / total.ravel() ** 2
    strength = np.abs(correlation.ravel())
    of_extremes = 1 - 1 / together
    variance *= 1 + _UNSEEN_EXTREMES * strength * of_extremes**2
    outward = 1 + _OUTWARD_STRETCH * of_extremes * np.sqrt(np.fmax(strength - strength**2, 0))
    variance *= 1 - _EXCESS_IF_RELATED * strength**2
    independent = np.fmin((1 - strength**2) ** 2 / variance + 1, 1e3 * total.ravel())
    return variance * (independent - 1) / np.maximum(independent - 2, 1), independent, outward


def _gaussian_variance(
    cells: Array, one: Array, two: Array, correlation: Array
) -> tuple[Array, Array]:
    """Of the sum of the coarse products, and the part of it that each has with itself."""
    torus = padded_torus(cells.shape[1:])
    here, there = torus.forward(one), torus.forward(two)
    powers, cross = (squared_modulus(here), squared_modulus(there)), here * there.conj()
    in_phase = cross.real - correlation * (powers[0] + powers[1]) / 2
    pairs = torus.inverse(torus.power(cells))
    most = pairs[torus.origin]
    variance = torus.mean(in_phase**2 + (1 - correlation**2) * cross.imag**2) / most
    # Long lags have fewer pairs, which the periodograms take for less covariance.
    # The noise of strongly related fields is alike, so most of one is taken out of the other.
    part = correlation**5
    left = [other - part * (2 * cross.real - part * own) for own, other in (powers, powers[::-1])]
    lagged = (torus.inverse(np.array(powers)) * torus.inverse(np.array(left))).sum(axis=0)
    restored = lagged / np.maximum(pairs / torus.spread(most), _FEWEST_SHARE)
    variance *= np.fmax(_total(restored) / _total(lagged), 1).ravel()

    first, second, both = (_total(own) for own in (one * one, two * two, one * two))
    own = first * second + both**2 - 2 * correlation * both * (first + second)
    own += correlation**2 * (first**2 + second**2 + 2 * both**2) / 2
    return variance, own.ravel() / most
