"""Progress within one file is stored, shown, and changes no number."""

import io
import json
import os
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xhfdb
from tests.cli.files import WorkLog, climate, kill_after, noise, read_csv, records, run, write_tiff
from xhfdb import psi
from xhfdb.cli import main, pieces, reading, request, watched

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="patches reach only forked workers")
LAG = ("--semivariance", "1,0")


@pytest.fixture(autouse=True)
def _small_pieces_in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pieces, "_LEAST_PIECE_CELLS", 1000)


@pytest.fixture
def begun(monkeypatch):
    """How many pieces any process has begun to compute."""
    get, log = pieces._SharedGraph.get, WorkLog()

    def count_and_get(graph, keys, advance):
        log.begin(len(keys))
        return get(graph, keys, advance)

    monkeypatch.setattr(pieces._SharedGraph, "get", count_and_get)
    return log


def keep_lines(count, name="out.csv"):
    """Leave the state as a kill would have."""
    lines = Path(f"{name}.resume").read_text().splitlines(keepends=True)
    Path(f"{name}.resume").write_text("".join(lines[:count]))
    os.remove(name)


@pytest.mark.parametrize("name", ["cube.nc", "cube.zarr"])
def test_killed_at_random_a_cube_resumes_to_the_unbroken_result(name, begun):
    cube = climate(shape=(64, 24, 30))
    cube.to_netcdf(name) if name == "cube.nc" else cube.to_zarr(name, consolidated=False)
    run("variogram", name, "-o", "unbroken.csv")
    assert begun() == 64
    command = ["variogram", name, "-o", "out.csv", "--resume"]
    for moment in np.random.default_rng(len(name)).integers(8, 56, size=2):
        kill_after(moment, begun, *command)
        assert "and 1 begun" in run(*command).stderr
        assert begun() == 64 - moment
        assert Path("out.csv").read_bytes() == Path("unbroken.csv").read_bytes()
        keep_lines(0)


def test_pieces_keep_each_slices_own_draws():
    climate(shape=(6, 16, 16)).to_netcdf("a.nc")
    command = ["ci", "a.nc", *LAG, "--method", "fdwb", "--n-resamples", "30", "-o", "out.csv"]
    run(*command)
    keep_lines(4)
    run(*command, "--resume", "--workers", "2")
    field = climate(shape=(6, 16, 16)).tas
    expected = xhfdb.hfdb_ci(field, psi.semivariance(x=1), method="fdwb", n_resamples=30, rng=0)
    np.testing.assert_allclose(read_csv("out.csv").ci_high, expected.ci_high, rtol=1e-10)


def test_a_map_resumes_by_tiles_and_reads_each_chunk_once(monkeypatch, begun):
    def count_and_read(array, key):
        values = read(array, key)
        with open("read", "a") as log:
            log.write("." * values.size)
        return values

    values, read = noise((1, 48, 64)), watched._WatchedArray._read
    write_tiff("a.tif", values)
    monkeypatch.setattr(reading, "_CHUNK_CELLS", 32**2)
    monkeypatch.setattr(reading, "_CHUNK_SIDE", 32, raising=False)
    monkeypatch.setattr(watched._WatchedArray, "_read", count_and_read)
    command = ["ci", "a.tif", *LAG, "--tiles", "8", "-o", "out.csv", "--resume"]
    run(*command)
    assert os.path.getsize("read") <= 2 * values.size  # the flip of the rows straddles chunks
    keep_lines(31)
    run(*command)
    assert begun() == 48 + 18
    tiles = values[0, ::-1].reshape(6, 8, 8, 8)
    expected = 0.5 * (np.diff(tiles) ** 2).mean(axis=(1, 3))
    np.testing.assert_allclose(read_csv("out.csv").estimate, expected.ravel())


def test_pieces_are_guarded_and_are_void_once_the_file_changes(begun):
    climate(shape=(8, 16, 16)).to_netcdf("a.nc")
    run("ci", "a.nc", "-o", "out.csv")
    keep_lines(5)
    assert "part of 1 more" in run("ci", "a.nc", "-o", "out.csv", status=2).stderr
    climate(1, shape=(8, 16, 16)).to_netcdf("a.nc")
    run("ci", "a.nc", "-o", "out.csv", "--resume")
    assert begun() == 16
    assert read_csv("out.csv").equals(records("ci", "a.nc"))


def test_a_damaged_piece_is_done_again(begun):
    climate(shape=(8, 16, 16)).to_netcdf("a.nc")
    run("ci", "a.nc", "-o", "out.csv")
    expected = Path("out.csv").read_bytes()
    keep_lines(5)
    lines = list(map(json.loads, Path("out.csv.resume").read_text().splitlines()))
    lines[2]["piece"]["content"]["estimate"].pop()
    del lines[3]["piece"]["key"]
    Path("out.csv.resume").write_text("".join(json.dumps(line) + "\n" for line in lines))
    run("ci", "a.nc", "-o", "out.csv", "--resume")
    assert begun() == 8 + 6
    assert Path("out.csv").read_bytes() == expected


def test_the_small_variables_of_a_long_file_are_kept(monkeypatch):
    monkeypatch.setattr(pieces, "_SECONDS_AT_ONCE", 0)
    xr.Dataset({name: (("y", "x"), noise((16, 16), ord(name))) for name in "abc"}).to_netcdf("a.nc")
    run("ci", "a.nc", "-o", "out.csv")
    expected = Path("out.csv").read_bytes()
    keep_lines(4)
    monkeypatch.setattr(request, "to_records", None)
    run("ci", "a.nc", "-o", "out.csv", "--resume")
    assert Path("out.csv").read_bytes() == expected


def test_the_bar_moves_within_a_file(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    climate(shape=(64, 24, 30)).to_netcdf("a.nc")
    monkeypatch.setattr(sys, "stderr", Terminal())
    main(["variogram", "a.nc", "-o", "out.csv"], standalone_mode=False)
    shown = [int(percent) for percent in re.findall(r"(\d+)%\|", sys.stderr.getvalue())]
    assert shown == sorted(shown)
    assert any(0 < percent < 100 for percent in shown)
