"""The stages of a job on one batch of slices. Memory and Dask differ only in how they call them."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from xhfdb._core.arrays import Array, Shape
from xhfdb._core.caching import cached_property
from xhfdb._core.procedure import Batch
from xhfdb._core.status import NO_RESULT, Status
from xhfdb._core.trend import Survey, Trend, largest_magnitude, merge_surveys, survey_region
from xhfdb._execution import regions
from xhfdb._execution.job import Job, Output
from xhfdb._execution.memory import keep_freed_memory
from xhfdb._execution.regions import Region

# Smaller batches keep threads waiting for the interpreter; larger ones fall out of the cache.
BATCH_CELLS = 2**18
# Summaries are joined this many at a time, which bounds the memory that they take.
FAN_IN = 4


@dataclass(frozen=True)
class Layout:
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
    tiles: Any = None
    slices: Any = None


@dataclass(frozen=True)
class Stages:
    """A job fixed to a field."""

    job: Job[Any]
    layout: Layout

    @cached_property
    def tiles(self) -> list[Region]:
        """The procedure's tiles, in row-major order."""
        tiling = self.job.procedure.tiling
        return [] if tiling is None else regions.between(tiling.edges)

    @property
    def halo(self) -> tuple[int, ...]:
        """The cells that a tile needs on both sides."""
        tiling = self.job.procedure.tiling
        return () if tiling is None else tiling.halo

    @property
    def needs_whole_slices(self) -> bool:
        """Whether the procedure works on whole slices."""
        return self.job.procedure.slice_bytes_per_cell > 0

    @property
    def tiles_need_trend(self) -> bool:
        """Whether tiles are detrended. Summaries that ignore the mean still see a slope."""
        procedure = self.job.procedure
        return procedure.tiles_need_detrending or procedure.degree > 0

    @property
    def surveys_first(self) -> bool:
        """Whether the survey is a pass of its own, not a by-product of the work on tiles."""
        return self.tiles_need_trend or self.needs_whole_slices or not self.tiles

    @property
    def batch_size(self) -> int:
        """The slices to work on together."""
        cells = self.layout.cells
        if self.tiles and not self.needs_whole_slices:
            cells = max(map(regions.size, self.tiles))
        return max(1, BATCH_CELLS // max(cells, self.layout.output_cells))

    def run(
        self, raw: Any, positions: Array, advance: Callable[[float], None] | None = None
    ) -> dict[str, Array]:
        """All the stages in turn. ``advance`` hears of the slices done, also in fractions."""
        grid = regions.whole(self.layout.shape)
        window = Window(raw, grid, self.layout.decode)
        if self.needs_whole_slices or len(self.tiles) == 1:
            window = Window(window.read(grid), grid, np.asarray)
        found, trend = [], None
        if self.surveys_first:
            found.append(self.survey(window))
            trend = self.trend(found[0])
        step = len(positions) / max(1, len(self.tiles) + self.needs_whole_slices)
        tick = partial(advance, step) if advance else lambda: None
        if self.tiles:
            found.append(self.summarise_tiles(window, self.tiles, trend, tick))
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
    def summarise_tiles(
        self,
        window: Window,
        tiles: Iterable[Region],
        trend: Trend | None,
        tick: Callable[[], None] = lambda: None,
    ) -> Findings:
        """Summarise consecutive tiles and join them. Without a trend, survey them too."""
        pending: list[Findings] = []
        for tile in tiles:
            if len(pending) == FAN_IN:
                pending = [self.merge(*pending)]
            pending.append(self._summarise_tile(window, tile, trend))
            tick()
        return self.merge(*pending)

    @np.errstate(all="ignore")
    def summarise_slices(self, window: Window, trend: Trend) -> Findings:
        """Summarise whole slices."""
        values = trend.subtract_from(window.read(window.region), regions.origin(window.region))
        residual = None if self.tiles else self._largest_residual(values)
        slices = self.job.procedure.summarise_slices(values)
        return Findings(largest_residual=residual, slices=slices)

    @np.errstate(all="ignore")
    def merge(self, *found: Findings) -> Findings:
        """Join findings that come in row-major order."""
        tiles = [part.tiles for part in found if part.tiles is not None]
        return _gather(found, self.job.procedure.merge(tiles) if tiles else None)

    @np.errstate(all="ignore")
    def finish(self, positions: Array, *found: Findings) -> dict[str, Array]:
        """The outputs, from the complete findings of each stage."""
        total = _gather(found, next((p.tiles for p in found if p.tiles is not None), None))
        assert total.survey is not None
        extremes = total.survey.extremes
        status = extremes.status(total.largest_residual, self.layout.precision)
        batch = Batch(total.survey.count, status, positions)
        report = self.job.report(self.job.procedure.finish(total.tiles, total.slices, batch))
        outputs = self.layout.allocate(len(positions))
        for name, output in outputs.items():
            output[...] = report[name]
        if (outlier := extremes.has_outlier()).any():
            flags = outputs["status"].T
            flags[outlier & (flags & NO_RESULT == 0)] |= int(Status.OUTLIER)
        if status.any():
            discard(outputs, status)
        return outputs

    def _summarise_tile(self, window: Window, tile: Region, trend: Trend | None) -> Findings:
        reach = regions.widen(tile, self.halo)
        values = window.read(reach)
        own = (slice(None), *regions.within(tile, reach))
        survey = None
        if trend is None:
            survey = survey_region(values[own], regions.origin(tile), 0)
        elif self.tiles_need_trend:
            values = trend.subtract_from(values, regions.origin(reach))
        summary = self.job.procedure.summarise_tile(values, tile)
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


def _gather(found: Sequence[Findings], tiles: Any) -> Findings:
    surveys = [part.survey for part in found if part.survey is not None]
    residuals = [part.largest_residual for part in found if part.largest_residual is not None]
    return Findings(
        merge_surveys(surveys) if surveys else None,
        np.fmax.reduce(residuals) if residuals else None,
        tiles,
        next((part.slices for part in found if part.slices is not None), None),
    )
