"""The hybrid variance: the Gaussian part from the spectrum, the remainder from blocks."""

from dataclasses import dataclass

import numpy as np

from xhfdb._inference.refined import tuning
from xhfdb._inference.refined.domain import Domain
from xhfdb._inference.refined.gaussian_model import GaussianMoments
from xhfdb._numerics.arrays import Array
from xhfdb._numerics.block_sums import block_moments


@dataclass(frozen=True)
class Spread:
    """How each statistic varies; arrays are (slices, statistics)."""

    variance: Array
    gaussian_variance: Array
    degrees_of_freedom: Array
    contrast_freedom: Array  # the degrees of freedom of a contrast
    block_skewness: Array
    full_skewness: Array  # with an allowance for what blocks cannot see
    size: Array  # the block, as a row of the sides that were tried
    seen_share: Array  # of the variance; the rest is dependence between blocks
    long_range: Array

    @property
    def gaussian_share(self) -> Array:
        """The share of the variance that a Gaussian field with this spectrum would have."""
        return np.clip(self.gaussian_variance / self.variance, 0, 1)


@dataclass(frozen=True)
class Allowances:
    """What neither blocks nor the spectrum see; arrays broadcast to (slices, statistics)."""

    of_mean: Array  # the variance that the uncertain mean adds
    of_wave: Array  # and that which a chance slope adds
    is_ratio: Array | bool
    least_share: float  # of the Gaussian variance, under which no variance falls


def hybrid_spread(
    products: Array,
    gaussian: GaussianMoments,
    domain: Domain,
    centring: Array,
    allowances: Allowances,
) -> Spread:
    """Choose a block for each statistic, and combine the two parts of its variance there.

    ``centring`` is (slices or 1, statistics or 1, sizes): the share that it hides from blocks.
    """
    block_sizes = domain.block_sizes
    blocks, cubes = block_moments(products, block_sizes.sides)
    by_size = (blocks, gaussian.seen, gaussian.point_seen, centring)
    plain = _hybrid(gaussian.variance, *(part[..., block_sizes.full] for part in by_size))
    extrapolated = _hybrid(gaussian.variance, *(block_sizes.extrapolate(part) for part in by_size))
    floor = np.maximum(
        tuning.LOWEST_EXTRAPOLATION * plain, tuning.LEAST_OF_BLOCKS * blocks[..., block_sizes.full]
    )
    total = np.maximum(extrapolated, floor)
    trial = _choose_trial(total <= tuning.SETTLED * plain, centring, domain)
    size = block_sizes.full[trial]

    variance, added = pick(total, trial), allowances.of_mean + allowances.of_wave
    gaussian_variance = gaussian.variance + added
    whole = np.maximum(variance + added, allowances.least_share * gaussian_variance)
    gaussian_skewness = _ratio(gaussian.third_cumulant, gaussian.variance**1.5)
    block_skewness = _ratio(pick(cubes, size), pick(blocks, size) ** 1.5)
    seen = np.clip(_ratio(pick(gaussian.seen, size), gaussian.variance), 0, 1)
    hidden, even = pick(centring, size), pick(domain.centring[:, None], size)
    # Extreme cells drive a contrast and its variance alike, so of the noise that an even field's
    # variance has, only the Gaussian share lengthens the tails of their ratio.
    gaussian_share = np.fmax(np.minimum(gaussian_variance / whole, 1), 1e-3)
    freedom, contrast_freedom = (
        np.maximum(1 / (_window_energy(products.ndim - 2) * noise), tuning.FEWEST_DEGREES)
        for noise in (hidden, hidden - even * (1 - gaussian_share))
    )
    unseen = gaussian_variance - seen * gaussian.variance
    few_frequencies = np.abs(gaussian_skewness) > tuning.FEW_FREQUENCIES
    usual = np.where(allowances.is_ratio, tuning.UNCERTAIN_MEAN_OF_RATIO, tuning.UNCERTAIN_MEAN)
    tolerated = np.where(few_frequencies, tuning.NOTABLE_MEAN, usual)
    return Spread(
        variance=whole,
        gaussian_variance=gaussian_variance,
        degrees_of_freedom=freedom,
        contrast_freedom=contrast_freedom,
        block_skewness=block_skewness,
        full_skewness=block_skewness + tuning.MISSED_SKEWNESS * gaussian_skewness * (1 - seen**2),
        size=size,
        seen_share=1 - _ratio(unseen, np.maximum(whole, gaussian_variance)),
        long_range=(allowances.of_mean > tolerated * variance)
        | (even > tuning.LARGEST_CENTRING)
        | (hidden > tuning.SINGLE_PIECE),
    )


def _choose_trial(settled: Array, centring: Array, domain: Domain) -> Array:
    if domain.trial is not None:
        return np.broadcast_to(domain.trial[:, None], settled.shape[:-1])
    full = domain.block_sizes.full
    allowed = centring[..., full] <= tuning.LARGEST_CENTRING
    if not domain.first_is_spare:
        return first_settled(settled, allowed)
    hidden, even = centring[..., full[1]], domain.centring[:, None, full[1]]
    crowded = hidden > np.maximum(tuning.CROWDED_CENTRING, tuning.UNEVEN_ENERGY * even)
    usual = 1 + first_settled(settled[..., 1:], allowed[..., 1:])
    return np.where(crowded, first_settled(settled, allowed), usual)


def first_settled(settled: Array, allowed: Array) -> Array:
    """Along the last axis, the first settled trial; failing that, the last allowed one."""
    last = np.maximum(np.count_nonzero(allowed, axis=-1) - 1, 0)
    first = np.where(settled.any(axis=-1), settled.argmax(axis=-1), settled.shape[-1])
    return np.minimum(first, last)


def _hybrid(gaussian: Array, blocks: Array, seen: Array, point_seen: Array, hidden: Array) -> Array:
    gaussian = gaussian[..., None]
    remainder = blocks - (seen - hidden * gaussian)
    # An excess comes from single extreme cells, whose pairs may reach beyond the block.
    share_seen = np.where(remainder > 0, np.minimum(point_seen, 1), 1) - hidden
    return gaussian + remainder / np.maximum(share_seen, tuning.LEAST_SEEN)


def _window_energy(ndim: int) -> float:
    """Σ w² of the extrapolated Bartlett window, per cell of the block."""
    return 4 * (2 / 3) ** ndim + (1 / 3) ** ndim - 4 * (5 / 12) ** ndim


def pick(values: Array, index: Array) -> Array:
    """From values by block size or trial (last axis), each statistic's own."""
    values = np.broadcast_to(values, (*index.shape, values.shape[-1]))
    return np.take_along_axis(values, index[..., None], axis=-1)[..., 0]


def _ratio(numerator: Array, denominator: Array) -> Array:
    return numerator / np.where(denominator > 0, denominator, np.inf)
