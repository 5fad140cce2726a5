import cProfile
import linecache
import os
import pickle
import shutil
import signal
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import cvxpy as cp
import pandas as pd
import pytest
from cvxpy.lin_ops.lin_utils import get_id

import mwtlib
from mwtlib import sweep
from mwtlib.io.paths import PROJECT_VARIABLE
from mwtlib.runs import cache
from mwtlib.sweeps import SweepError

SMALL = Path(__file__).parent / "data/cases/one-scenario"
BASE = mwtlib.load_case(SMALL)
CASES = [BASE.with_fleet(count).replace(name=f"{count} units") for count in range(3)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv(PROJECT_VARIABLE, str(tmp_path))
    monkeypatch.setenv(cache.CACHE_VARIABLE, str(tmp_path / "plans"))
    return tmp_path / "plans"


@pytest.fixture(scope="module")
def plans():
    return [mwtlib.solve(case) for case in CASES]


@pytest.fixture
def solver(plans, monkeypatch):
    """Stands in for `solve` in this process. It lists its calls and raises what it is told to."""

    def solve(case, progress, **options):
        assert progress is False
        solve.calls.append(case.name)
        if case.name in solve.raises:
            raise solve.raises[case.name]
        return replace(plans[len(case.fleet)], name=case.name, status=solve.status)

    solve.calls, solve.raises, solve.status = [], {}, "optimal"
    monkeypatch.setitem(vars(mwtlib), "solve", solve)
    monkeypatch.setattr("mwtlib.runs.engines.cpu_count", lambda: 1)
    return solve


def assert_same(found, expected):
    assert [plan.name for plan in found] == [plan.name for plan in expected]
    for ours, theirs in zip(found, expected, strict=True):
        assert ours.objective == pytest.approx(theirs.objective, rel=1e-9)
        pd.testing.assert_frame_equal(ours.routes, theirs.routes)
        pd.testing.assert_frame_equal(ours.buses, theirs.buses)


def test_a_second_sweep_comes_from_the_cache_under_the_names_asked_for(solver, plans):
    assert_same(sweep(iter(CASES)), plans)
    again = sweep({"b": CASES[1].replace(name="renamed"), "a": CASES[0]}, gap=1e-4)
    assert list(again) == ["b", "a"]
    assert_same(again.values(), [replace(plans[1], name="renamed"), plans[0]])
    assert len(solver.calls) == 3


def test_identical_cases_solve_once_and_share_no_table(solver, folder):
    first, second = sweep([CASES[1], CASES[1].replace(name="twin")], cache=False)
    assert (solver.calls, second.name, folder.exists()) == (["1 units"], "twin", False)
    assert first.routes is not second.routes


def test_another_case_or_option_is_solved_anew(solver):
    sweep([BASE])
    sweep([BASE.with_road_times(2)])
    for option in ({"gap": 1e-2}, {"solver": "HIGHS"}, {"method": "full"}, {"time_limit": 5}):
        sweep([BASE], **option)
    assert len(solver.calls) == 6


@pytest.fixture
def package(tmp_path, monkeypatch):
    ignored = shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(cache._PACKAGE, tmp_path / "mwtlib", ignore=ignored)
    monkeypatch.setattr(cache, "_PACKAGE", copy)
    return copy


def test_other_code_or_another_solver_changes_the_key(package, monkeypatch):
    keys = {cache.cache_key("case", {})}
    (package / "any/new").mkdir(parents=True)
    (package / "any/new/module.py").write_text("# edited")
    monkeypatch.setattr(cache, "RUNNING_CODE", cache.code_hash())
    keys.add(cache.cache_key("case", {}))
    monkeypatch.setattr(cache, "solver_versions", lambda: {"pyscipopt": "99"})
    assert len(keys | {cache.cache_key("case", {})}) == 3


def test_a_changed_plot_label_or_an_editors_checkpoint_keeps_the_key(package):
    (package / "model/.ipynb_checkpoints").mkdir()
    for name in "plots/charts.py", "notebook.py", "model/.ipynb_checkpoints/equations-copy.py":
        (package / name).write_text("label = 'changed'")
    assert cache.code_hash() == cache.RUNNING_CODE


def test_the_key_covers_every_folder_that_a_solve_runs():
    mwtlib.solve(BASE)  # its imports are not part of the solve
    with cProfile.Profile() as profile:
        mwtlib.solve(BASE.with_road_times(2))
    files = {Path(getattr(entry.code, "co_filename", "")) for entry in profile.getstats()}
    ours = [file.relative_to(cache._PACKAGE) for file in files if cache._PACKAGE in file.parents]
    assert len(ours) > 10
    assert not {file.parts[0] for file in ours} & cache._CANNOT_CHANGE_A_PLAN


def test_code_that_was_edited_under_a_running_process_is_refused(solver, package):
    (package / "roads.py").write_text("# edited")
    with pytest.raises(mwtlib.SolveError, match="Restart Python"):
        sweep([BASE])
    assert not solver.calls


def test_a_worker_with_other_code_is_refused(folder, monkeypatch):
    monkeypatch.setattr(cache, "RUNNING_CODE", "other")
    monkeypatch.setattr(cache, "code_hash", lambda: "other")
    with pytest.raises(SweepError, match="install the same mwtlib"):
        sweep(CASES[:2], workers=2)
    assert not folder.exists()


def test_changed_equations_are_solved_here_and_never_cached(folder, monkeypatch):
    from mwtlib.model import equations

    def no_output(data, x):
        return [x.output <= 0]

    bare, _, with_units = sweep(CASES, workers=1)
    entries = {path: path.read_bytes() for path in folder.iterdir()}
    monkeypatch.setattr(equations, "unit_capacity", no_output)
    with warnings.catch_warnings(action="ignore"):
        changed = sweep(CASES[1:], workers=2)[-1]
    assert with_units.objective < changed.objective == pytest.approx(bare.objective)
    assert {path: path.read_bytes() for path in folder.iterdir()} == entries


def test_the_default_cache_is_not_in_the_project(solver, tmp_path, monkeypatch):
    """A project may be passed on, and reading a pickle from it could run code."""
    monkeypatch.delenv(cache.CACHE_VARIABLE)
    monkeypatch.setenv(PROJECT_VARIABLE, str(tmp_path / "project"))
    monkeypatch.setattr(cache, "user_cache_path", lambda *_, **__: tmp_path / "user")
    sweep([BASE])
    assert [path.name for path in tmp_path.iterdir()] == ["user"]


def test_time_limited_and_constrained_plans_are_not_cached(solver, folder):
    sweep([BASE], constraints=lambda model: [])
    solver.status = "time_limit"
    assert sweep([BASE], time_limit=1)[0].status == "time_limit"
    assert not folder.exists()


def test_an_edited_sweep_neither_reads_nor_fills_the_cache(solver, folder):
    def edit(m):
        m.constraints.clear()

    sweep(CASES[:1])
    sweep(CASES[:2], edit=edit)
    sweep(CASES[:2], edit=edit)
    assert (len(solver.calls), len(list(folder.iterdir()))) == (5, 1)


def test_an_edit_may_read_what_the_fingerprint_leaves_out():
    def fee(m):
        m.costs["fee"] = len(m.case.name) + float(m.case.fleet.fee[0])

    named = [("a", 10), ("bb", 10), ("a", 20)]
    cases = [CASES[1].replace(name=n, fleet=CASES[1].fleet.assign(fee=x)) for n, x in named]
    assert len({case.fingerprint() for case in cases}) == 1
    assert [plan.costs["fee"] for plan in sweep(cases, edit=fee, workers=1)] == [11, 12, 21]


def test_each_case_may_have_its_own_edit_or_none(plans, folder):
    def stay_home(m):
        m.constraints["home"] = [m.connected() <= 0]

    edits = {"free": None, "home": stay_home}
    found = sweep(dict.fromkeys(["home", "free"], CASES[2]), edit=edits, workers=1)
    costs = [plan.objective for plan in found.values()]
    assert costs == pytest.approx([plans[0].objective, plans[2].objective])
    assert len(list(folder.iterdir())) == 1


def test_a_log_gets_only_the_first_and_last_frames_of_a_short_sweep(solver, capsys):
    sweep(CASES)
    _, first, last = capsys.readouterr().err.split("\r")
    assert (first[:13], last[:13], "to go" in last) == ("Solved 0 of 3", "Solved 3 of 3", False)


STUCK = """
import os, sys, time, mwtlib
from mwtlib import sweeps

solve, write = sweeps._solve, sweeps.disk.write_plan

def stuck_unless_bare(case, *rest):
    time.sleep(600 * len(case.fleet))
    return solve(case, *rest)

sweeps._solve = stuck_unless_bare
sweeps.disk.write_plan = lambda *entry: (write(*entry), print("cached", flush=True))
case = mwtlib.load_case(sys.argv[1])
mwtlib.sweep([case.with_fleet(count) for count in range(12)], workers=2)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_ends_busy_workers_and_keeps_what_was_cached(folder):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", STUCK, SMALL], **pipes) as process:
        assert process.stdout.readline() == "cached\n"
        process.send_signal(signal.SIGINT)
        _, errors = process.communicate(timeout=60)  # a surviving worker would hold the pipes open
    assert "KeyboardInterrupt" in errors
    assert "Exception in thread" not in errors
    assert len(list(folder.iterdir())) == 1


def test_an_interrupted_sweep_resumes(solver, plans):
    solver.raises = {"2 units": KeyboardInterrupt()}
    with pytest.raises(KeyboardInterrupt):
        sweep(CASES)
    solver.raises, solver.calls = {}, []
    assert_same(sweep(CASES), plans)
    assert solver.calls == ["2 units"]


@pytest.mark.parametrize(
    "damage",
    [
        lambda own, other: b"",
        lambda own, other: own[:-20],
        lambda own, other: own[:900] + bytes([own[900] ^ 1]) + own[901:],
        lambda own, other: other,
    ],
    ids=["empty", "cut short", "one bit", "another case's"],
)
def test_a_damaged_entry_is_solved_again_and_mended(solver, folder, plans, damage):
    sweep(CASES)
    entry, other, _ = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes(), other.read_bytes()))
    assert_same(sweep(CASES), plans)
    assert_same(sweep(CASES), plans)
    assert len(solver.calls) == 4


def test_a_cache_that_cannot_be_written_costs_no_plan(solver, tmp_path, plans):
    (tmp_path / "file").touch()
    with pytest.warns(UserWarning, match="not being cached"):
        assert_same(sweep(CASES, cache=tmp_path / "file"), plans)


def test_one_failure_is_reported_and_loses_no_other_plan(solver, folder, capsys):
    solver.raises = {"1 units": mwtlib.SolveError("no plan in time")}
    with pytest.raises(SweepError, match=r"(?s)1 of 3 .*- b: SolveError: no plan") as caught:
        sweep(dict(zip("abc", CASES, strict=True)))
    error = pickle.loads(pickle.dumps(caught.value))
    assert (list(error.plans), list(error.failures)) == (["a", "c"], ["b"])
    assert len(list(folder.iterdir())) == 2
    assert "Solved 2 of 3" in "".join(capsys.readouterr()).split("\r")[-1]


def test_a_reason_stands_once_with_its_notes_and_all_its_labels(solver):
    slip = TypeError("not subscriptable")
    slip.add_note("In the edit reserve")
    solver.raises = {"0 units": slip, "1 units": ValueError("other"), "2 units": slip}
    with pytest.raises(SweepError) as caught:
        sweep(dict(zip("abc", CASES, strict=True)))
    assert caught.value._render_traceback_() == [
        "SweepError: 3 of 3 cases failed.\n"
        "- a, c: TypeError: not subscriptable\n  In the edit reserve\n"
        "- b: ValueError: other"
    ]


def test_a_slip_that_fails_every_case_comes_first_and_with_no_labels():
    with pytest.raises(SweepError, match=r"(?s)^ZeroDivisionError: .*Every case failed") as caught:
        sweep({"first": CASES[1], "second": CASES[2]}, edit=lambda m: 1 / 0, workers=1)
    assert list(caught.value.failures) == ["first", "second"]


def test_a_rule_that_only_turbines_can_meet_names_the_other_runs_and_the_mend():
    def edit(m):
        m.constraints["there"] = [m.connected().sum() >= 1]

    def mended(m):
        if len(m.case.fleet):
            edit(m)

    cases = {"with": CASES[2], "without": CASES[0]}
    with pytest.raises(SweepError, match=r"(?s)1 of 2.*\n- without: .*`if len\(m.case.fleet\):`"):
        sweep(cases, edit=edit, workers=1)
    with warnings.catch_warnings(action="error"):
        assert len(sweep(cases, edit=mended, workers=1)) == 2
    with pytest.raises(SweepError) as caught:
        sweep(CASES[:1], edit=lambda m: 1 / 0)
    assert "m.case.fleet" not in str(caught.value)


def test_the_bar_counts_cached_and_repeated_cases_and_can_be_hidden(solver, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    sweep(CASES[:1], progress=False)
    assert sweep([]) == []
    assert capsys.readouterr() == ("", "")
    sweep(CASES * 2)
    frames = "".join(capsys.readouterr()).split("\r")
    assert (frames[1][:13], frames[-1][:13]) == ("Solved 2 of 6", "Solved 6 of 6")


@pytest.mark.parametrize(
    ("cases", "options", "message"),
    [
        (CASES, {"gaps": 1}, "Unknown option 'gaps'"),
        (CASES, {"workers": -1}, "workers must be"),
        (["case-1"], {}, "not a Case"),
        (CASES, {"edit": [print] * 3}, "a mapping from each label"),
        (CASES, {"edit": {0: print, 1: print}}, "nothing for 2"),
        ({"a": BASE}, {"edit": {"a": print, "A": print}}, "names 'A', but .* labels are 'a'"),
    ],
)
def test_bad_arguments_are_refused_before_any_solve(solver, cases, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sweep(cases, **options)
    assert not solver.calls


def test_a_warm_sweep_starts_neither_solver_nor_worker(solver):
    sweep([BASE, BASE.with_fleet(0)])
    script = (
        "import multiprocessing, sys, mwtlib; case = mwtlib.load_case(sys.argv[1]);"
        "mwtlib.sweep([case, case.with_fleet(0)], workers=2);"
        "print('cvxpy' in sys.modules, multiprocessing.active_children())"
    )
    assert subprocess.check_output([sys.executable, "-c", script, SMALL]).strip() == b"False []"


def test_workers_give_the_same_plans_and_fill_the_cache(plans, folder):
    assert_same(sweep(CASES, workers=2), plans)
    assert len(list(folder.iterdir())) == 3


def test_a_function_from_a_notebook_reaches_the_workers_and_its_warnings_return():
    def constraints(*_):
        warnings.warn(f"from process {os.getpid()}", stacklevel=1)
        return []

    with pytest.warns(UserWarning, match="from process") as caught:
        sweep(CASES[1:], workers=2, constraints=constraints)
    assert f"from process {os.getpid()}" not in [str(warning.message) for warning in caught]


def test_one_edit_serves_workers_with_and_without_units(plans):
    def edit(m):
        m.constraints["home"] = [m.connected() <= 0]
        m.costs["fuel"] = m.output_kw().sum(axis=1)

    for plan in sweep(CASES, workers=2, edit=edit):
        assert plan.objective == pytest.approx(plans[0].objective)
        assert plan.costs["fuel"] == pytest.approx(0)
    assert plans[2].objective < plans[0].objective


def test_a_worker_quotes_a_cell_that_only_this_process_knows(monkeypatch):
    names = {}
    cells = {
        "<cell 6>": "def rule(m):\n    m.level_kg[0]\n",
        "<cell 7>": "edit = lambda m: rule(m)",
    }
    for name, source in cells.items():
        entry = len(source), None, source.splitlines(keepends=True), name
        monkeypatch.setitem(linecache.cache, name, entry)
        exec(compile(source, name, "exec"), names)
    with pytest.raises(SweepError, match=r"TypeError: .* `m.level_kg\[0\]` \(line 2, in rule"):
        sweep(CASES[1:], edit=names["edit"], workers=2)


def test_a_variable_from_outside_the_edit_keeps_its_meaning_in_a_worker():
    for _ in range(100_000):  # beyond any id that the workers gave out in other tests
        get_id()
    size = cp.Variable(nonneg=True, name="size")
    grid, bus = BASE.sites[["microgrid", "bus"]].iloc[0]

    def edit(m):
        shape = len(m.probabilities), m.case.periods
        kw = m.variable(shape, stage="second", nonneg=True, name="kw")
        assert kw.id > size.id  # else some id of the model may be that of `size`
        m.constraints["size"] = [kw <= size]
        m.inject(grid, bus, kw=kw)
        m.costs["generator"] = 300 * size

    expected = mwtlib.solve(BASE, edit=edit, gap=1e-6).objective
    found = sweep([BASE, BASE], edit=edit, gap=1e-6, workers=2)
    assert [plan.objective for plan in found] == pytest.approx([expected] * 2, rel=1e-5)


def test_an_edit_that_changes_nothing_is_said_once():
    with pytest.warns(UserWarning, match="nothing") as caught:
        sweep(CASES, edit=lambda m: m.case, workers=1)
    assert len(caught) == 1


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_plans_and_reports_a_failure(plans, folder):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        assert_same(sweep(CASES, cluster=cluster.scheduler_address), plans)
        assert cluster.scheduler.n_tasks == 3
        with pytest.raises(SweepError, match=r"ZeroDivisionError: .*1 / 0"):
            sweep([BASE], cluster=cluster.scheduler_address, constraints=lambda *_: 1 / 0)
    assert len(list(folder.iterdir())) == 3
