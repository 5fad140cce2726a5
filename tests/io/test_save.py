import itertools
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from mwtlib import CaseError, WindRecipe, load_case, save_case, wind_scenarios
from mwtlib.io import folders, load
from mwtlib.io.starter import write_starter
from mwtlib.validation.schema import TABLES
from tests.case_files import DATA, contents, edit, rows_of, small_case

NAMES = [
    "=SUM(A1)",
    "'=x",
    "+1+1",
    "-1",
    "@a",
    "<b>",
    "a_$1",
    'a,"b";=c',
    "NA",
    "#1",
    "Żółć 風",
    "\\",
]


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return load_case(small_case(tmp_path_factory.mktemp("case")))


def test_every_table_comes_back_to_the_last_bit(case, tmp_path):
    noise = np.random.default_rng(0).random
    case = case.replace(
        period_minutes=100 / 3,
        lines=case.lines.assign(r_ohm=noise(5) * 1e-7, x_ohm=1.234, owner=" 007\r\n=1"),
        wind=case.wind.assign(probability=lambda wind: wind.probability * 1.003),
        nodes=case.nodes.assign(name="St. Mary's", through=[False, True, True, True]),
    )
    save_case(case, tmp_path / "new/case")
    again = load_case(tmp_path / "new/case")
    assert again == case
    assert again.lines.pop("owner").tolist() == [" 007\n=1"] * 5
    assert all(
        getattr(again, name).equals(getattr(case, name)) for name in TABLES if name != "lines"
    )


def test_a_recipe_is_written_out_as_its_scenarios(case, tmp_path):
    case = case.replace(wind=WindRecipe(shape=2, scale_ms=7, samples=30, keep=12))
    save_case(case, tmp_path)
    drawn, read = wind_scenarios(case), wind_scenarios(load_case(tmp_path))
    assert (tmp_path / "wind.csv").is_file()
    assert read.table().equals(drawn.table())


@pytest.mark.parametrize("name", NAMES)
def test_a_name_stays_text_and_survives(case, tmp_path, name):
    case = case.with_fleet(1, unit=name)
    case = case.replace(name=name, fleet=case.fleet.assign(**{name: name}))
    save_case(case, tmp_path)
    again = load_case(tmp_path)
    assert (again.name, again.fleet.unit[0], again.fleet[name][0]) == (name, name, name)
    cells = {cell for row in rows_of(tmp_path / "fleet.csv") for cell in row} - {"-1"}
    assert not any(cell.startswith(tuple("=+-@")) for cell in cells)


