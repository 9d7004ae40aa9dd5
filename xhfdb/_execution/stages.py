"""The stages of a job on one batch of slices. Memory and Dask differ only in how they call them."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from xhfdb._execution import regions
from xhfdb._execution.job import Job, Output
from xhfdb._execution.memory import keep_freed_memory
from xhfdb._execution.regions import Region
from xhfdb._numerics.arrays import Array, Shape
from xhfdb._numerics.caching import cached_property
from xhfdb._numerics.checksum import add_checksums
from xhfdb._numerics.procedure import Batch
from xhfdb._numerics.status import NO_RESULT, Status
from xhfdb._numerics.trend import Survey, Trend, largest_magnitude, merge_surveys, survey_region

# Smaller batches keep threads waiting for the interpreter; larger ones fall out of the cache.
BATCH_CELLS = 2**18
# Summaries are joined this many at a time, which bounds the memory that they take.
FAN_IN = 4


@dataclass(frozen=True)
class SliceLayout:
    """What every job of one call shares: how to read the slices and what to write."""

    shape: Shape
    decode: Callable[[Array], Array]
    precision: float  # relative rounding of the stored values
    outputs: Mapping[str, Output]

    @property
    def cells(self) -> int:
        """The cells of one slice."""
        return math.prod(self.shape)

    @property
    def output_cells(self) -> int:
        """The numbers that one slice gives."""
        return sum(math.prod(output.shape) for output in self.outputs.values())

    def allocate(self, slices: int) -> dict[str, Array]:
        """Uninitialised outputs."""
        return {
            name: np.empty((slices, *output.shape), output.dtype)
            for name, output in self.outputs.items()
        }

    def unflatten(self, outputs: Mapping[str, Array], loop_shape: Shape) -> dict[str, Array]:
        """Arrange the slices of each output along the looped dimensions."""
        return {
            name: array.reshape(loop_shape + array.shape[1:]) for name, array in outputs.items()
        }


@dataclass(frozen=True)
class Window:
    """The part of a batch of slices that is at hand, decoded only where it is read."""

    raw: Any  # (*slices, *extent of region); only ever sliced, so it may still be in its file
    region: Region
    decode: Callable[[Array], Array]

    def read(self, region: Region) -> Array:
        """The values (slices, *extent) of a region, NaN where it reaches beyond the window."""
        keep_freed_memory()
        inside = regions.overlap(region, self.region)
        raw = np.asarray(self.raw[..., *regions.within(inside, self.region)])
        values = self.decode(raw.reshape(-1, *regions.extent(inside)))
        if inside == region:
            return np.ascontiguousarray(values)
        padded = np.full((len(values), *regions.extent(region)), np.nan)
        padded[:, *regions.within(inside, region)] = values
        return padded


@dataclass(frozen=True)
class Findings:
    """What some of the stages found in some of the grid; None for what they did not look at."""

    survey: Survey | None = None
    largest_residual: Array | None = None
    patches: Any = None
    slices: Any = None


@dataclass(frozen=True)
class Stages:
    """A job fixed to a field."""

    job: Job[Any]
    layout: SliceLayout

    @cached_property
    def patches(self) -> list[Region]:
        """The procedure's patches, in row-major order."""
        patching = self.job.procedure.patching
        return [] if patching is None else regions.between(patching.edges)

    @property
    def halo(self) -> tuple[int, ...]:
        """The cells that a patch needs on both sides."""
        patching = self.job.procedure.patching
        return () if patching is None else patching.halo

    @property
    def needs_whole_slices(self) -> bool:
        """Whether the procedure works on whole slices."""
        return self.job.procedure.slice_bytes_per_cell > 0

    @property
    def patches_need_trend(self) -> bool:
        """Whether patches are detrended. Summaries that ignore the mean still see a slope."""
        procedure = self.job.procedure
        return procedure.patches_need_detrending or procedure.degree > 0

    @property
    def surveys_first(self) -> bool:
        """Whether the survey is a pass of its own, not a by-product of the work on patches."""
        return self.patches_need_trend or self.needs_whole_slices or not self.patches

    @property
    def batch_size(self) -> int:
        """The slices to work on together."""
        cells = self.layout.cells
        if self.patches and not self.needs_whole_slices:
            cells = max(map(regions.size, self.patches))
        cells *= self.job.procedure.work_per_slice
        return max(1, BATCH_CELLS // max(cells, self.layout.output_cells))

    def run(
        self, raw: Any, positions: Array, advance: Callable[[float], None] | None = None
    ) -> dict[str, Array]:
        """All the stages in turn. ``advance`` hears of the slices done, also in fractions."""
        grid = regions.whole(self.layout.shape)
        window = Window(raw, grid, self.layout.decode)
        if self.needs_whole_slices or len(self.patches) == 1:
            window = Window(window.read(grid), grid, np.asarray)
        found, trend = [], None
        if self.surveys_first:
            found.append(self.survey(window))
            trend = self.trend(found[0])
        step = len(positions) / max(1, len(self.patches) + self.needs_whole_slices)
        tick = partial(advance, step) if advance else lambda: None
        if self.patches:
            found.append(self.summarise_patches(window, self.patches, trend, tick))
        if self.needs_whole_slices and trend is not None:
            found.append(self.summarise_slices(window, trend))
            tick()
        return self.finish(positions, *found)

    @np.errstate(all="ignore")
    def survey(self, window: Window) -> Findings:
        """Survey a window, strip by strip."""
        degree = self.job.procedure.degree
        surveys = [
            survey_region(window.read(strip), regions.origin(strip), degree)
            for strip in regions.split(window.region, BATCH_CELLS)
        ]
        return Findings(survey=merge_surveys(surveys))

    @np.errstate(all="ignore")
    def trend(self, found: Findings) -> Trend:
        """The trend, once the whole grid is surveyed."""
        assert found.survey is not None
        return found.survey.trend()

    @np.errstate(all="ignore")
    def summarise_patches(
        self,
        window: Window,
        patches: Iterable[Region],
        trend: Trend | None,
        tick: Callable[[], None] = lambda: None,
    ) -> Findings:
        """Summarise consecutive patches and join them. Without a trend, survey them too."""
        pending: list[Findings] = []
        for patch in patches:
            if len(pending) == FAN_IN:
                pending = [self.merge(*pending)]
            pending.append(self._summarise_patch(window, patch, trend))
            tick()
        return self.merge(*pending)

    @np.errstate(all="ignore")
    def summarise_slices(self, window: Window, trend: Trend) -> Findings:
        """Summarise whole slices."""
        values = trend.subtract_from(window.read(window.region), regions.origin(window.region))
        residual = None if self.patches else self._largest_residual(values)
        slices = self.job.procedure.given_spans(trend.span).summarise_slices(values)
        return Findings(largest_residual=residual, slices=slices)

    @np.errstate(all="ignore")
    def merge(self, *found: Findings) -> Findings:
        """Join findings that come in row-major order."""
        patches = [part.patches for part in found if part.patches is not None]
        return _gather(found, self.job.procedure.merge(patches) if patches else None)

    @np.errstate(all="ignore")
    def finish(self, positions: Array, *found: Findings) -> dict[str, Array]:
        """The outputs, from the complete findings of each stage."""
        total = _gather(found, next((p.patches for p in found if p.patches is not None), None))
        assert total.survey is not None
        extremes = total.survey.extremes
        status = extremes.status(total.largest_residual, self.layout.precision)
        outlier: Any = extremes.has_outlier().reshape(-1, len(positions)).any(axis=0)
        procedure = self.job.procedure
        batch = Batch(total.survey.count, status, positions, outlier, procedure.needs_both_to_vary)
        report = self.job.report(procedure.finish(total.patches, total.slices, batch))
        outputs = self.layout.allocate(len(positions))
        for name, output in outputs.items():
            output[...] = report[name]
        if outlier.any() and "status" in outputs:
            flags = outputs["status"].T
            flags[outlier & (flags & NO_RESULT == 0)] |= int(Status.OUTLIER)
        if status.any():
            discard(outputs, batch.joint_status)
        add_checksums(outputs)
        return outputs

    def _summarise_patch(self, window: Window, patch: Region, trend: Trend | None) -> Findings:
        reach = regions.widen(patch, self.halo)
        values = window.read(reach)
        own = (slice(None), *regions.within(patch, reach))
        survey, procedure = None, self.job.procedure
        if trend is None:
            survey = survey_region(values[own], regions.origin(patch), 0)
        elif self.patches_need_trend:
            values = trend.subtract_from(values, regions.origin(reach))
            procedure = procedure.given_spans(trend.span)
        summary = procedure.summarise_patch(values, patch)
        return Findings(survey, self._largest_residual(values[own]), summary)

    def _largest_residual(self, values: Array) -> Array | None:
        # Residuals from a mean tell nothing that the survey's extremes do not.
        return largest_magnitude(values) if self.job.procedure.degree else None


def discard(outputs: Mapping[str, Array], status: Array) -> None:
    """Blank the numbers of the slices whose status is not 0, and give them that status."""
    flagged = status != 0
    for name, output in outputs.items():
        if name == "status":
            output[flagged] = status[flagged].reshape(-1, *[1] * (output.ndim - 1))
        elif output.dtype.kind in "fc":
            output[flagged] = np.nan


def _gather(found: Sequence[Findings], patches: Any) -> Findings:
    surveys = [part.survey for part in found if part.survey is not None]
    residuals = [part.largest_residual for part in found if part.largest_residual is not None]
    return Findings(
        merge_surveys(surveys) if surveys else None,
        np.fmax.reduce(residuals) if residuals else None,
        patches,
        next((part.slices for part in found if part.slices is not None), None),
    )
