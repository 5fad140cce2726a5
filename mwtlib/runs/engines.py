"""Run independent jobs here, in worker processes or on a Dask cluster."""

import multiprocessing
import os
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import Executor, as_completed
from contextlib import contextmanager, suppress
from threading import Thread
from typing import Any

import psutil
from joblib import cpu_count
from joblib.externals.loky import BrokenProcessPool, get_reusable_executor

from mwtlib.io.extras import library

_CONNECT_SECONDS = 10
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}


def run_jobs(
    jobs: Mapping[Any, Callable[[], Any]], workers: int, cluster: str | None
) -> Generator[tuple[Any, Any], None, None]:
    """Each job's key and result, as it finishes. That of a job whose process died is a sentence."""
    workers = workers or cpu_count()
    if not jobs or (not cluster and min(workers, len(jobs)) == 1):
        # A worker would spend longer on its imports than it could save.
        yield from ((key, job()) for key, job in jobs.items())
        return
    batches = [list(jobs)]
    while batches:
        batch, lost = batches.pop(0), set()
        with _executor(min(workers, len(jobs)), cluster) as executor:
            keys = {executor.submit(jobs[key]): key for key in batch}
            for future in as_completed(keys):
                if (error := future.exception()) is None:
                    yield keys.pop(future), future.result()
                elif isinstance(error, BrokenProcessPool) and len(batch) > 1:
                    lost.add(keys[future])
                else:  # such as a lack of memory
                    yield keys[future], f"{type(error).__name__}: {error}"
        # One death ends the pool. Jobs start in order, so the first few now run alone.
        again = [key for key in batch if key in lost]
        batches += filter(None, [*([key] for key in again[:workers]), again[workers:]])


@contextmanager
def _executor(workers: int, cluster: str | None) -> Iterator[Executor]:
    if cluster:
        dask = library("distributed", "dask", "A cluster")
        try:
            client = dask.Client(cluster, set_as_default=False, timeout=_CONNECT_SECONDS)
        except OSError as error:
            raise ConnectionError(f"No Dask scheduler answers at {cluster}.") from error
        with client:
            yield client.get_executor(pure=False)
        return
    # joblib replaces a worker whose memory has grown. No job is lost, so that is no news.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs were given")
    pool = get_reusable_executor(
        workers, timeout=300, initializer=_end_with, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    try:
        yield pool
    except BaseException:  # Ctrl-C. The pool's own kill_workers fails on jobs that are queued
        for worker in multiprocessing.active_children():
            if worker.name.startswith("LokyProcess"):
                worker.terminate()
        pool.shutdown()
        raise


def _end_with(parent_id: int) -> None:
    """Make this worker end when its parent does. A parent that is killed cannot see to that."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            parent = psutil.Process(parent_id)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(1)
        os._exit(1)

    Thread(target=watch, daemon=True).start()