def test_saving_again_replaces_our_files_and_keeps_others(case, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("notes.txt").write_text("mine")
    save_case(case, ".")
    save_case(case.replace(damage=None), ".")
    assert load_case(".") == case.replace(damage=None)
    assert Path("notes.txt").read_text() == "mine"
    assert [path.name for path in tmp_path.glob(".*")] == [".mwtlib-case.json"]


@pytest.mark.parametrize(
    "prepare",
    [
        lambda case, f: (f / "buses.csv").write_text("mine"),
        lambda case, f: (f / "Buses.CSV").write_text("mine"),
        lambda case, f: (f / "stops.csv").write_text("not written, but it would be loaded"),
        lambda case, f: (f / "lines.csv").mkdir(),
        lambda case, f: (save_case(case, f), edit(f / "buses.csv", "80", "81")),
        lambda case, f: (save_case(case, f), (f / ".mwtlib-case.json").write_text("[1")),
        lambda case, f: write_starter(f),
    ],
)
def test_files_of_others_are_never_overwritten(case, tmp_path, prepare):
    prepare(case, tmp_path)
    before = contents(tmp_path)
    with pytest.raises(CaseError, match="not overwritten"):
        save_case(case.replace(stops=None), tmp_path)
    assert contents(tmp_path) == before


def test_a_file_is_not_a_folder(case, tmp_path):
    (tmp_path / "taken").write_text("mine")
    with pytest.raises(CaseError, match="taken is a file"):
        save_case(case, tmp_path / "taken/below")


def fail_once(monkeypatch, owner, name, call, error):
    real, calls = getattr(owner, name), itertools.count()

    def failing(*arguments):
        if next(calls) == call:
            raise error
        return real(*arguments)

    monkeypatch.setattr(owner, name, failing)


@pytest.mark.parametrize("saved_before", [False, True])
def test_a_full_disk_leaves_everything_as_it_was(case, tmp_path, monkeypatch, saved_before):
    if saved_before:
        save_case(case, tmp_path / "out")
    before = contents(tmp_path)
    fail_once(monkeypatch, os, "fsync", 5, OSError(28, "No space left on device"))
    with pytest.raises(CaseError, match="No space left"):
        save_case(case.with_fleet(5), tmp_path / "out")
    assert contents(tmp_path) == before


@pytest.mark.parametrize("step", [0, 1, 13, 14, 20, 27])
def test_an_interrupted_exchange_is_undone(case, tmp_path, monkeypatch, step):
    save_case(case, tmp_path)
    before = contents(tmp_path)
    fail_once(monkeypatch, Path, "rename", step, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        save_case(case.with_fleet(5), tmp_path)
    assert contents(tmp_path) == before


def test_no_mixture_of_two_saves_would_ever_load(case, tmp_path, monkeypatch):
    save_case(case, tmp_path)
    rename, loadable = Path.rename, []

    def watched(source, target):
        rename(source, target)
        loadable.append((tmp_path / "case.toml").exists())

    monkeypatch.setattr(Path, "rename", watched)
    save_case(case.with_fleet(5), tmp_path)
    assert loadable == [False] * 27 + [True]


def test_a_case_saved_in_format_1_still_loads():
    case = load_case(DATA / "format-1/case")
    assert (case.name, case.periods, case.buses.p_kw.sum()) == ("starter", 4, 260)
    assert case.fleet.unit.tolist() == ["=U2", "NA"]


def test_a_second_save_waits_until_the_first_has_moved_its_files(case, tmp_path, monkeypatch):
    rename, second = Path.rename, []

    def interrupted(source, target):
        rename(source, target)
        if not second:
            second.append(pool.submit(save_case, case.with_fleet(5), tmp_path))
            with pytest.raises(TimeoutError):
                second[0].result(timeout=0.3)

    monkeypatch.setattr(Path, "rename", interrupted)
    with ThreadPoolExecutor(1) as pool:
        save_case(case.with_road_times(2), tmp_path)
        second[0].result()
    assert load_case(tmp_path) == case.with_fleet(5)


def test_a_save_during_a_load_gives_no_mix(case, tmp_path, monkeypatch):
    save_case(case, tmp_path)
    find_header = load.find_header

    def overtaken(table, *arguments):
        if table.name == "fleet":
            save_case(case.with_fleet(5).with_road_times(2), tmp_path)
        return find_header(table, *arguments)

    monkeypatch.setattr(load, "find_header", overtaken)
    with pytest.raises(CaseError, match="saved again while it was being read"):
        load_case(tmp_path)


def test_a_held_lock_is_named_and_that_of_a_killed_save_is_broken(case, tmp_path, monkeypatch):
    monkeypatch.setattr(folders, "_LONGEST_WAIT_S", 0.2)
    hold = "import filelock as f, sys; l = f.SoftFileLock(sys.argv[1]); l.acquire(); input('.')"
    command = [sys.executable, "-u", "-c", hold, tmp_path / ".mwtlib-lock"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.read(1)
        with pytest.raises(CaseError, match="another save holds the folder"):
            save_case(case, tmp_path)
        holder.kill()
    monkeypatch.undo()
    save_case(case, tmp_path)
    assert load_case(tmp_path) == case


@pytest.mark.parametrize("saved", sorted(DATA.glob("released/*/*/case")), ids=lambda p: p.parts[-2])
def test_line_ends_are_no_edit_but_a_cell_is(case, tmp_path, saved):
    folder = shutil.copytree(saved, tmp_path / "case")
    for _ in ("as released", "as saved today"):
        for path in folder.iterdir():
            path.write_bytes(path.read_bytes().replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"))
        save_case(case, folder)
    (folder / "buses.csv").write_bytes((folder / "buses.csv").read_bytes().replace(b"80", b"81"))
    with pytest.raises(CaseError, match="it was edited"):
        save_case(case, folder)


@pytest.mark.skipif(sys.platform == "win32", reason="a link needs special rights there")
def test_a_link_in_place_of_our_file_is_not_replaced(case, tmp_path):
    save_case(case, tmp_path)
    (tmp_path / "buses.csv").symlink_to((tmp_path / "buses.csv").rename(tmp_path / "shared.txt"))
    with pytest.raises(CaseError, match="not overwritten"):
        save_case(case, tmp_path)


def test_a_semicolon_does_not_uncover_a_formula(case, tmp_path):
    save_case(case.with_fleet(1, unit="a;=b"), tmp_path)
    assert '"a;=b"' in (tmp_path / "fleet.csv").read_text()
