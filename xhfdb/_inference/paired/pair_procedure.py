"""Any quantities of two fields, and of their product, from the procedure for one field."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from xhfdb._inference.evidence import Evidence
from xhfdb._inference.paired.folding import fold_rows
from xhfdb._inference.quantities import Quantities
from xhfdb._inference.refined.gathering import Settings, refined_procedure
from xhfdb._numerics.arrays import Array
from xhfdb._numerics.procedure import Batch, Procedure
from xhfdb._numerics.status import Status

# The second field is brought to the first's scale by a power of this, which adds no rounding.
_SCALE_STEP = 16.0


class PairProcedure(Procedure[Evidence]):
    """Evidence on the first field's quantities, then the second's, and with 3 ``fields`` both's.

    A quantity is a quadratic form Q, so that of both is (Q(a) + Q(c·b) − Q(a − c·b)) / 2c.
    """

    def __init__(
        self, quantities: Quantities, settings: Settings, *, needs_both_to_vary: bool
    ) -> None:
        self.fields, self.inner = settings.fields, refined_procedure(quantities, settings)
        self.work_like(self.inner)
        self.needs_both_to_vary = needs_both_to_vary
        self.patches_need_detrending |= self.fields == 3
        # Small batches fit the cache, but each has a fixed cost. That rules out thirds, and for
        # pooling, which has little work for each slice, halves too.
        self.work_per_slice = 1 if settings.estimates_only else 2
        self.slice_bytes_per_cell *= self.fields
        self.patch_bytes_per_cell *= self.fields
        self.scale: Array = np.ones(1)

    def given_spans(self, spans: Array) -> "PairProcedure":
        first, second = spans.reshape(2, -1)
        steps = np.round(np.log(first / second) / np.log(_SCALE_STEP))
        scaled = copy.copy(self)
        scaled.scale = _SCALE_STEP ** np.where(np.isfinite(steps), steps, 0)
        return scaled

    def summarise_patch(self, values: Array, region: tuple[slice, ...]) -> Any:
        return self.inner.summarise_patch(self._rows(values), region), self.scale

    def merge(self, summaries: Sequence[Any]) -> Any:
        return self.inner.merge([summary for summary, _ in summaries]), summaries[0][1]

    def summarise_slices(self, values: Array) -> Any:
        return self.inner.summarise_slices(self._rows(values)), self.scale

    def finish(self, patches: Any, slices: Any, batch: Batch) -> Evidence:
        count, scale = len(batch.positions), (patches or slices)[1]
        status = np.tile(batch.joint_status, self.fields)
        rows = Batch(np.resize(batch.n_valid, status.shape), status, np.arange(len(status)))
        found = self.inner.finish(patches and patches[0], slices and slices[0], rows)
        evidence = fold_rows(found, self.fields, batch.status == Status.CONSTANT)
        if self.fields == 2:
            return evidence
        size = found.values.shape[1]
        mixing = np.tile(np.eye(3), (count, 1, 1))
        mixing[:, 2] = np.stack([1 / scale, scale, -1 / scale], axis=-1) / 2
        # Beside a field that does not vary, only rounding would be left.
        mixing[batch.joint_status == Status.CONSTANT, 2] = 0
        crossed = evidence.combine(np.kron(mixing, np.eye(size)))
        positive = np.broadcast_to(crossed.positive, crossed.values.shape)
        positive = positive & (np.arange(3 * size) < 2 * size)
        return replace(crossed, support=_with_pairs(crossed, evidence), positive=positive)

    def _rows(self, values: Array) -> Array:
        if self.fields == 2:
            return values
        first, second = values.reshape(2, -1, *values.shape[1:])
        return np.concatenate([values, first - (self.scale * second.T).T])


def _with_pairs(crossed: Evidence, rows: Evidence) -> Any:
    assert crossed.support is not None
    assert rows.support is not None
    return replace(crossed.support, pairs=rows.support.pairs)
