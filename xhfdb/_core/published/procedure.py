"""The published methods as procedures: a whole-slice spectrum, and blocks by tiles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from xhfdb._core.arrays import Array, Shape
from xhfdb._core.caching import cached_property
from xhfdb._core.periodogram import half_power
from xhfdb._core.procedure import Batch, Procedure
from xhfdb._core.published.block_choice import DATA_RULES, square_moments
from xhfdb._core.published.blocks import BlockMoments, Blocks, BlockSums, merge_sums
from xhfdb._core.published.evidence import BootstrapEvidence, Estimates, SubsamplingEvidence
from xhfdb._core.published.laws import ExactLaw, Law, Resampling
from xhfdb._core.published.ordinates import Ordinates
from xhfdb._core.smoothing import smooth_periodogram
from xhfdb._core.status import Status
from xhfdb._core.weight import GridWeight

Result = TypeVar("Result", bound=Estimates, covariant=True)

_BYTES_PER_CELL = 64
_BYTES_PER_CELL_AND_STATISTIC = 24


@dataclass(frozen=True)
class Findings:
    """Everything that a method may draw on; what it did not ask for is None."""

    estimates: Estimates
    ordinates: Ordinates
    positions: Array
    spectrum: Any
    blocks: BlockMoments | None


class Method(Protocol[Result]):
    """What tells the published methods apart."""

    def summarise_spectrum(self, power: Array, shape: Shape, ordinates: Ordinates) -> Any:
        """Keep what the method needs of the slices' half spectra."""

    def conclude(self, findings: Findings) -> Result:
        """Build the method's evidence."""


class EstimateOnly:
    """The spectral means, with no uncertainty."""

    def summarise_spectrum(self, power: Array, shape: Shape, ordinates: Ordinates) -> None:
        return None

    def conclude(self, findings: Findings) -> Estimates:
        return findings.estimates


class Subsampling(EstimateOnly):
    """The blocks alone."""

    def conclude(self, findings: Findings) -> SubsamplingEvidence:
        assert findings.blocks is not None
        return SubsamplingEvidence(**vars(findings.estimates), blocks=findings.blocks)


@dataclass(frozen=True)
class Bootstrap:
    """The wild bootstrap; with blocks, the hybrid bootstrap."""

    bandwidth: tuple[float, ...]
    kernel: str
    bias_correction: bool
    resampling: Resampling | None

    def summarise_spectrum(self, power: Array, shape: Shape, ordinates: Ordinates) -> Array:
        return ordinates.select(smooth_periodogram(power, shape, self.bandwidth, self.kernel))

    def conclude(self, findings: Findings) -> BootstrapEvidence:
        estimates, blocks = findings.estimates, findings.blocks
        gaussian = findings.ordinates.independent_covariance(findings.spectrum**2)
        fourth_order, bias = np.zeros_like(gaussian), np.zeros_like(estimates.estimate)
        sides = np.full((len(gaussian), len(estimates.shape)), np.nan)
        if blocks is not None:
            cells = math.prod(estimates.shape)
            fourth_order, sides = blocks.fourth_order / cells, blocks.sides
            if self.bias_correction:
                scale = np.sqrt(sides.prod(axis=1, keepdims=True) / cells)
                bias = scale * (blocks.mean - estimates.estimate)
        return BootstrapEvidence(
            **vars(estimates),
            law=self._law(findings),
            gaussian=gaussian,
            fourth_order=fourth_order,
            bias=bias,
            sides=sides,
        )

    def _law(self, findings: Findings) -> Law:
        ordinates, density = findings.ordinates, findings.spectrum
        if self.resampling is not None:
            return self.resampling.draw(ordinates, density, findings.positions)
        return ExactLaw(
            ordinates, density, np.tile(np.eye(len(ordinates.psi)), (len(density), 1, 1))
        )


