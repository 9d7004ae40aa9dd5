"""Run the inputs in this process, in worker processes, or on a Dask cluster.

NetCDF files must not be opened in threads, so workers are processes, and for a cluster the files
are opened here. Outcomes come in the order of the inputs, and only a few are ever held.
"""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Hashable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any, TypeVar

import xarray as xr

from xhfdb.cli.analysis import Origins, Outcome, analyse_source, visit_rasters
from xhfdb.cli.request import Request
from xhfdb.cli.sources import Source
from xhfdb.cli.text import Refusal, explain, route_warnings, tell

Outcomes = Generator[Outcome, None, None]
_Started = TypeVar("_Started")
_AHEAD_PER_WORKER = 4
_CONNECT_SECONDS = 10


def run_sources(
    sources: Sequence[Source], request: Request, workers: int, scheduler: str | None
) -> Outcomes:
    """The outcome of each input. Closing the generator stops the work."""
    if scheduler is not None:
        return _on_cluster(sources, request, scheduler)
    if workers > 1 and len(sources) > 1:
        return _in_processes(sources, request, min(workers, len(sources)))
    return _here(sources, request, workers)


def _here(sources: Sequence[Source], request: Request, threads: int) -> Outcomes:
    for source in sources:
        yield _analyse(source, request, threads)


def _analyse(source: Source, request: Request, threads: int = 1) -> Outcome:
    import dask

    with dask.config.set(scheduler="threads" if threads > 1 else "sync", num_workers=threads):
        return analyse_source(source, request)


def _ahead(
    sources: Sequence[Source], start: Callable[[Source], _Started], workers: int
) -> Iterator[_Started]:
    """Start the inputs a few places before they are needed."""
    started: deque[_Started] = deque()
    for source in sources:
        started.append(start(source))
        if len(started) > _AHEAD_PER_WORKER * workers:
            yield started.popleft()
    yield from started


def _in_processes(sources: Sequence[Source], request: Request, workers: int) -> Outcomes:
    done = 0
    while done < len(sources):
        try:
            for outcome in _in_pool(sources[done:], request, workers):
                done += 1
                yield outcome
        except BrokenProcessPool:
            # Any of the running inputs may have ended its worker, so the next is tried alone.
            try:
                (outcome,) = _in_pool([sources[done]], request, 1)
            except BrokenProcessPool:
                outcome = Outcome(problems=["its worker died: out of memory, or a damaged file"])
            done += 1
            yield outcome


def _in_pool(sources: Sequence[Source], request: Request, workers: int) -> Outcomes:
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _prepare_worker)

    def start(source: Source) -> Future[Outcome]:
        with _interrupts_held():
            return pool.submit(_analyse, source, request)

    try:
        for future in _ahead(sources, start, workers):
            yield future.result()
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A new worker inherits this, and so stays quiet if Ctrl-C comes while it is importing."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _prepare_worker() -> None:
    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
    route_warnings()


def _on_cluster(sources: Sequence[Source], request: Request, address: str) -> Outcomes:
    with _connect(address) as client:

        def start(source: Source) -> tuple[Outcome, list[tuple[Hashable, Any]]]:
            outcome, futures = Outcome(), []

            def send(raster: xr.DataArray, origins: Origins) -> None:
                if raster.chunks is None:
                    future = client.submit(request.analyse, raster.compute(), origins, pure=False)
                else:
                    future = Future()
                    future.set_result(request.analyse(raster, origins))
                futures.append((raster.name, future))

            visit_rasters(source, request.options, outcome, send)
            return outcome, futures if outcome.fingerprint else []

        threads = sum(client.nthreads().values())
        if not threads:
            tell(f"waiting for the cluster at {address} to get a worker")
        for outcome, futures in _ahead(sources, start, max(threads, 1)):
            for name, future in futures:
                with outcome.attempt(name):
                    outcome.results.append(future.result())
            if client.status != "running":
                raise Refusal(f"The connection to the scheduler at {address} was lost.")
            yield outcome


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise Refusal("--scheduler needs distributed: pip install distributed") from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError, TypeError) as error:
        raise Refusal(
            f"Cannot reach a Dask scheduler at {address!r} ({explain(error)}). Give the address "
            "that the scheduler printed, as tcp://HOST:PORT."
        ) from None
