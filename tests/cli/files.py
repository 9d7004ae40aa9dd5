"""Small input files, and a way to run the command line in this process."""

import itertools
import math
import multiprocessing
import os
import signal
from pathlib import Path

import dask.array  # noqa: F401 (workers are forked, and so import nothing anew for each run)
import numpy as np
import pandas as pd
import rasterio
import rioxarray  # noqa: F401
import xarray as xr
from click.testing import CliRunner

from xhfdb.cli import main
from xhfdb.cli.state import State


def run(*arguments, status=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def read_csv(path):
    """Python's own parser reads every digit of a number."""
    table = pd.read_csv(path)
    floats = table.select_dtypes(float).columns
    return table.assign(**pd.read_csv(path, dtype=object)[floats].map(float))


def records(*arguments, status=0):
    """Run a command and read the CSV that it writes."""
    run(*arguments, "-o", "records.csv", "--overwrite", status=status)
    return read_csv("records.csv")


def noise(shape, seed=0):
    values = np.random.default_rng(seed).standard_normal(shape)
    return values + np.roll(values, 1, -1) + 0.5 * np.roll(values, 1, -2)


def climate(seed=0, shape=(3, 24, 30), time=None, name="tas", units="K"):
    """Monthly fields with descending latitude."""
    if time is None:
        time = pd.date_range("2001-01-01", periods=shape[0], freq="MS")
    coords = {
        "time": time,
        "lat": ("lat", 12 - np.arange(shape[1], dtype="f4"), {"units": "degrees_north"}),
        "lon": ("lon", np.arange(shape[2]) * 1.0, {"units": "degrees_east"}),
    }
    return xr.Dataset({name: (tuple(coords), noise(shape, seed), {"units": units})}, coords)


def write_tiff(path, values, **profile):
    bands, height, width = values.shape
    profile = {
        "crs": "EPSG:32633",
        "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6),
        **profile,
    }
    with rasterio.open(
        path, "w", "GTiff", width, height, bands, dtype=values.dtype, **profile
    ) as f:
        f.write(values)


class WorkLog:
    """Counts, in a file, the pieces that any process has begun."""

    def __init__(self):
        self.most = math.inf
        self.clear()

    def __call__(self):
        return os.path.getsize("begun")

    def clear(self):
        Path("begun").write_text("")

    def begin(self, count):
        while self() >= self.most:
            signal.pause()
        with open("begun", "a") as log:
            log.write("." * count)


def kill_after(n_pieces, log, *arguments):
    """Run a command in a forked process, and kill it as it is about to store one more piece.

    Its worker goes no further than that piece, so a run that held pieces back would hang.
    """
    record, stored = State.record, itertools.count()

    def die_or_record(state, **line):
        if "piece" in line and next(stored) == n_pieces:
            os.kill(os.getpid(), signal.SIGKILL)
        record(state, **line)

    def doomed():
        log.most, State.record = n_pieces + 1, die_or_record
        run(*arguments)

    log.clear()
    process = multiprocessing.get_context("fork").Process(target=doomed)
    process.start()
    try:
        process.join()
    finally:
        process.kill()
    assert process.exitcode == -signal.SIGKILL
    log.clear()


def split(dataset, folder, times):
    """Write a file for each selection of times."""
    os.makedirs(folder, exist_ok=True)
    for index, chosen in enumerate(times):
        dataset.isel(time=chosen).to_netcdf(f"{folder}/{index}.nc")


def assert_records_equal(table, result, rtol=1e-7):
    """Every variable of a Python result is a column, with the same numbers."""
    fullest = max(result.data_vars.values(), key=lambda array: array.ndim)
    for name, expected in result.data_vars.items():
        values = expected.broadcast_like(fullest).transpose(*fullest.dims).values.ravel()
        np.testing.assert_allclose(table[name], values, rtol, 1e-12 * bool(rtol), err_msg=name)