class PublishedProcedure(Procedure[Result], Generic[Result]):
    """A method that uses no blocks; the base of those that do."""

    def __init__(
        self, method: Method[Result], weights: Sequence[GridWeight], shape: Shape, degree: int
    ) -> None:
        self.method, self.weights, self.shape, self.degree = method, weights, shape, degree
        self.slice_bytes_per_cell = _BYTES_PER_CELL + _BYTES_PER_CELL_AND_STATISTIC * len(weights)

    @cached_property
    def ordinates(self) -> Ordinates:
        """As large as a slice, so it is made where the work is done, not put in a task graph."""
        return Ordinates.of(self.weights, self.shape)

    def summarise_slices(self, values: Array) -> Any:
        power = half_power(values)
        estimate = self.ordinates.spectral_means(self.ordinates.select(power))
        return estimate, self.method.summarise_spectrum(power, self.shape, self.ordinates)

    def finish(self, tiles: Any, slices: Any, batch: Batch) -> Result:
        return self.conclude(slices, None, batch)

    def conclude(self, summary: Any, blocks: BlockMoments | None, batch: Batch) -> Result:
        """Apply the method to this class's summary of the slices and to the blocks' moments."""
        estimate, spectrum = summary
        status = complete_grid_status(batch, self.shape)[:, None]
        estimate = np.where(status, np.nan, estimate)
        status = np.broadcast_to(status, estimate.shape)
        if blocks is not None:
            # An estimate of exactly zero comes from a weight that is zero everywhere.
            caution = blocks.too_small & (status == 0) & (estimate != 0)
            status = np.where(caution, Status.SMALL_BLOCK, status)
        estimates = Estimates(estimate, status, batch.n_valid, self.shape)
        findings = Findings(estimates, self.ordinates, batch.positions, spectrum, blocks)
        return self.method.conclude(findings)


class FixedBlockProcedure(PublishedProcedure[Result]):
    """A method with one block size for all slices, so that tiles can share the blocks out."""

    tiles_need_detrending = False

    def __init__(
        self, method: Method[Result], weights: Sequence[GridWeight], degree: int, blocks: Blocks
    ) -> None:
        super().__init__(method, weights, blocks.shape, degree)
        self.blocks = blocks
        self.tiling = blocks.tiling

    def summarise_tile(self, values: Array, region: tuple[slice, ...]) -> BlockSums:
        return self.blocks.summarise_tile(values, region)

    def merge(self, summaries: Sequence[BlockSums]) -> BlockSums:
        return merge_sums(summaries)

    def finish(self, tiles: BlockSums, slices: Any, batch: Batch) -> Result:
        return self.conclude(slices, self.blocks.moments(tiles), batch)


class ChosenBlockProcedure(PublishedProcedure[Result]):
    """A method whose block is chosen from each slice by one of ``DATA_RULES``."""

    def __init__(
        self,
        method: Method[Result],
        weights: Sequence[GridWeight],
        shape: Shape,
        degree: int,
        *,
        rule: str,
        stride: Shape,
        keep_statistics: bool,
    ) -> None:
        super().__init__(method, weights, shape, degree)
        self.slice_bytes_per_cell *= 2
        self.rule, self.stride, self.keep_statistics = rule, stride, keep_statistics

    def summarise_slices(self, values: Array) -> Any:
        sides = DATA_RULES[self.rule](values, self.weights, self.stride)
        groups = [np.flatnonzero(sides == side) for side in np.unique(sides)]
        parts = [self._moments(values[group], int(sides[group[0]])) for group in groups]
        order = np.argsort(np.concatenate(groups))
        return super().summarise_slices(values), BlockMoments.gather(parts, order)

    def finish(self, tiles: None, slices: Any, batch: Batch) -> Result:
        summary, blocks = slices
        return self.conclude(summary, blocks, batch)

    def _moments(self, values: Array, side: int) -> BlockMoments:
        return square_moments(
            values, self.weights, side, self.stride, keep_statistics=self.keep_statistics
        )


def complete_grid_status(batch: Batch, shape: Shape) -> Array:
    """The batch's status, with GAPS for the slices that are neither complete nor flagged."""
    gaps = (batch.n_valid < math.prod(shape)) & (batch.status == 0)
    return np.where(gaps, Status.GAPS, batch.status)
