"""Pair two pooled fields slice by slice, so that what they share cancels on any two grids."""

import math

import numpy as np

from xhfdb._inference.evidence import Evidence
from xhfdb._inference.pooled.pooled_evidence import PooledEvidence
from xhfdb._inference.pooled.series import ranks_by_turns
from xhfdb._inference.student import StudentErrors
from xhfdb._numerics.arrays import Array, Shape


def slice_residuals(evidence: Evidence, length: int) -> tuple[Array, Array]:
    """(pools, length, statistics): each slice's part in the errors, or 0 if it is empty.

    Beside it, their (pools, statistics) concentration, which is NaN for a pool of one slice.
    """
    count, size = evidence.values.shape
    placed = np.zeros((count, length, size))
    # One slice's zonal spectrum is pooled too, but over its rows.
    if not isinstance(evidence, PooledEvidence) or np.max(evidence.n_slices) == 1:
        return placed, np.full((count, size), np.nan)
    own = evidence.combine(np.eye(size), np.zeros((count, size)))
    np.put_along_axis(placed, own.ranks[:, 0, :, None], own.residuals.mT, axis=1)
    return placed, own.concentration


def errors_by_slice(
    residuals: Array, concentration: Array, shape: Shape, apart: StudentErrors
) -> StudentErrors:
    """From combined `slice_residuals` of slices in this shape; ``apart`` where there are none."""
    length, known = math.prod(shape), np.asarray(np.isfinite(concentration).any(axis=1))[:, None]
    ranks = np.array(ranks_by_turns(np.unravel_index(np.arange(length), shape), shape))
    zeros = np.zeros(concentration.shape)
    evidence = PooledEvidence(
        values=zeros,
        status=apart.status,
        n_valid=np.zeros(len(zeros)),
        symmetric=True,
        residuals=np.nan_to_num(residuals.mT, posinf=0, neginf=0),
        shares=None,
        concentration=concentration,
        bias=zeros,
        ranks=np.broadcast_to(ranks, (len(zeros), *ranks.shape)),
        grid_ndim=2,
    )
    together = StudentErrors.of(evidence)
    covariance = np.where(known[..., None], together.covariance, apart.covariance)
    return StudentErrors(covariance, np.where(known, together.freedom, apart.freedom), apart.status)
