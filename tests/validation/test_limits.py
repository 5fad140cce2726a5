import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from mwtlib import CaseError, WindRecipe, load_case
from tests.case_files import WIND, edit, small_case

CAPPED = """
import os, resource, sys
from mwtlib import CaseError, load_case
used = int(open("/proc/self/statm").read().split()[0]) * os.sysconf("SC_PAGE_SIZE")
resource.setrlimit(resource.RLIMIT_AS, (used + 200_000_000,) * 2)
for folder in sys.argv[1:]:
    try:
        print("loaded", load_case(folder))
    except CaseError as error:
        print(*error.problems)
"""


def with_recipe(folder, settings):
    (folder / "wind.csv").unlink()
    (folder / "profiles.csv").unlink()
    (folder / "case.toml").write_text(f"period_minutes = 1\n{settings}\nshape = 2\nscale_ms = 7\n")


def add_rows(path, row, count):
    with path.open("a") as file:
        file.writelines(row.format(number) + "\n" for number in range(count))


def grow(path, size):
    with path.open("ab") as file:
        file.truncate(size)


TOO_LARGE = {
    "limit of 256,000,000 bytes": lambda f: grow(f / "wind.csv", 300_000_000),
    "limit of 32,000,000 bytes": lambda f: grow(f / "buses.csv", 40_000_000),
    "limit of 100,000 bytes": lambda f: grow(f / "case.toml", 200_000),
    "limit of 2,500": lambda f: edit(f / "case.toml", "12", "1_000_000_000"),
    "limit of 100,000 rows": lambda f: add_rows(f / "buses.csv", "North,b{},1,1,1", 100_001),
    "limit of 1,000 rows": lambda f: add_rows(f / "fleet.csv", "u{},wind,1,Depot,1,0", 1001),
    "limit of 20,000 scenarios": lambda f: add_rows(f / "wind.csv", "{},0,North,1,0", 20_001),
    "limit of 500,000 rows": lambda f: add_rows(f / "roads.csv", "\n" * 5_000_000, 1),
    "limit of 200 columns": lambda f: (f / "wind.csv").write_text("x," * 300 + WIND),
    "limit of 1,000,000 characters": lambda f: add_rows(f / "lines.csv", "," * 20_000_000, 1),
    "samples: 1000000000": lambda f: with_recipe(f, "periods = 2\n[wind]\nsamples = 1e9"),
    "samples x microgrids x periods: it has 9,000 x 2 x 2,000": lambda f: with_recipe(
        f, "periods = 2000\n[wind]\nsamples = 9000"
    ),
    "it has 19,002 x 2 x 2,500": lambda f: (
        add_rows(f / "wind.csv", "{},0,North,1,0", 19_000),
        edit(f / "case.toml", "12", "2500"),
    ),
}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
def test_a_case_past_a_limit_is_refused_under_a_memory_cap(tmp_path):
    folders = [small_case(tmp_path / str(number)) for number in range(len(TOO_LARGE))]
    for folder, enlarge in zip(folders, TOO_LARGE.values(), strict=True):
        enlarge(folder)
    root = Path(__file__).parents[2]
    run = subprocess.run(
        [sys.executable, "-c", CAPPED, *folders], capture_output=True, text=True, cwd=root
    )
    assert run.returncode == 0, run.stderr
    for words, answer in zip(TOO_LARGE, run.stdout.splitlines(), strict=True):
        assert words in answer


def test_ten_times_the_papers_system_is_within_the_limits_but_a_huge_plan_is_not(tmp_path):
    case = load_case(small_case(tmp_path))
    grids = pd.DataFrame({"microgrid": range(40)})
    line = {"from_bus": range(49), "to_bus": range(1, 50), "r_ohm": 1, "x_ohm": 1}
    bus = {"bus": range(50), "p_kw": 50, "q_kvar": 1, "outage_cost_per_kwh": 1}
    large = case.replace(
        periods=24,
        microgrids=grids.assign(**case.microgrids.iloc[0, 1:]),
        buses=grids.merge(pd.DataFrame(bus), how="cross"),
        lines=grids.merge(pd.DataFrame(line), how="cross"),
        sites=grids.assign(bus=3, node="Clinic"),
        wind=WindRecipe(shape=2, scale_ms=7, samples=2000, keep=2000),
        **dict.fromkeys(["damage", "profiles", "hydrogen"]),
    ).with_fleet(60)
    assert len(large.buses) == 2000
    with pytest.raises(CaseError, match="scenarios x periods x buses: it has 5,000 x 24 x 2,000"):
        large.with_wind(samples=5000, keep=5000)
