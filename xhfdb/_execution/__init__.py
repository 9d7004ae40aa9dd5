"""One way to run a core procedure over slices and tiles, in memory or on Dask."""

from xhfdb._execution.dispatch import run
from xhfdb._execution.job import Job, Output

__all__ = ["Job", "Output", "run"]
