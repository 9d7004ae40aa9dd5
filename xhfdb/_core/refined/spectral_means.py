"""The refined method for any list of weights."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from xhfdb._core.arrays import Array, Lag, Shape
from xhfdb._core.caching import cached_property
from xhfdb._core.procedure import Batch, Procedure
from xhfdb._core.refined.evidence import GaussianPart, RefinedEvidence, join_evidence
from xhfdb._core.refined.filtered import FilteredProducts, filtered_products, padded_torus
from xhfdb._core.refined.lattice import BlockChoice
from xhfdb._core.refined.procedure import FieldFacts, LagProcedure, Summary
from xhfdb._core.refined.products import Term
from xhfdb._core.refined.sampling import SampledWeight, WeightFunction, as_lag_sum, sample_weight
from xhfdb._core.status import Status
from xhfdb._core.weight import GridWeight

# Measured peak of ``filtered_products``, which holds several arrays of twice the grid's sides.
_FILTER_BYTES_PER_PADDED_CELL = 110
_BYTES_PER_WEIGHT_AND_PADDED_CELL = 7

# The rung that a block rule chose, and the products of the weight functions.
_Slices: TypeAlias = tuple[Array | None, FilteredProducts | None]


class SpectralMeansProcedure(Procedure[RefinedEvidence]):
    """Lag sums are worked tile by tile; weight functions need whole slices."""

    def __init__(
        self,
        weights: Sequence[GridWeight],
        shape: Shape,
        *,
        degree: int,
        block: BlockChoice | None = None,
    ) -> None:
        weights = [as_lag_sum(weight, shape) for weight in weights]
        keys: dict[tuple[Lag, bool], int] = {}
        entries = []
        for row, weight in enumerate(weights):
            for differenced, lags in ((False, weight.covariances), (True, weight.semivariances)):
                for lag, coefficient in lags.items():
                    entries.append(
                        (row, keys.setdefault((lag, differenced), len(keys)), coefficient)
                    )
        self.functions: list[WeightFunction] = []
        for row, weight in enumerate(weights):
            if weight.function is not None:
                entries.append((row, len(keys) + len(self.functions), 1.0))
                self.functions.append(weight.function)
        self.matrix = np.zeros((len(weights), len(keys) + len(self.functions)))
        for row, column, coefficient in entries:
            self.matrix[row, column] += coefficient

        terms = [Term((lag,), differenced) for lag, differenced in keys]
        self.lags = LagProcedure(terms, shape, degree=degree, block=block)
        self.degree = degree
        self.tiling = self.lags.tiling
        self.tiles_need_detrending = self.lags.tiles_need_detrending
        self.slice_bytes_per_cell = self.lags.slice_bytes_per_cell
        if self.functions:
            sampled = _BYTES_PER_WEIGHT_AND_PADDED_CELL * len(self.functions)
            self.slice_bytes_per_cell += (_FILTER_BYTES_PER_PADDED_CELL + sampled) * 2 ** len(shape)

    def summarise_tile(self, values: Array, region: tuple[slice, ...]) -> Summary:
        return self.lags.summarise_tile(values, region)

    def merge(self, summaries: Sequence[Summary]) -> Summary:
        return self.lags.merge(summaries)

    def summarise_slices(self, values: Array) -> _Slices:
        rung = self.lags.summarise_slices(values)
        if not self.functions:
            return rung, None
        return rung, filtered_products(values, self._sampled_weights, self.lags.lattice)

    @cached_property
    def _sampled_weights(self) -> list[SampledWeight]:
        torus = padded_torus(self.lags.shape)
        return [sample_weight(function, torus) for function in self.functions]

    def finish(self, tiles: Summary, slices: _Slices | None, batch: Batch) -> RefinedEvidence:
        rung, filtered = slices or (None, None)
        facts = self.lags.field_facts(tiles, rung, batch)
        parts = []
        if self.lags.terms:
            parts.append(self.lags.lag_terms(tiles, facts).evidence())
        if filtered is not None:
            parts.append(self._filtered_evidence(filtered, facts))
        return join_evidence(parts).combine(self.matrix)

    def _filtered_evidence(self, filtered: FilteredProducts, facts: FieldFacts) -> RefinedEvidence:
        lost = filtered.mean_weight * facts.level.variance_removed(self.degree)[:, None]
        status = facts.status | np.where(filtered.sparse, Status.TOO_SPARSE, 0)
        return RefinedEvidence(
            values=filtered.estimate + lost,
            status=status[:, None] | np.where(filtered.unresolved, Status.LONG_RANGE, 0),
            n_valid=facts.n_valid,
            products=filtered.products,
            gaussian=(GaussianPart(filtered.gaussian, np.eye(len(self.functions))[None]),),
            domain=facts.domain,
            level_error=lost * facts.level.relative_error(self.degree),
        )
