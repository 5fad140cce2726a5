import os
import socket
import subprocess
import sys
import time
from contextlib import closing
from functools import partial

import pytest

from mwtlib.runs import engines


def test_a_job_that_kills_its_worker_costs_no_other_job():
    jobs = {str(number): partial(abs, -number) for number in range(9)}
    jobs["1"] = partial(os._exit, 1)
    results = dict(engines.run_jobs(jobs, 2, None))
    assert "terminated" in results.pop("1")
    assert results == {str(number): number for number in range(9) if number != 1}


def test_a_stopped_run_ends_its_workers_and_the_next_one_works():
    jobs = {number: partial(time.sleep, 600 * bool(number)) for number in range(30)}
    with closing(engines.run_jobs(jobs, 2, None)) as finished:
        assert next(finished) == (0, None)
    again = {number: partial(abs, -number) for number in range(3)}
    assert dict(engines.run_jobs(again, 2, None)) == {0: 0, 1: 1, 2: 2}


def test_workers_use_one_blas_thread_and_a_single_job_needs_none(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    threads = partial(os.getenv, "OPENBLAS_NUM_THREADS")
    assert dict(engines.run_jobs({"a": threads, "b": threads}, 2, None)) == {"a": "1", "b": "1"}
    assert dict(engines.run_jobs({"a": os.getpid}, 2, None)) == {"a": os.getpid()}


BUSY = """
import time
from mwtlib.runs.engines import run_jobs

def job():
    print("busy", flush=True)
    time.sleep(100)

list(run_jobs({"a": job, "b": job}, 2, None))
"""


def test_workers_end_when_their_parent_is_killed():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", BUSY], **pipes) as parent:
        assert "busy" in parent.stdout.readline()
        parent.kill()
        parent.communicate(timeout=60)  # a surviving worker would hold the pipes open


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(engines, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(ConnectionError, match=f"No Dask scheduler answers at {address}"):
            list(engines.run_jobs({"a": os.getpid}, 0, address))
