"""The variance of a mean, from the means of a few dozen groups of cells.

Blocks understate it, since centring takes away just the dependence that matters most. Instead some
shapes of covariance are weighed by their restricted likelihood, which allows for that exactly.
Their disagreement about the variance lengthens the tails.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from xhfdb._numerics.arrays import Array

_GROUPS = 90
# The prior chance that the groups are independent.
_INDEPENDENT = 0.15
# The other shapes are Matérn's of smoothness 1/2 and 5/2, with a nugget and a stretch across the
# rows. Their ranges run from the first figure times the distance between groups to the second times
# the domain's size, and their prior chance falls as the range to the third. These were tuned on
# simulated fields, for width under short ranges against coverage under long ones.
_SHORTEST, _LONGEST, _FALL = 0.25, 0.5, 0.9
_RANGES = 10
_NUGGETS = (0.003, 0.3, 0.85)
_STRETCHES = (1 / 3, 1.0, 3.0)
# Two cells of one group lie about this share of the distance between groups apart.
_WITHIN_GROUP = 0.25
# The shapes disagree most where one is far too long, so only this share lengthens the tails.
_DISAGREEMENT = 0.7
_TAIL, _BISECTIONS = 0.025, 30


@dataclass(frozen=True)
class MeanSpread:
    """Arrays of (slices,)."""

    variance: Array
    freedom: Array
    skewness: Array
    independent: Array  # how many independent groups would do as well


def group_edges(weights: Array) -> list[Array]:
    """Along each axis of the lattice, where groups start that cut up the valid region evenly."""
    filled = weights > 0
    spans = [np.flatnonzero(filled.any(axis=1 - axis))[[0, -1]] + [0, 1] for axis in range(2)]
    lengths = np.diff(spans).ravel()
    wanted = _GROUPS * lengths.prod() / np.count_nonzero(filled)
    while True:
        short = np.clip(np.round(np.sqrt(wanted * lengths.min() / lengths.max())), 1, lengths.min())
        counts = np.minimum(np.where(lengths == lengths.min(), short, wanted // short), lengths)
        edges = [
            np.linspace(span[0], span[1], int(count), endpoint=False).round().astype(int)
            for span, count in zip(spans, counts, strict=True)
        ]
        # Scattered cells fill more groups than their share of the region would.
        if np.count_nonzero(sum_groups(filled, edges)) <= 1.5 * _GROUPS:
            return edges
        wanted /= 1.3


def sum_groups(values: Array, edges: list[Array]) -> Array:
    """Sum (..., *lattice) over each group, and flatten the groups."""
    sums = np.add.reduceat(np.add.reduceat(values, edges[0], axis=-2), edges[1], axis=-1)
    return sums.reshape(*sums.shape[:-2], -1)


def mean_spread(sums: Array, weights: Array, squares: Array, places: Array) -> MeanSpread:
    """For slices with one mask, from their (slices, *lattice) weighted sums about the mean.

    ``weights`` and ``squares`` hold the sums of the cells' weights and of their squares, and
    ``places`` the (3, *lattice) positions, of which the last runs across the rows.
    """
    edges = group_edges(weights)
    total = sum_groups(weights, edges)
    used = total > 0
    total = total[used]
    means = sum_groups(sums, edges)[:, used] / total
    centres = sum_groups(places * weights, edges)[:, used] / total
    layout = np.vstack([total / total.sum(), sum_groups(squares, edges)[used] / total**2, centres])
    shares, count = layout[0], len(total) - 1
    if count < 2:
        return MeanSpread(*np.full((4, len(sums)), np.nan))
    whitening, log_weights, of_mean, of_group = _shapes(layout.tobytes())
    scale = np.abs(means).max(axis=1, keepdims=True)
    units = np.where(scale > 0, means / scale, np.eye(count + 1)[0])
    misfits = np.square(whitening @ units.T).sum(axis=1).T
    chances = scipy.special.softmax(log_weights - count / 2 * np.log(misfits), axis=1)
    logs = np.log(of_mean * misfits / count)
    typical = (chances * logs).sum(axis=1)
    independent = np.exp(chances @ np.log(of_group / of_mean))
    errors = np.exp(_DISAGREEMENT * (logs - typical[:, None]) / 2)
    parts = shares * units
    skewness = (parts**3).sum(axis=1) / np.square(parts).sum(axis=1) ** 1.5
    return MeanSpread(
        variance=np.exp(typical) * scale[:, 0] ** 2,
        freedom=_matching_freedom(chances, errors, count),
        skewness=skewness * np.sqrt(np.maximum(1 / (independent * (shares @ shares)), 1)),
        independent=independent,
    )


def _matching_freedom(chances: Array, errors: Array, count: int) -> Array:
    """Of the Student law that has the 95% limits of a mixture of relative standard errors."""
    low, high = np.log(errors.min(axis=1)), np.log(errors.max(axis=1))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        tails = scipy.special.ndtr(scipy.special.ndtri(_TAIL) * np.exp(middle)[:, None] / errors)
        short = (chances * tails).sum(axis=1) > _TAIL
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    quantile = scipy.special.stdtrit(count, _TAIL) * np.exp(np.maximum(high, 0))
    return np.asarray(scipy.special.stdtridf(_TAIL, quantile))


@lru_cache(maxsize=2)
def _shapes(layout: bytes) -> tuple[Array, Array, Array, Array]:
    """What the data leave alone, for each shape.

    They are the map from means to independent contrasts, the logarithm of the prior over that
    map's volume, and the variances of the mean and of one group.
    """
    shares, noise, *centres = np.frombuffer(layout).reshape(5, -1)
    count, nugget = len(shares), np.diag(noise / (shares @ noise))
    squares = [np.square(np.subtract.outer(own, own)) for own in centres]
    shapes, prior = [nugget], [0.0]
    for stretch in _STRETCHES:
        distance = np.sqrt(squares[0] + squares[1] + stretch**2 * squares[2])
        nearest = np.median(np.partition(distance, 1, axis=1)[:, 1])
        size = np.sqrt(6 * shares @ distance**2 @ shares / 2)
        for length in np.geomspace(_SHORTEST * nearest, _LONGEST * size, _RANGES):
            apart = np.hypot(distance, _WITHIN_GROUP * nearest) / length
            steeper = 2.5 * apart
            for one in (np.exp(-apart), (1 + steeper + steeper**2 / 3) * np.exp(-steeper)):
                shapes += [(1 - share) * one / one[0, 0] + share * nugget for share in _NUGGETS]
                prior += [(size / length) ** _FALL] * len(_NUGGETS)
    covariances = np.array(shapes)
    # Differences from the last group are free of the mean.
    contrasts = np.hstack([np.eye(count - 1), -np.ones((count - 1, 1))])
    lagged = covariances[:, :-1] - covariances[:, -1:]
    roots = np.linalg.cholesky(lagged[..., :-1] - lagged[..., -1:])
    whitening = np.array([scipy.linalg.lapack.dtrtri(root, lower=1)[0] for root in roots])
    prior[0] = sum(prior) * _INDEPENDENT / (1 - _INDEPENDENT)
    log_weights = np.log(prior) - np.log(roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
    of_group = covariances.diagonal(axis1=1, axis2=2) @ shares
    return whitening @ contrasts, log_weights, covariances @ shares @ shares, of_group
