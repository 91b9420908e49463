"""Where jobs run: in local processes or on a Dask cluster, behind one kind of executor."""

from __future__ import annotations

import contextlib
import functools
import logging
import multiprocessing
import os
import signal
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent import futures
from typing import Any, NamedTuple, TypeVar

from ...dsp.errors import EsferaError

T = TypeVar("T")
R = TypeVar("R")
_MOST_BY_DEFAULT = 8  # each holds a scene in memory
_CONNECT_SECONDS = 10


class Pool(NamedTuple):
    executor: futures.Executor
    width: int  # how many jobs it runs at once


Opener = Callable[[], contextlib.AbstractContextManager[Pool]]


def default_workers() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_BY_DEFAULT)


class _Terminated(SystemExit):
    """Unwinding a job stops the program that it started."""


def _terminate(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a second one would cut the unwinding short
    raise _Terminated(1)


def _call(function: Callable[[T], R], job: T) -> R:
    try:
        return function(job)
    except _Terminated:  # the pool would take it for the job's result, and keep the worker
        os._exit(1)


def _start_worker() -> None:
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is the parent's to handle
    signal.signal(signal.SIGTERM, _terminate)
    logging.getLogger("esfera").setLevel(logging.ERROR)  # the parent warned of each file once


@contextlib.contextmanager
def _local(workers: int) -> Iterator[Pool]:
    others = set(multiprocessing.active_children())
    context = multiprocessing.get_context("spawn")
    with futures.ProcessPoolExecutor(workers, context, _start_worker) as executor:
        try:
            yield Pool(executor, workers)
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Pool]:
    try:
        from distributed import Client
    except ImportError:
        raise EsferaError(
            '--cluster needs Dask. Install Esfera with its extra: pip install ".[cluster]".'
        ) from None
    with contextlib.ExitStack() as stack:
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
            stack.enter_context(client)
            client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        except (OSError, ValueError) as error:
            raise EsferaError(
                f"--cluster {address}: no scheduler with workers answers there ({error}). Give the "
                "address that `dask scheduler` prints, and start a worker."
            ) from None
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "Sending large graph")  # a job carries its sound
        yield Pool(client.get_executor(pure=False), sum(client.nthreads().values()))


def opener(workers: int, cluster: str | None = None) -> Opener:
    return functools.partial(_cluster, cluster) if cluster else functools.partial(_local, workers)


def _submitted(pool: Pool, function: Callable[[T], R], job: T) -> futures.Future[R]:
    try:
        return pool.executor.submit(_call, function, job)
    except Exception as error:
        refused = futures.Future[R]()
        refused.set_exception(error)
        return refused


def run_all(
    open_pool: Opener, function: Callable[[T], R], jobs: Sequence[T]
) -> Generator[tuple[int, R | Exception], None, None]:
    """Each job's index with its result or error, as they finish.

    A process that dies takes its whole pool down. The jobs that were in it are run again one at
    a time, so that only the one at fault is lost.
    """
    waiting, suspects = deque(range(len(jobs))), deque[int]()
    while waiting or suspects:
        with open_pool() as pool:
            running: dict[futures.Future[Any], int] = {}
            queue, width = (suspects, 1) if suspects else (waiting, pool.width)
            broken = False
            while running or (queue and not broken):
                while queue and not broken and len(running) < width:
                    index = queue.popleft()
                    running[_submitted(pool, function, jobs[index])] = index
                for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                    index = running.pop(future)
                    try:
                        result = future.result()
                    except futures.BrokenExecutor:
                        broken = True
                        if queue is waiting:
                            suspects.append(index)
                            continue
                        result = EsferaError("its process died, perhaps for lack of memory.")
                    except Exception as error:
                        result = error
                    yield index, result
