"""Run a job on slices, and join those that lie along some dimensions into one result each."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xhfdb._execution.eager import run_boxes
from xhfdb._execution.job import Job, Output
from xhfdb._execution.labels import label_outputs, result_coordinates
from xhfdb._execution.plan import Plan, build, make_plan
from xhfdb._execution.progress import check_progress
from xhfdb._execution.stages import SliceLayout, Stages, discard
from xhfdb._inference.evidence import Evidence
from xhfdb._inference.pooled.pooled_evidence import PooledEvidence
from xhfdb._inference.pooled.series import ranks_by_turns
from xhfdb._inference.pooled.tally import Tally
from xhfdb._numerics.arrays import Array, Shape
from xhfdb._numerics.checksum import add_checksums
from xhfdb._numerics.status import NO_RESULT, Status
from xhfdb.errors import GridError

if TYPE_CHECKING:
    from xhfdb._grid import Field

_TALLIES = {"tally": Output(dtype=object)}
# Numbers in the tallies of the pools that are concluded together.
_NUMBERS_AT_ONCE = 2**18
_FAN_IN = 8


@dataclass(frozen=True)
class PooledJob(Job[Array]):
    """A job whose outcome is a tally of each slice, and what to make of a pool of them."""

    conclude: Callable[[Evidence], Mapping[str, Array]]
    alone: Callable[[], Job[Any]]  # the job for a pool of one slice


@dataclass(frozen=True)
class Pooling:
    """The dimensions to pool. A ledger lets a caller join slices that never meet in one array."""

    dims: tuple[str, ...]
    #: If given, each run reads no data, and takes from the front of this list its tallies and the
    #: shape in which their positions are row-major (None for one line).
    given: list[tuple[Array, Shape | None]] | None = field(default=None, compare=False)
    #: If given, each run appends its tallies to this list, and reports on none.
    taken: list[Array] | None = field(default=None, compare=False)

    @property
    def has_ledger(self) -> bool:
        """Whether the caller takes or gives the tallies."""
        return self.given is not None or self.taken is not None


def name_tallies(tallies: Array) -> dict[str, Array]:
    """The report of every `PooledJob`."""
    return {"tally": tallies}


def run_pooled(
    field: Field, job: Any, outputs: Mapping[str, Output], pooling: Pooling, progress: bool | None
) -> xr.Dataset:
    """As `run`, for a `PooledJob` or a function that makes one. ``outputs`` has "n_slices"."""
    check_progress(progress)
    axes = tuple(map(field.loop_dims.index, pooling.dims))
    kept = tuple(dim for dim in field.loop_dims if dim not in pooling.dims)
    remaining = {k: coord for k, coord in field.loop_coords.items() if {*coord.dims} <= {*kept}}
    coords = result_coordinates(replace(field, loop_dims=kept, loop_coords=remaining), outputs)
    plan = make_plan(field, job, _TALLIES)
    labels = _pool_labels(plan, field.loop_shape, axes, pooling.dims)
    conclude = _Conclusion(plan, replace(plan.layout, outputs=outputs), (field.loop_shape, axes))
    if pooling.given is not None:
        tallies, shape = pooling.given.pop(0)
        conclude = replace(conclude, places=(shape, tuple(range(len(shape)))) if shape else None)
    elif hasattr(field.data, "dask") and field.data.size:
        tallies = _gather_lazily(field.data, plan, axes)
    else:
        tallies = _gather_eagerly(field.data, plan, axes, labels.shape, progress)
    if pooling.taken is not None:
        pooling.taken.append(conclude.along_one_line(np.asarray(tallies)))
        tallies = np.full(labels.shape, None)
    if isinstance(tallies, np.ndarray):
        records = conclude(tallies, labels)
    else:
        records = _conclude_lazily(conclude, tallies, labels)
    arrays = {name: records[name].copy() for name in outputs}
    return label_outputs(arrays, outputs, kept, coords)


def _pool_labels(plan: Plan, loop_shape: Shape, axes: Shape, dims: tuple[str, ...]) -> Array:
    """Each pool's job."""
    labels = plan.labels.reshape(plan.labels.shape or (1,) * len(loop_shape))
    if np.ptp(labels, axis=axes).any():
        raise GridError(
            f"The cells differ in size or direction along {dims}, so the slices there do not share "
            "their ground distances. Pool other dimensions, or regrid the slices to one grid, or "
            "pass spacing= to take all their cells as alike."
        )
    return np.broadcast_to(labels.max(axis=axes), np.delete(loop_shape, axes))


def _join(tallies: Array, axis: Shape, keepdims: bool = False, **_: Any) -> Array:
    """Join along some axes. A tile that has no job holds 0."""
    moved = np.moveaxis(tallies, axis, range(-len(axis), 0))
    joined = np.full(moved.shape[: moved.ndim - len(axis)], None)
    for index in np.ndindex(joined.shape):
        joined[index] = Tally.join([tally or None for tally in moved[*index, ...].flat])
    return np.expand_dims(joined, axis) if keepdims else joined


def _gather_eagerly(
    data: Any, plan: Plan, axes: Shape, shape: Shape, progress: bool | None
) -> Array:
    pools = np.full(shape, None)
    for box, found in run_boxes(data, plan, progress):
        place: Any = (*(span for axis, span in enumerate(box) if axis not in axes), ...)
        pools[place] = _join(np.stack([pools[place], _join(found["tally"], axes)]), (0,))
    return pools


