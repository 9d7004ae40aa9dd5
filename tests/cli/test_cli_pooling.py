"""Pooling across files gives the Python call on the joined stack, and loses no work."""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

import xhfdb
from tests.cli.files import (
    WorkLog,
    assert_records_equal,
    climate,
    kill_after,
    noise,
    read_csv,
    records,
    run,
    split,
    write_tiff,
)
from xhfdb import psi
from xhfdb.cli import pieces, reading, tallies, workers

forks = pytest.mark.skipif(sys.platform != "linux", reason="patches reach only forked workers")
LAG = ("--semivariance", "1,0")
STACK = climate(shape=(9, 24, 30))


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def tallied(monkeypatch):
    """How many slices any process has begun to tally."""
    tally, log = tallies._tally, WorkLog()

    def count_and_tally(request, piece, *more):
        log.begin(piece.own.sizes.get("time", 1))
        return tally(request, piece, *more)

    monkeypatch.setattr(tallies, "_tally", count_and_tally)
    return log


@pytest.mark.parametrize(
    ("command", "function"),
    [
        ("ci", xhfdb.hfdb_ci),
        ("anisotropy", xhfdb.anisotropy),
        ("variogram", xhfdb.variogram),
        ("spectrum", xhfdb.radial_spectrum),
        ("fit", xhfdb.fit_variogram),
        ("fit --whittle", xhfdb.fit_whittle),
    ],
)
def test_times_are_joined_in_order_however_the_files_hold_them(command, function):
    split(STACK, "in", [[6, 7, 8], 2, [5, 0], [1], [3, 4]])
    STACK.isel(time=[3, 4], lat=slice(None, None, -1)).transpose().to_netcdf("in/4.nc")
    table = records(*command.split(), "in/*.nc", "--over", "time")
    assert_records_equal(table, function(STACK.tas, over="time"))
    assert set(zip(table.file, table.n_files, table.n_slices, strict=True)) == {("in/*.nc", 5, 9)}
    assert "time" not in table


def test_a_pooled_test_and_its_table():
    split(STACK, "in", range(9))
    expected = xhfdb.isotropy_test(STACK.tas, over="time")
    assert records("isotropy", "in", "--over", "time").pvalue[0] == pytest.approx(expected.pvalue)
    lines = run("spectrum", "in", "--over", "time").stdout.splitlines()
    assert "pooled over time in 9 file(s)" in lines[1]
    summary = dict(zip(lines[-2].split(), map(float, lines[-1].split()), strict=True))
    assert summary["n_slices"] == 9
    slope = float(xhfdb.radial_spectrum(STACK.tas, over="time").slope)
    assert summary["slope"] == pytest.approx(slope, rel=1e-3)


def test_scenes_pool_by_file_with_each_ones_packing_and_a_result_for_each_band():
    scenes = np.round(100 * noise((5, 2, 32, 32))).astype("i2")
    scenes[1, :, :9], scenes[3] = -9999, -9999
    for index, scene in enumerate(scenes):
        write_tiff(f"{index}.tif", scene, nodata=-9999)
        with rasterio.open(f"{index}.tif", "r+") as image:
            image.scales = [index + 1] * 2
    values = np.where(scenes == -9999, np.nan, scenes) * np.arange(1, 6)[:, None, None, None]
    table = records("ci", "*.tif", *LAG, "--over", "file")
    np.testing.assert_allclose(table.estimate, 0.5 * np.nanmean(np.diff(values) ** 2, (0, 2, 3)))
    assert (list(table.band), list(table.n_slices)) == ([1, 2], [4, 4])
    stack = xr.DataArray(values[..., ::-1, :], dims=("file", "band", "y", "x"))
    both = xhfdb.hfdb_ci(stack, psi.semivariance(x=1), over=["file", "band"])
    assert_records_equal(records("ci", "*.tif", *LAG, "--over", "file,band"), both)
    assert "--over can take band, file" in run("ci", "*.tif", "--over", "time", status=1).stderr


def test_whole_files_are_pooled_with_their_times_unless_they_share_them():
    split(STACK, "days", [[0], 1, [2, 3], [4, 5, 6, 7, 8]])
    table = records("ci", "days", "--over", "file")
    assert_records_equal(table, xhfdb.hfdb_ci(STACK.tas, over="time"))
    members = [climate(seed) for seed in range(4)]
    for seed, member in enumerate(members):
        member.to_netcdf(f"{seed}.nc")
    expected = xhfdb.hfdb_ci(xr.concat(members, "file").tas, over="file")
    assert "resuming" not in run("ci", "*.nc", "--over", "file", "-o", "o.csv").stderr
    assert_records_equal(read_csv("o.csv"), expected)


