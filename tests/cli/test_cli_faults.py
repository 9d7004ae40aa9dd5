"""Full disks, readers that hang or crash, loops of links, and grids of absurd size."""

import ctypes
import faulthandler
import gc
import glob
import os
import signal
import subprocess
import sys
import time
import weakref
from contextlib import closing, contextmanager
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import rasterio
import xarray as xr

from tests.cli.files import climate, noise, read_csv, records, run, write_tiff
from xhfdb.cli import cost, request, sources, watched, workers

resource = pytest.importorskip("resource")
forks = pytest.mark.skipif(sys.platform != "linux", reason="patches reach only forked workers")
LAG = ("--semivariance", "1,0")


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def archive():
    Path("in").mkdir()
    for seed, name in enumerate("abc"):
        climate(seed, shape=(1, 20, 20)).to_netcdf(f"in/{name}.nc")


@contextmanager
def files_no_larger_than(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.mark.parametrize("name", ["map.csv", "map.nc", "map.tif"])
def test_a_write_that_is_cut_short_anywhere_leaves_the_old_output(name):
    write_tiff("a.tif", noise((1, 96, 96)))
    command = ["ci", "a.tif", *LAG, "--tiles", "8", "-o", name, "--resume"]
    run(*command)
    Path(f"{name}.ovr").write_text("overviews of the old output")
    before, size = contents(), os.path.getsize(name)
    for limit in (0, 100, size // 2, size * 9 // 10, size - 200, size - 1):
        with files_no_larger_than(limit):
            told = run(*command, status=2).stderr
        assert f"Cannot write {name}: File too large" in told
        assert contents() == before
    run(*command)
    assert not Path(f"{name}.ovr").exists()


def test_a_state_that_cannot_grow_keeps_what_is_finished(archive):
    run("ci", "in", "-o", "whole.csv")
    with files_no_larger_than(os.path.getsize("whole.csv.resume") * 4 // 5):
        assert "out.csv.resume: File too large" in run("ci", "in", "-o", "out.csv", status=2).stderr
    assert "2 of 3 files are finished" in run("ci", "in", "-o", "out.csv", "--resume").stderr
    assert Path("out.csv").read_bytes() == Path("whole.csv").read_bytes()


def test_sidecars_go_with_the_map_that_they_described():
    command = ["ci", "a.tif", *LAG, "--tiles", "10", "-o", "m.tif", "--overwrite"]
    write_tiff("a.tif", noise((1, 40, 40)))
    run(*command)
    for settings in ({"TIFF_USE_OVR": True}, {"TIFF_USE_OVR": True, "USE_RRD": True}):
        with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False, **settings):
            with rasterio.open("m.tif", "r+") as image:
                image.build_overviews([2])
                image.write_mask(np.zeros((4, 4), bool))
            with rasterio.open("m.tif") as image:
                assert len(image.files) > 2
        for name in ("m.tfw", "m.tif.aux.xml", "m.prj", "m.tif.txt"):
            Path(name).write_text("<PAMDataset/>")
        run(*command)
        assert sorted(contents()) == ["a.tif", "m.prj", "m.tif", "m.tif.resume", "m.tif.txt"]
    Path("m.aux").write_text("left by LaTeX, for m.tif")
    write_tiff("m.tif.ovr", noise((1, 40, 40)))
    assert "destroy the input" in run(*command, "m.tif.ovr", status=2).stderr
    run(*command)
    assert Path("m.aux").exists()


def spoil_heap(path):
    """HDF5 walks a global heap by its objects' sizes, and never gets past one of size 0."""
    content = Path(path).read_bytes()
    first_object = content.index(b"GCOL") + 16
    with open(path, "r+b") as stream:
        stream.seek(first_object)
        stream.write(bytes(48))


@pytest.fixture
def clock_runs_while(monkeypatch):
    """Let a worker's time pass only while a condition holds, so a busy machine fails no read."""
    age = workers.Workers._age

    def install(holds):
        def age_while(pool, worker, seconds):
            return age(pool, worker, seconds if holds(worker) else 0)

        monkeypatch.setattr(workers.Workers, "_age", age_while)

    return install


@pytest.mark.parametrize("command", ["ci -o out.csv", "ci -o out.csv --workers 2", "info"])
def test_a_file_that_hangs_at_opening_is_named_and_the_others_finish(
    archive, clock_runs_while, command
):
    spoil_heap("in/b.nc")
    clock_runs_while(lambda worker: worker.index == 1)
    result = run(*command.split(), "in", "--timeout", "1", status=1)
    assert "b.nc: opening it hung, and was given up after 1 s" in result.stderr
    shown = result.stdout if command == "info" else Path("out.csv").read_text()
    assert [name in shown for name in ("a.nc", "b.nc", "c.nc")] == [True, False, True]


def test_a_read_that_hangs_is_given_up_too(archive, clock_runs_while):
    climate(shape=(1, 20, 20)).to_zarr("in/b.zarr", consolidated=False, zarr_format=2)
    os.remove("in/b.zarr/tas/0.0.0")
    os.mkfifo("in/b.zarr/tas/0.0.0")
    clock_runs_while(lambda worker: worker.index == 2 and "reading" in str(worker.reads))
    result = run("ci", "in", "--timeout", "1", status=1)
    assert "b.zarr: reading tas hung" in result.stderr
    assert "c.nc" in result.stdout


@forks
def test_the_limit_does_not_cut_off_a_long_analysis(archive, monkeypatch, clock_runs_while):
    def analyse_slowly(*arguments):
        Path("analysing").touch()
        time.sleep(2)
        os.rename("analysing", "analysed")
        return to_records(*arguments)

    to_records = request.to_records
    monkeypatch.setattr(request, "to_records", analyse_slowly)
    clock_runs_while(lambda _: os.path.exists("analysing"))
    assert len(records("ci", "in/a.nc", *LAG, "--timeout", "1")) == 1
    assert os.path.exists("analysed")


@forks
def test_a_worker_does_not_sweep_what_it_inherits():
    class Cycle:
        def __init__(self):
            self.itself = self

    gc.disable()
    try:
        weakref.finalize(Cycle(), Path("swept").absolute().touch)
        with closing(workers.Workers(1, 0)) as pool:
            pool.call(gc.collect)
        assert not os.path.exists("swept")
    finally:
        gc.enable()
    gc.collect()
    assert os.path.exists("swept")


@forks
@pytest.mark.parametrize("workers", [1, 2])
def test_a_file_that_crashes_its_reader_is_named_on_every_run(archive, monkeypatch, workers):
    def read_address_zero(path, group):
        if path.endswith("b.nc"):
            faulthandler.disable()
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            ctypes.string_at(0)
        return open_source(path, group)

    open_source = watched.open_source
    monkeypatch.setattr(watched, "open_source", read_address_zero)
    for _ in range(2):
        told = run("ci", "in", "-o", "o.csv", "--resume", "--workers", workers, status=1).stderr
        assert "b.nc: opening it crashed the reader (segmentation fault)" in told
        assert set(read_csv("o.csv").file) == {"in/a.nc", "in/c.nc"}


@forks
def test_a_worker_that_is_killed_once_costs_no_file(archive, monkeypatch):
    def die_once(path, group):
        if not os.path.exists("died"):
            Path("died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return open_source(path, group)

    open_source = watched.open_source
    monkeypatch.setattr(watched, "open_source", die_once)
    assert len(records("ci", "in", *LAG)) == 3


@forks
@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGKILL])
def test_a_hung_run_can_be_ended_and_leaves_no_process(archive, sent):
    psutil = pytest.importorskip("psutil")
    spoil_heap("in/b.nc")
    with subprocess.Popen(
        [sys.executable, "-m", "xhfdb", "ci", "in", "-o", "o.csv", "--timeout", "0"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        supervisor = psutil.Process(process.pid)
        while "b.nc" not in str([worker.open_files() for worker in supervisor.children()]):
            time.sleep(0.05)
        process.send_signal(sent)
        told = process.stderr.read()  # ends only when the worker has gone too
    if sent == signal.SIGINT:
        assert process.returncode == 130
        assert "interrupted; it was at in/b.nc" in told
    os.remove("in/b.nc")
    assert "1 of 2 files are finished" in run("ci", "in", "-o", "o.csv", "--resume").stderr


def test_loops_of_links_end_and_give_each_file_once():
    folders = [f"archive/{index}" for index in range(12)]
    for folder in folders:
        Path(folder).mkdir(parents=True)
        Path(folder, "f.nc").touch()
        for index in range(12):
            os.symlink(f"../{index}", f"{folder}/to{index}")
        os.symlink("..", f"{folder}/up")
        os.symlink("self", f"{folder}/self")
    for pattern in ("archive", "archive/**/*.nc", "**", "**/**/f.nc", "archive/**/up/**"):
        found, complaints = sources.find_sources([pattern])
        assert not complaints
        assert sorted(s.path for s in found) == sorted(
            os.path.realpath(f"{f}/f.nc") for f in folders
        )


@pytest.mark.parametrize(
    "pattern", ["**/*.nc", "a/**/*.nc", "*/**/b/*.nc", "a/**/c/**/?.nc", "a**/*.nc", "./**/1.nc"]
)
def test_without_links_a_pattern_means_what_it_does_in_python(pattern):
    for folder in ("", "a", "a/b", "a/b/c", "a/c/[d]", "a/.hidden", "ab", "ab/b"):
        Path(folder).mkdir(parents=True, exist_ok=True)
        Path(folder, "1.nc").touch()
    for written in (pattern, os.path.join(glob.escape(os.getcwd()), pattern)):
        labels = [source.label for source in sources.find_sources([written])[0]]
        assert labels == sorted(set(glob.glob(written, recursive=True)))
        assert labels


@pytest.mark.parametrize(
    "url",
    ["http://127.0.0.1:1/a.nc?b", "s3://b/*.tif", "zip::file:///a.zip", "/vsizip/a.zip/b.tif"],
)
def test_a_url_is_called_one(archive, url):
    assert f"{url}: this is a URL" in run("ci", url, "in", status=1).stderr
    assert "this is a URL" in run("ci", "in", "-o", url, status=2).stderr


def declare(path, **sizes):
    with netCDF4.Dataset(path, "w") as dataset:
        for name, size in sizes.items():
            dataset.createDimension(name, size)
        dataset.createVariable("v", "f4", tuple(sizes), chunksizes=[16] * len(sizes))


@pytest.mark.parametrize(
    ("sizes", "size"),
    [({"y": 10**6, "x": 10**6}, "3,725.3 GiB"), ({"t": 10**10, "y": 16, "x": 16}, "9,536.7 GiB")],
)
def test_an_absurd_grid_is_refused_with_its_cost(archive, sizes, size):
    declare("in/b.nc", **sizes)
    result = run("ci", "in", status=1)
    assert f"cells are {size} to read, and would take on the order of" in result.stderr
    assert "the limit is" in result.stderr
    assert "c.nc" in result.stdout


def test_a_part_of_an_absurd_grid_is_analysed():
    declare("h.nc", y=10**6, x=10**6)
    assert list(records("ci", "h.nc", *LAG, "--isel", "x=:20", "--isel", "y=:20").n_valid) == [0]


@forks
def test_long_work_is_announced_and_done(archive, monkeypatch):
    assert "would take" not in run("ci", "in/a.nc").stderr
    monkeypatch.setattr(cost, "_WORTH_A_NOTE_SECONDS", 0)
    result = run("ci", "in/a.nc")
    assert "a.nc: tas: its 1 x 20 x 20 cells" in result.stderr
    assert "estimate" in result.stdout


def test_a_map_is_written_without_the_operator_of_affine_3(monkeypatch):
    for name in ("__matmul__", "__imatmul__"):
        monkeypatch.delattr(rasterio.Affine, name, raising=False)
    monkeypatch.setattr(rasterio.Affine, "__mul__", _compose)
    xr.DataArray(noise((20, 30)), dims=("y", "x"), name="v").to_netcdf("a.nc")
    run("ci", "a.nc", "--tiles", "10", "-o", "map.tif")
    with rasterio.open("map.tif") as image:
        assert image.transform[:6] == (10, 0, -0.5, 0, -10, 19.5)


def _compose(first, second):
    return rasterio.Affine(*(np.reshape(first[:], (3, 3)) @ np.reshape(second[:], (3, 3))).flat[:6])


def test_a_remark_names_its_files_and_is_not_repeated_without_end():
    for index in range(5):
        encoding = {"tas": {"fill_value": 0, "_FillValue": None, "chunks": (1, 10, 20)}}
        climate(shape=(1, 20, 20)).to_zarr(f"{index}.zarr", consolidated=False, encoding=encoding)
        os.remove(f"{index}.zarr/tas/c/0/0/0")
    lines = [line for line in run("ci", ".", *LAG).stderr.splitlines() if "absent" in line]
    assert [line.split(": ")[1] for line in lines] == [
        *(f"./{index}.zarr" for index in range(3)),
        "2 more file(s)",
    ]
