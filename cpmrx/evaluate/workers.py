"""Where chunks run: in this process, in local ones, or on a Dask cluster."""

import contextlib
import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future, ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

from cpmrx.errors import InputError, show, warn
from cpmrx.parallel import keep_freed_memory


class WorkersLost(RuntimeError):
    """The run cannot go on, through no fault of its settings."""


@dataclass(frozen=True)
class Workers:
    submit: Callable[..., Future[Any]]
    count: Callable[[], int]
    spare: int = 1  # Chunks queued for each worker, so that none waits for the next.

    def capacity(self) -> int:
        return max(self.count(), 1) * (1 + self.spare)


@contextlib.contextmanager
def local_workers(count: int) -> Iterator[Workers]:
    keep_freed_memory()
    if count == 1:
        yield Workers(_run_now, lambda: 1, spare=0)
        return
    others = set(multiprocessing.active_children())
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    pool = ProcessPoolExecutor(count, context, initializer=_serve_parent)
    try:
        yield Workers(pool.submit, lambda: count)
    except BrokenExecutor:
        raise WorkersLost("a worker process was killed") from None
    finally:
        for process in set(multiprocessing.active_children()) - others:
            process.kill()  # What they are doing is no longer wanted.
        pool.shutdown()


def _run_now(work: Callable[..., object], *arguments: object) -> Future[Any]:
    future: Future[Any] = Future()
    future.set_result(work(*arguments))
    return future


def _serve_parent() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def cluster_workers(address: str) -> Iterator[Workers]:
    """Dask runs the chunks of a lost worker again elsewhere."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            '--scheduler needs Dask: in the source folder, run pip install ".[cluster]"'
        ) from None
    dask: Any = distributed
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = dask.Client(address, timeout=5, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"no Dask scheduler answers at {show(address)}: start one with dask scheduler"
        ) from None
    threads, asked = 0, -float("inf")

    def count() -> int:
        nonlocal threads, asked
        if time.monotonic() > asked + 2:
            threads, asked = sum(client.nthreads().values()), time.monotonic()
            if not threads:
                warn("the scheduler has no workers: waiting for one")
        return threads

    try:
        yield Workers(client.get_executor(pure=False).submit, count)
    except (CancelledError, dask.KilledWorker, ConnectionError, dask.comm.CommClosedError):
        raise WorkersLost("the cluster was lost, or its workers cannot import cpmrx") from None
    finally:
        with contextlib.suppress(OSError):
            client.close(timeout=0.5)
