"""Run independent jobs here, in worker processes or on a Dask cluster.

Each engine yields (key, result) as jobs finish. A job that kills its worker yields the exception
as its result, and the other jobs go on.
"""

import os
import time
import warnings
from collections.abc import Callable, Generator, Mapping
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from threading import Thread
from typing import TypeVar

import psutil
from joblib import Parallel, cpu_count, delayed, parallel_config

from mwtlib.io.extras import library

Result = TypeVar("Result")
Finished = Generator[tuple[str, Result | Exception], None, None]

_CONNECT_SECONDS = 10


def run_locally(jobs: Mapping[str, Callable[[], Result]], workers: int) -> Finished[Result]:
    """Run on this machine, with `workers` processes or, for 0, one for each core."""
    workers = min(workers or cpu_count(), len(jobs))
    if workers <= 1:  # a worker would spend longer on its imports than it could save
        yield from (_keyed(key, job) for key, job in jobs.items())
        return
    waiting = dict(jobs)
    while waiting:
        try:
            for key, result in _in_processes(dict(waiting), workers):
                del waiting[key]
                yield key, result
        except BrokenProcessPool:
            # Jobs start in order, so the first few were running. Each runs alone to find the cause.
            for key in list(waiting)[:workers]:
                try:
                    yield from _in_processes({key: waiting.pop(key)}, workers)
                except BrokenProcessPool:
                    yield key, RuntimeError("its worker process died, perhaps for lack of memory")


def run_on_cluster(jobs: Mapping[str, Callable[[], Result]], address: str) -> Finished[Result]:
    """Run on the Dask cluster whose scheduler listens at `address`."""
    if not jobs:
        return
    dask = library("distributed", "dask", "A cluster")
    try:
        client = dask.Client(address, set_as_default=False, timeout=_CONNECT_SECONDS)
    except OSError as error:
        raise ConnectionError(f"No Dask scheduler answers at {address}.") from error
    with client:
        keys = {client.submit(job, pure=False): key for key, job in jobs.items()}
        for future in dask.as_completed(keys, loop=client.loop):
            try:
                result = future.result()
            except Exception as error:
                result = error
            yield keys[future], result
            future.release()


def _in_processes(jobs: Mapping[str, Callable[[], Result]], workers: int) -> Finished[Result]:
    # joblib replaces a worker whose memory has grown. No job is lost, so that is no news.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs were given")
    with parallel_config(
        "loky", inner_max_num_threads=1, initializer=_end_with, initargs=(os.getpid(),)
    ):
        pool = Parallel(workers, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    return pool(delayed(_keyed)(key, job) for key, job in jobs.items())


def _end_with(parent_id: int) -> None:
    """Make this worker end when its parent does. A parent that is killed cannot see to that."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            parent = psutil.Process(parent_id)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(1)
        os._exit(1)

    Thread(target=watch, daemon=True).start()


def _keyed(key: str, job: Callable[[], Result]) -> tuple[str, Result]:
    return key, job()
