"""How the valid cells lie in the lattice, and what that means for blocks."""

from dataclasses import dataclass
from functools import cached_property

from xhfdb._core.arrays import Array
from xhfdb._core.refined.blocks import block_moments
from xhfdb._core.refined.lattice import Ladder


@dataclass(frozen=True)
class Domain:
    """The valid cells of a batch of slices, and the blocks that are laid over them."""

    ladder: Ladder
    cells: Array  # (slices or 1, *bins)
    rung: Array | None = None  # (slices,), where a rule has already chosen the block

    @cached_property
    def shares(self) -> Array:
        """Each bin's share of the valid cells."""
        axes = tuple(range(1, self.cells.ndim))
        return self.cells / self.cells.sum(axis=axes, keepdims=True)

    @cached_property
    def centring(self) -> Array:
        """(slices or 1, sizes): the share of a variance that centring hides from each block."""
        return block_moments(self.shares, self.ladder.sides)[0]
