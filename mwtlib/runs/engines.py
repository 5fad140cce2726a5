"""Run independent jobs here, in worker processes or on a Dask cluster."""

import os
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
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
    # A pool that is stopped with more jobs in it prints an error. A cluster's size is unknown.
    most, waiting = len(jobs) if cluster else 2 * workers, deque(jobs)
    while waiting:
        running: dict[Future, Any] = {}
        lost = []
        with _executor(min(workers, len(jobs)), cluster) as executor:
            while True:
                with suppress(BrokenProcessPool):  # the running jobs will say so too
                    while waiting and len(running) < most:
                        running[executor.submit(jobs[waiting[0]])] = waiting[0]
                        waiting.popleft()
                if not running:  # all are done, or the pool is broken
                    break
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    key = running.pop(future)
                    if isinstance(future.exception(), BrokenProcessPool):
                        lost.append(key)
                    else:
                        yield key, _outcome(future)
        for key in lost:  # one death ends the pool, so each runs alone to find the cause
            with _executor(1, None) as executor:
                yield key, _outcome(executor.submit(jobs[key]))


def _outcome(future: Future) -> Any:
    error = future.exception()
    return f"{type(error).__name__}: {error}" if error else future.result()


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
    except BaseException:  # Ctrl-C
        pool.shutdown(kill_workers=True)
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
