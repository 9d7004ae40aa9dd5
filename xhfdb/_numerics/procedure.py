"""How the core describes work, so that one executor can run it in memory or on Dask.

Every array of values has the shape (slices, *grid), is float64, and holds NaN where a cell is
missing. A procedure must not write to it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from xhfdb._numerics.arrays import Array
from xhfdb._numerics.status import Status

Outcome = TypeVar("Outcome", covariant=True)


@dataclass(frozen=True)
class Patching:
    """Patches fixed by the grid's shape, so that results cannot depend on the user's chunks.

    A periodic axis is not cut and has no halo, so that a procedure can wrap it round.
    """

    edges: tuple[tuple[int, ...], ...]  # per axis, from 0 to the axis length
    halo: tuple[int, ...]  # cells added on both sides; NaN beyond the grid


@dataclass(frozen=True)
class Batch:
    """What the executor knows of the slices that are worked on together.

    A run on two fields has twice as many rows of values as slices: all those of the first field,
    then all those of the second. ``n_valid`` and ``status`` follow the rows.
    """

    n_valid: Array
    status: Array  # EMPTY, CONSTANT or OUT_OF_RANGE
    positions: Array  # (slices,): flat index of each slice, the same for any chunking
    outlier: Array | bool = False  # (slices,)
    needs_both_to_vary: bool = True

    @property
    def joint_status(self) -> Array:
        """(slices,): the flags of either field."""
        status = self.status.reshape(-1, len(self.positions))
        if not self.needs_both_to_vary:
            status = np.where((status == Status.CONSTANT) & (status == 0).any(axis=0), 0, status)
        return np.bitwise_or.reduce(status, axis=0)


class Procedure(Generic[Outcome]):
    """Work on a batch of slices: by patches that merge, on whole slices, or both.

    Empty and constant slices are passed like any other. Their numbers are discarded, but they
    must raise nothing. The executor silences NumPy's floating-point warnings.
    """

    #: Degree of the polynomial trend to remove: 0, 1 or 2.
    degree: int = 0
    #: None if the procedure has no work on patches.
    patching: Patching | None = None
    #: False if the patches' summaries ignore the mean, which spares a pass over the data.
    patches_need_detrending: bool = True
    #: Peak memory of ``summarise_slices`` per cell; 0 if the procedure never needs a whole slice.
    slice_bytes_per_cell: int = 0
    #: Peak memory of ``summarise_patch`` per cell of a patch and its halo, beyond the values given.
    patch_bytes_per_cell: int = 0
    #: So many slices' worth of work is done for each, so that fewer fit in the cache at once.
    work_per_slice: int = 1
    #: False if a pair of fields has a result where just one of them is constant.
    needs_both_to_vary: bool = True

    def work_like(self, other: "Procedure[Any]") -> None:
        """Ask the executor for the same passes as another procedure, which this one wraps."""
        for name in Procedure.__annotations__:
            setattr(self, name, getattr(other, name))

    def given_spans(self, spans: Array) -> "Procedure[Outcome]":
        """The procedure for detrended rows whose values had these ranges over the whole grid."""
        return self

    def summarise_patch(self, values: Array, region: tuple[slice, ...]) -> Any:
        """Reduce one patch, given with its halo; ``region`` is its place without the halo."""
        raise NotImplementedError

    def merge(self, summaries: Sequence[Any]) -> Any:
        """Join summaries of patches, or earlier joins, into one. They come in row-major order."""
        raise NotImplementedError

    def summarise_slices(self, values: Array) -> Any:
        """Reduce whole detrended slices."""
        raise NotImplementedError

    def finish(self, patches: Any, slices: Any, batch: Batch) -> Outcome:
        """The outcome, from the merged patches and the slices' summary (None where unused)."""
        raise NotImplementedError
