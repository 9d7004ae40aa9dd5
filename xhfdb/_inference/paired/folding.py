"""Turn evidence on the rows of several fields into evidence on the slices that they share."""

from dataclasses import fields as dataclass_fields
from dataclasses import replace
from typing import Any

import numpy as np

from xhfdb._inference.evidence import Evidence, Support
from xhfdb._inference.paired.pair_evidence import PairEvidence
from xhfdb._inference.paired.pair_model import PairModel
from xhfdb._inference.pooled.pooled_evidence import PooledEvidence
from xhfdb._inference.refined.refined_evidence import GaussianPart, RefinedEvidence
from xhfdb._numerics.arrays import Array
from xhfdb._numerics.status import NO_RESULT


def fold_rows(evidence: Evidence, fields: int, constant: Array) -> Evidence:
    """From ``fields`` groups of rows, the statistics of each group in turn.

    Those of a ``constant`` row are exactly zero.
    """
    shape = evidence.values.shape
    count = shape[0] // fields
    blank = np.zeros(shape, bool)
    blank[: 2 * count] = constant[:, None]
    # The difference of two equal fields is constant too, though no survey has said so.
    blank[2 * count :] |= ~np.isfinite(evidence.values[2 * count :])

    def fold(array: Any, *, zeroed: bool = True) -> Array:
        array = np.broadcast_to(array, shape + np.shape(array)[2:])
        if zeroed and blank.any():
            array = np.where(blank.T, 0, array.T).T
        return np.concatenate(np.split(array, fields), axis=1)

    def is_by_statistic(own: Any) -> bool:
        return isinstance(own, np.ndarray) and own.shape[:2] in (shape, (1, shape[1]))

    changes: dict[str, Any] = {
        part.name: fold(own, zeroed=own.dtype.kind == "f" and part.name != "concentration")
        for part in dataclass_fields(evidence)
        if is_by_statistic(own := getattr(evidence, part.name))
    }
    status = np.broadcast_to(evidence.status, shape).copy()
    status[2 * count :] = 0
    status[blank] &= int(NO_RESULT)
    changes |= {
        "status": fold(status, zeroed=False),
        "positive": fold(evidence.positive, zeroed=False),
        "n_valid": evidence.n_valid[:count],
        "n_slices": np.atleast_1d(evidence.n_slices)[:count],
    }
    if (support := evidence.support) is not None:
        totals = {name: total[:count] for name, total in support.totals.items()}
        pairs = np.broadcast_to(support.pairs, shape)[:count]
        changes["support"] = Support(np.tile(pairs, fields), totals, fold(support.bias))
    if isinstance(evidence, PooledEvidence):
        changes["ranks"] = evidence.ranks[:count]
    if isinstance(evidence, RefinedEvidence):
        whole = evidence.domain
        trial = None if whole.trial is None else whole.trial.reshape(fields, -1).max(axis=0)
        domain = replace(whole, cells=whole.cells[:count], trial=trial)
        mean_error = np.nan_to_num(np.broadcast_to(evidence.mean_error, shape))
        model: Any = PairModel(evidence.gaussian, mean_error, changes["products"], domain)
        part = GaussianPart(model, np.eye(fields * shape[1])[None])
        # The model holds the error of the mean, and the few degrees of freedom that of a slope.
        changes |= {"domain": domain, "mean_error": 0.0, "wave_error": 0.0}
        changes["gaussian"] = (part,) if evidence.gaussian else ()
        kept = {own.name: getattr(evidence, own.name) for own in dataclass_fields(RefinedEvidence)}
        return PairEvidence(**kept | changes)
    if type(evidence) is Evidence:
        return _Estimates(**vars(evidence) | changes)
    return replace(evidence, **changes)


class _Estimates(Evidence):
    """Estimates without their errors, which can still be combined."""

    def combine(self, matrix: Array, estimate: Array | None = None) -> Evidence:
        return replace(self, **self._combined(matrix, estimate))
