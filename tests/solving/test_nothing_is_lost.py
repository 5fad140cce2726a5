"""A full disk, too little memory, a broken solver, and Ctrl-C."""

import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest

from mwtlib import CaseError, SolveError, build_model, load_case, solve
from mwtlib.solving.timekeeping import Interrupted
from mwtlib.twostage import search, worker
from mwtlib.twostage.goal import Task
from tests.reference import SMALL
from tests.toy import toy_case
from tests.twostage.programs import program_of


@pytest.mark.parametrize("name", ["model.lp", "model.mps"])
def test_a_full_disk_leaves_the_old_file(tmp_path, name):
    """A limit on the size of files plays the disk."""
    resource = pytest.importorskip("resource")
    model, path = build_model(toy_case()), tmp_path / name
    model.write(path)
    whole, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    with pytest.raises(OSError, match="Is that disk full"):
        try:
            resource.setrlimit(resource.RLIMIT_FSIZE, (int(0.97 * len(whole)), limits[1]))
            model.write(path)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
            signal.signal(signal.SIGXFSZ, handler)
    assert path.read_bytes() == whole


def test_a_limit_on_memory_counts_what_the_process_holds_already(monkeypatch):
    if not hasattr(psutil, "RLIMIT_AS"):
        pytest.skip("This system has no such limit.")
    case = load_case("case-2").with_wind(keep=200)
    limit = psutil.Process().memory_info().vms + 2e8
    monkeypatch.setattr(psutil.Process, "rlimit", lambda *_: (limit, limit))
    with pytest.raises(CaseError, match="200 scenarios of 24 periods, the model needs about"):
        solve(case)


def test_memory_that_runs_out_all_the_same_is_explained(monkeypatch):
    def too_much(*_):
        raise MemoryError

    monkeypatch.setattr(search.Search, "run", too_much)
    with pytest.raises(SolveError, match=r"The memory ran out.*Keep fewer scenarios"):
        solve(toy_case())


def test_highs_works_where_scip_is_broken(tmp_path):
    (tmp_path / "pyscipopt.py").write_text("raise ImportError('no libscip')", encoding="utf-8")
    script = f"""
import sys
sys.path.insert(0, {str(tmp_path)!r})
from mwtlib import solve
from tests.reference import reference_case
for solver in "HIGHS", "SCIP":
    print(solve(reference_case("one-scenario"), "compact", solver, gap=0).objective)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert float(done.stdout) == pytest.approx(SMALL["one-scenario"]["objective"])
    assert "no libscip. Install PySCIPOpt again, or choose the solver HIGHS" in done.stderr


def test_a_long_linear_program_of_scip_runs_where_it_can_be_ended(monkeypatch):
    """Repair crews on three scenarios have as many terms, and their first one takes seconds."""
    sent = []
    monkeypatch.setattr(worker, "_run_in_own_process", lambda task, _: sent.append(task))
    program = program_of(np.ones(36_000), [(np.ones(36_000), 1, 1)])
    worker.run_solver(Task(program, "SCIP", 0), lambda *_: True)
    assert len(sent) == 1


def test_the_hint_after_a_stop_works_as_typed(monkeypatch):
    stop, names = Interrupted(solve(toy_case())), {}
    monkeypatch.setattr(sys, "last_value", stop, raising=False)
    exec(str(stop).split("run this next: ")[1], names)
    assert names["plan"] is stop.plan