def _gather_lazily(data: Any, plan: Plan, axes: Shape) -> Any:
    import dask.array

    from xhfdb._execution.lazy import run_lazily

    tallies = run_lazily(data, plan)["tally"]
    meta = np.zeros((0,) * (tallies.ndim - len(axes)), object)
    options: dict[str, Any] = {"dtype": object, "split_every": _FAN_IN, "name": "xhfdb_pool"}
    return dask.array.reduction(tallies, _join, _join, axes, meta=meta, **options)


def _conclude_lazily(conclude: _Conclusion, tallies: Any, labels: Array) -> Any:
    import dask.array

    meta = np.zeros((0,) * labels.ndim, conclude.dtype)
    chunked = dask.array.from_array(np.array(labels), tallies.chunks)
    return dask.array.map_blocks(conclude, tallies, chunked, meta=meta, token="xhfdb_conclude")


@dataclass(frozen=True)
class _Conclusion:
    """From pools of tallies to records that hold all the outputs of each."""

    plan: Plan
    layout: SliceLayout
    places: tuple[Shape, Shape] | None  # the looped shape, and the pooled axes in the order given

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype([(name, own.dtype, own.shape) for name, own in self.layout.outputs.items()])

    @np.errstate(all="ignore")
    def __call__(self, tallies: Array, labels: Array) -> Array:
        pools, shape = np.ravel(tallies), np.shape(tallies)
        records = np.zeros(len(pools), self.dtype)
        outputs = {name: records[name] for name in self.layout.outputs}
        counts = [0 if pool is None else len(pool.positions) for pool in pools]
        alike = defaultdict(list)
        for index, key in enumerate(zip(np.ravel(labels).tolist(), counts, strict=True)):
            alike[key].append(index)
        blank = np.zeros(len(pools), int)
        for label, keys in itertools.groupby(sorted(alike), lambda key: key[0]):
            job = build(self.plan.recipes[label]).job
            for key in keys:
                members = np.array(alike[key])
                if not isinstance(job, PooledJob):
                    blank[members] = Status.DISTORTED_GRID
                elif key[1]:
                    blank[members] = self._fill(outputs, job, pools, members)
                else:
                    blank[members] = Status.EMPTY
        discard(outputs, blank)
        outputs["n_slices"][:] = counts
        add_checksums(outputs)
        return records.reshape(shape)

    def along_one_line(self, tallies: Array) -> Array:
        """The tallies, with positions that count along the pooled dimensions alone."""
        counted = np.full(tallies.shape, None)
        for index, tally in np.ndenumerate(tallies):
            counted[index] = tally and replace(tally, positions=self._ranks(tally)[0])
        return counted

    def _fill(self, outputs: dict[str, Array], job: PooledJob, pools: Array, members: Array) -> Any:
        """Report on pools with one job and size, and return the flags that blank each."""
        first = pools[members[0]]
        step = max(1, _NUMBERS_AT_ONCE // max(first.values.size, self.layout.output_cells))
        report = self._pooled(job) if len(first.positions) > 1 else self._alone(job)
        for start in range(0, len(members), step):
            chosen = members[start : start + step]
            for name, found in report(pools[chosen]).items():
                if name in outputs:
                    outputs[name][chosen] = found
        flags = np.array([pool.status for pool in pools[members]])
        some, every = (how.reduce(flags, axis=1) for how in (np.bitwise_or, np.bitwise_and))
        status = outputs["status"][members].T
        status |= np.where(status & NO_RESULT, 0, some & Status.OUTLIER).astype(status.dtype)
        outputs["status"][members] = status.T
        unkept = [len(pool.positions) == 1 and pool.lone is None for pool in pools[members]]
        blank = some & Status.OUT_OF_RANGE | every & Status.CONSTANT
        return np.where((blank == 0) & unkept, Status.TOO_SPARSE, blank)

    def _pooled(self, job: PooledJob) -> Callable[[Array], Mapping[str, Array]]:
        def report(pools: Any) -> Mapping[str, Array]:
            ranks = np.array([self._ranks(pool) for pool in pools])
            return job.conclude(PooledEvidence.of(pools, ranks, len(self.layout.shape)))

        return report

    def _alone(self, job: PooledJob) -> Callable[[Array], Mapping[str, Array]]:
        own = {name: output for name, output in self.layout.outputs.items() if name != "n_slices"}
        layout = replace(self.layout, decode=np.asarray, outputs=own)
        return partial(_report_alone, job, layout)

    def _ranks(self, tally: Tally) -> list[Array]:
        """The slices' places, with each of the pooled dimensions as the slowest in turn."""
        if self.places is None or not self.places[1]:
            return [tally.positions]
        loop_shape, axes = self.places
        indices = np.unravel_index(tally.positions, loop_shape)
        return ranks_by_turns([indices[a] for a in axes], [loop_shape[a] for a in axes])


def _report_alone(job: PooledJob, layout: SliceLayout, pools: Array) -> Mapping[str, Array]:
    if any(pool.lone is None for pool in pools):
        return {"n_valid": np.array([pool.n_valid[0] for pool in pools])}
    stages = Stages(job.alone(), layout)
    found = [stages.run(pool.lone, pool.positions) for pool in pools]
    return {name: np.concatenate([own[name] for own in found]) for name in layout.outputs}