def test_several_dimensions_and_those_that_are_kept():
    cube = xr.concat([climate(seed, (12, 16, 16)) for seed in range(3)], "member").cumsum("time")
    cube = cube.assign_coords(member=[1, 2, 3], time=climate(0, (12, 4, 4)).time)
    split(cube, "in", [slice(8, 12), slice(0, 8)])
    for over in ("time,member", "time"):
        expected = xhfdb.hfdb_ci(cube.tas, over=over.split(","))
        assert_records_equal(records("ci", "in", "--over", over), expected)
    table = records("ci", "in", "--over", "member").sort_values("time", kind="stable")
    assert_records_equal(table, xhfdb.hfdb_ci(cube.tas, over="member"))
    table = records("ci", "in", "--over", "time", "--each-file")
    early = xhfdb.hfdb_ci(cube.tas.isel(time=slice(8)), over="time")
    assert_records_equal(table[table.file == "in/1.nc"], early)


def test_files_with_the_same_bands_are_pooled_each_alone():
    for seed in range(2):
        write_tiff(f"{seed}.tif", noise((3, 16, 16), seed))
    assert "each is pooled alone" in run("ci", ".", *LAG, "--over", "band", "-o", "o.csv").stderr
    assert list(read_csv("o.csv").n_slices) == [3, 3]


def test_a_pooled_map_with_tiles_that_have_one_slice_or_none():
    stack = STACK.copy(deep=True)
    stack.tas[1:, :12, :15], stack.tas[:, 12:, 15:] = np.nan, np.nan
    split(stack, "in", [[3, 4], [0, 1, 2], slice(5, 9)])
    command = ["ci", "in", *LAG, "--tiles", "12,15", "--over", "time"]
    expected = xhfdb.hfdb_ci(xhfdb.tiles(stack.tas, (12, 15)), psi.semivariance(x=1), over="time")
    assert_records_equal(records(*command), expected)
    run(*command, "-o", "map.tif")
    with rasterio.open("map.tif") as image:
        assert image.read(image.descriptions.index("n_slices") + 1).tolist() == [[1, 9], [9, 0]]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda day: day.isel(lon=slice(1, None)), "its grid has 24 x 29 cells, and not 24 x 30"),
        (lambda day: day.assign_coords(lon=day.lon.copy(data=day.lon + 0.5)), "lies elsewhere"),
        (lambda day: day.assign(tas=day.tas.assign_attrs(units="m")), "its units are m, and not K"),
        (lambda day: day.convert_calendar("noleap"), "in the noleap calendar"),
        (lambda day: day.expand_dims(level=[1, 2]), "further dimensions (level)"),
        (lambda day: day.isel(time=0, drop=True), "no slices along time"),
    ],
)
def test_the_odd_file_is_named_and_left_out_even_if_it_comes_first(spoil, message):
    split(STACK, "in", [[0], [1, 2], [3], [4]])
    spoil(STACK.isel(time=[0])).to_netcdf("in/0.nc")
    told = run("ci", "in", "--over", "time", "-o", "o.csv", status=1).stderr
    assert message in next(line for line in told.splitlines() if line.startswith("xhfdb: in/0.nc"))
    assert_records_equal(read_csv("o.csv"), xhfdb.hfdb_ci(STACK.tas[1:5], over="time"))


def test_another_crs_is_another_grid_and_rounding_is_not():
    for index, crs in enumerate(["EPSG:32633", "EPSG:32634", "EPSG:32633"]):
        corner = rasterio.Affine(30, 0, 5e5 + 1e-4 * index, 0, -30, 4e6)
        write_tiff(f"{index}.tif", noise((1, 16, 16), index), crs=crs, transform=corner)
    told = run("ci", "*.tif", "--over", "file", "-o", "o.csv", status=1).stderr
    assert "1.tif: band_data: left out, as its grid has another CRS" in told
    assert set(read_csv("o.csv").n_slices) == {2}


def test_a_time_counts_once_and_a_damaged_file_not_at_all():
    split(STACK, "in", [[0, 1, 2], [2, 3], [4], [5, 6]])
    os.truncate("in/2.nc", 500)
    told = run("ci", "in", "--over", "time", "-o", "o.csv", status=1).stderr
    assert "in/1.nc: tas: 1 of its time labels (2001-03-01) are left out, as in/0.nc" in told
    expected = xhfdb.hfdb_ci(STACK.tas[[0, 1, 2, 3, 5, 6]], over="time")
    assert_records_equal(read_csv("o.csv"), expected)


@forks
def test_resume_takes_in_added_changed_and_removed_files(tallied):
    split(STACK, "in", [[2, 3], [4], [5], [6]])
    command = ["variogram", "in", "--over", "time", "-o", "out.nc", "--resume"]
    run(*command)
    STACK.isel(time=[0, 1]).to_netcdf("in/earlier.nc")
    STACK.isel(time=[7]).to_netcdf("in/1.nc")
    os.remove("in/2.nc")
    assert "2 of 4 files are finished" in run(*command).stderr
    run(*command)
    assert tallied() == 5 + 3
    expected = xhfdb.variogram(STACK.tas[[0, 1, 2, 3, 6, 7]], over="time")
    assert_records_equal(xr.load_dataset("out.nc").to_dataframe(), expected)


