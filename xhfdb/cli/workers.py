"""Worker processes under supervision.

A damaged file can hang or crash the C library that reads it, where no exception and no Ctrl-C
reaches. So the command's own process opens no raster: it only hands out tasks, listens, and kills.
"""

import ctypes
import gc
import itertools
import math
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from xhfdb.cli import worker_news
from xhfdb.cli.text import Refusal, explain, route_warnings, tell

Value = TypeVar("Value")
#: Seconds that a file may take to open, unless the user says otherwise.
TIMEOUT = 30
# A fork spares the second import. Elsewhere than on Linux it is unsafe or unknown.
_START_METHOD = "fork" if sys.platform == "linux" else "spawn"
_TICK_SECONDS = 0.25
# The files of an archive tend to earn one remark.
_MOST_REPEATS = 3
# Python would let the arrays in cycles of some thousands of files pile up before it freed them.
_TASKS_PER_COLLECTION = 100
_SET_PARENT_DEATH_SIGNAL = 1


@dataclass(frozen=True)
class Ended:
    """The last event of a task: what it returned, or why it did not."""

    value: Any = None
    failure: str | None = None


class _Worker:
    """One process, the task that it has, and the time that its reader has left."""

    def __init__(self) -> None:
        context: Any = multiprocessing.get_context(_START_METHOD)
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end, os.getpid()), daemon=True)
        self.process.start()
        far_end.close()
        self.index: int | None = None
        self.reads: list[worker_news.ReadBegun] = []
        self.waited = 0.0

    def stop(self) -> None:
        self.process.kill()
        self.process.join(1)  # one that waits on a dead disk cannot be killed, and is left
        self.pipe.close()

    def cause_of_death(self) -> str:
        self.process.join(1)
        code = self.process.exitcode or 0
        name = (signal.strsignal(-code) or "").lower() if code < 0 else f"exit status {code}"
        if name.startswith("killed"):
            return "its worker process was killed, perhaps for lack of memory"
        if self.reads:
            return f"{self.reads[-1].activity} crashed the reader ({name}); it may be damaged"
        return f"its worker process crashed ({name}); the file may be damaged"


class Workers:
    """Up to ``count`` processes, started as they are needed. A ``timeout`` of 0 is none."""

    def __init__(self, count: int, timeout: float) -> None:
        self.count, self.timeout = count, timeout or math.inf
        self._workers: list[_Worker] = []
        self._remarks: dict[str, set[str | None]] = {}

    @property
    def running(self) -> list[int]:
        """The indices of the tasks that are under way."""
        return [worker.index for worker in self._workers if worker.index is not None]

    def close(self) -> None:
        """End all work at once, and sum up the remarks that were held back."""
        while self._workers:
            self._workers.pop().stop()
        for text, sources in self._remarks.items():
            if len(sources) > _MOST_REPEATS:
                tell(text, f"{len(sources) - _MOST_REPEATS:,} more file(s)")
        self._remarks.clear()

    def call(self, task: Callable[[], Value]) -> Value:
        """The value of one task; a Refusal if it fails."""
        *_, (_, ended) = self.run([task])
        if ended.failure is not None:
            raise Refusal(ended.failure)
        return ended.value

    def run(self, tasks: Sequence[Callable[[], Any]]) -> Iterator[tuple[int, Any]]:
        """Run the tasks, and give their events by index. The last of each is `Ended`."""
        waiting, retried = deque(range(len(tasks))), set()
        clock = time.monotonic()
        while waiting or self._busy():
            while waiting and len(self._busy()) < self.count:
                self._assign(waiting[0], tasks[waiting.popleft()])
            ready = wait([worker.pipe for worker in self._busy()], _TICK_SECONDS)
            # Time in which this process was suspended or busy is not held against a reader.
            before, clock = clock, time.monotonic()
            elapsed = min(clock - before, 2 * _TICK_SECONDS)
            for worker in self._busy():
                index = worker.index
                assert index is not None
                try:
                    event = (
                        self._hear(worker) if worker.pipe in ready else self._age(worker, elapsed)
                    )
                except (EOFError, OSError):
                    event = Ended(failure=worker.cause_of_death())
                    self._dismiss(worker)
                    # The fault may lie with an earlier file, or with the system.
                    if index not in retried:
                        retried.add(index)
                        self._close_idle()
                        waiting.appendleft(index)
                        continue
                if event is not None:
                    yield index, event

    def _close_idle(self) -> None:
        """Make sure that the next task gets a fresh process."""
        for worker in [worker for worker in self._workers if worker.index is None]:
            self._dismiss(worker)

    def _busy(self) -> list[_Worker]:
        return [worker for worker in self._workers if worker.index is not None]

    def _assign(self, index: int, task: Callable[[], Any]) -> None:
        worker = next((worker for worker in self._workers if worker.index is None), None)
        if worker is None:
            with _interrupts_held():
                worker = _Worker()
                self._workers.append(worker)
        worker.index = index
        with suppress(ConnectionError):  # its death is found when we listen
            worker.pipe.send(task)

    def _hear(self, worker: _Worker) -> Any:
        event, worker.waited = worker.pipe.recv(), 0
        match event:
            case worker_news.Remark(text, source):
                sources = self._remarks.setdefault(text, set())
                if source not in sources and len(sources) < _MOST_REPEATS:
                    tell(text, source)
                sources.add(source)
            case worker_news.ReadBegun():
                worker.reads.append(event)
            case worker_news.ReadEnded():
                worker.reads.pop()
            case Ended():
                worker.index = None
                return event
            case _:
                return event
        return None

    def _age(self, worker: _Worker, seconds: float) -> Ended | None:
        if not worker.reads:
            return None
        worker.waited += seconds
        read = max(worker.reads, key=lambda read: read.patience)
        if worker.waited < self.timeout * read.patience:
            return None
        self._dismiss(worker)
        return Ended(
            failure=f"{read.activity} hung, and was given up after "
            f"{round(self.timeout * read.patience, 1):g} s; it may be damaged. If its storage is "
            "only slow, raise --timeout"
        )

    def _dismiss(self, worker: _Worker) -> None:
        worker.stop()
        self._workers.remove(worker)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A new worker inherits this, and so stays quiet if Ctrl-C comes while it is starting."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(pipe: Connection, supervisor: int) -> None:
    import dask

    # To sweep what a fork inherits would copy its pages, take up to seconds of a read's time
    # limit, and close files that the parent had dropped.
    gc.freeze()
    dask.config.set(scheduler="sync")  # threads and connections do not survive a fork
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _end_with(supervisor)
    worker_news.connect(pipe.send)
    route_warnings()
    with suppress(EOFError, ConnectionError):
        for count in itertools.count(1):
            task = pipe.recv()
            try:
                ended = Ended(task())
            except Exception as error:
                ended = Ended(failure=explain(error))
            worker_news.report(ended)
            if count % _TASKS_PER_COLLECTION == 0:
                gc.collect()


def _end_with(supervisor: int) -> None:
    """Leave no process behind, even if the supervisor is killed while a reader hangs."""

    def wait_and_end() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, ctypes.c_ulong(signal.SIGKILL))
        if os.getppid() != supervisor:
            os._exit(1)
    else:
        threading.Thread(target=wait_and_end, daemon=True).start()
