"""Take blocks through dask, on threads or on a cluster, with progress and a way to stop."""

import os
import queue
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import Any

import dask.threaded

from napari_tvdenoise.tiling.blocks import Check, Index

Progress = Callable[[float], object]
Work = Callable[[Index, Check], None]

_HEARTBEAT = 0.1
"""The seconds between calls of `progress` while no block ends, so that it can cancel."""
_BATCH = 4096
"""The tasks in one graph, which keeps the scheduler's memory bounded."""


class _StoppedError(Exception):
    """Ends a task whose run has been given up."""


def usable_cores() -> int:
    """Return the number of cores that this process may use."""
    from dask.system import cpu_count  # Minds affinity and the container's quota.

    return int(cpu_count() or os.cpu_count() or 1)


def heartbeat(progress: Progress | None, fraction: float) -> Check:
    """Return a check that lets `progress` cancel work whose length is not known."""
    caller, last = threading.get_ident(), -_HEARTBEAT

    def check() -> None:
        nonlocal last
        if (
            progress
            and threading.get_ident() == caller
            and time.monotonic() - last > _HEARTBEAT
        ):
            progress(fraction)
            last = time.monotonic()

    return check


def run_on_threads(
    work: Work,
    indices: Iterable[Index],
    total: int,
    workers: int,
    progress: Progress | None,
) -> None:
    """Do `work` for each block.

    `progress` is called in the caller's thread. When anything raises, the running
    blocks are stopped, and have ended by the time the exception arrives.
    """
    stop = threading.Event()
    ended: queue.SimpleQueue[bool] = queue.SimpleQueue()

    def check() -> None:
        if stop.is_set():
            raise _StoppedError

    def task(index: Index) -> None:
        check()
        work(index, check)
        ended.put(True)

    # A pool of our own: dask's shared one would not survive a fork.
    with ThreadPoolExecutor(workers) as pool, ThreadPoolExecutor(1) as conductor:

        def conduct() -> None:
            try:
                for batch in _batches(indices, _BATCH):
                    graph = _graph(task, batch)
                    dask.threaded.get(graph, list(graph), pool=pool)
            finally:
                ended.put(False)

        try:
            outcome = conductor.submit(conduct)
            done, running = 0, True
            while running:
                if progress:
                    progress(done / max(total, 1))
                try:
                    running = ended.get(timeout=_HEARTBEAT)
                    done += running
                except queue.Empty:
                    pass
            outcome.result()
        finally:
            stop.set()


def run_on_cluster(
    work: Work,
    indices: Iterable[Index],
    total: int,
    client: Any,
    in_flight: int | None,
    progress: Progress | None,
) -> None:
    """Do `work` for each block on a `distributed.Client`'s workers.

    The work travels once, and the tasks return nothing. If a worker dies, the scheduler
    gives its blocks to another.
    """
    from distributed import wait

    shared = client.submit(_same, _Opaque(work), pure=False)
    waiting, pending, done = iter(indices), set[Any](), 0
    try:
        while True:
            room = in_flight or 4 * max(sum(client.nthreads().values()), 1)
            batch = list(islice(waiting, max(room - len(pending), 0)))
            pending.update(client.map(_do, batch, work=shared, pure=False))
            if progress:
                progress(done / max(total, 1))
            if not pending:
                return
            try:
                finished, pending = wait(pending, 10 * _HEARTBEAT, "FIRST_COMPLETED")
            except TimeoutError:
                continue
            for future in finished:
                future.result()
            done += len(finished)
    finally:
        client.cancel(list(pending))


class _Opaque:
    """Keeps dask from looking inside the work for collections to compute."""

    def __init__(self, work: Work) -> None:
        self.work = work


def _same(value: _Opaque) -> _Opaque:
    return value


def _do(index: Index, work: _Opaque) -> None:
    work.work(index, lambda: None)


def _batches(indices: Iterable[Index], size: int) -> Iterator[list[Index]]:
    waiting = iter(indices)
    while batch := list(islice(waiting, size)):
        yield batch


def _graph(task: Callable[[Index], None], indices: list[Index]) -> dict[Any, Any]:
    name = f"tvdenoise-{uuid.uuid4().hex}"
    return {(name, k): (task, index) for k, index in enumerate(indices)}