@forks
def test_a_lost_tally_is_made_again(tallied):
    split(STACK, "in", [[0, 1], [2, 3]])
    command = ["ci", "in", "--over", "time", "-o", "out.csv", "--resume"]
    run(*command)
    expected, state = Path("out.csv").read_bytes(), Path("out.csv.resume")
    state.write_bytes(state.read_bytes().replace(b'"runs"', b"\0" * 6, 1))
    assert "damaged" in run(*command).stderr
    assert (tallied(), Path("out.csv").read_bytes()) == (6, expected)


@forks
@pytest.mark.parametrize("files", [1, 40])
def test_killed_at_random_a_pooled_run_resumes_to_the_unbroken_result(files, tallied, monkeypatch):
    monkeypatch.setattr(pieces, "_LEAST_PIECE_CELLS", 1000)
    stack = climate(shape=(40, 16, 16))
    split(stack, "in", np.array_split(np.arange(40), files))
    command = ["ci", "in", "--over", "time", "-o", "out.csv", "--resume"]
    run(*command)
    unbroken = Path("out.csv").read_bytes()
    assert_records_equal(read_csv("out.csv"), xhfdb.hfdb_ci(stack.tas, over="time"))
    for moment in np.random.default_rng(files).integers(6, 30, size=2):
        for name in ("out.csv", "out.csv.resume"):
            Path(name).unlink()
        kill_after(moment, tallied, *command)
        run(*command)
        assert tallied() == 40 - moment
        assert Path("out.csv").read_bytes() == unbroken


@pytest.mark.parametrize("cells", [500, 2000])
def test_large_files_threads_and_a_cluster_change_nothing(monkeypatch, cells):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(reading, "_CHUNK_CELLS", cells)
    split(STACK, "in", [slice(0, 8), 8])
    expected = xhfdb.hfdb_ci(STACK.tas, over="time")
    assert_records_equal(records("ci", "in", "--over", "time", "--workers", "2"), expected)
    alone = records("ci", "in/0.nc", "--over", "time", "--workers", "2")
    assert_records_equal(alone, xhfdb.hfdb_ci(STACK.tas[:8], over="time"))
    settings = {"processes": False, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, host="127.0.0.1", protocol="tcp", **settings) as own:
        table = records("ci", "in", "--over", "time", "--scheduler", own.scheduler_address)
    assert_records_equal(table, expected)


def test_false_discovery_is_held_over_all_files_or_along_dimensions():
    stack = climate(shape=(4, 24, 48))
    split(stack, "in", [[0, 1], [2, 3]])
    tests = xhfdb.isotropy_test(xhfdb.tiles(stack.tas, (24, 16)))
    command = ["isotropy", "in", "--tiles", "24,16", "--false-discovery", "0.3"]
    for more, dim in (([], None), (["--false-discovery-dim", "lon,lat"], ["lon", "lat"])):
        table, expected = records(*command, *more), xhfdb.false_discovery(tests, 0.3, dim)
        np.testing.assert_allclose(table.qvalue, expected.qvalue.values.ravel())
        np.testing.assert_array_equal(table.significant, expected.significant.values.ravel())
    assert "qvalue" in run(*command).stdout
    run(*command[:-2], "--isel", "time=0", "-o", "map.tif")
    run(*command[:-1], "--isel", "time=0", "-o", "map.tif", "--resume")
    with rasterio.open("map.tif") as image:
        assert {"qvalue file=in/0.nc", "significant file=in/1.nc"} <= {*image.descriptions}


def test_a_real_stack_split_into_months(real_stacks):
    with xr.open_dataset(real_stacks / "navy_winds_monthly.nc") as winds:
        stack = winds[["u"]].isel({winds.u.dims[0]: slice(12)}).sel(lat=slice(-60, 60)).load()
    stack = stack.drop_vars(stack.u.dims[0], errors="ignore").rename({stack.u.dims[0]: "time"})
    split(
        stack.assign_coords(time=pd.date_range("1983-05", periods=12, freq="MS")), "in", range(12)
    )
    table = records("variogram", "in", "--over", "time")
    assert_records_equal(table, xhfdb.variogram(stack.u, over="time"))


def test_workers_that_are_not_forked_do_the_same(monkeypatch):
    split(STACK, "in", [slice(0, 4), slice(4, 9)])
    monkeypatch.setattr(workers, "_START_METHOD", "spawn")
    table = records("mean", "in", "--over", "time", "--false-discovery", "0.1")
    assert_records_equal(table, xhfdb.false_discovery(xhfdb.mean_ci(STACK.tas, over="time"), 0.1))
