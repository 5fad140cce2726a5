"""Time and peak memory of whole `mwtlib solve` processes: `make benchmark`, on Linux or macOS.

It prints the tables of docs/performance.md, and redraws docs/scaling.png. With `--against` and the
folder of another checkout, it also runs each solve there, with that checkout's .venv if it has one.
A solve that the other checkout cannot run gets no ratios.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import mwtlib
from mwtlib.reduction import reduce_scenarios
from mwtlib.runs.exports import ResultTable
from tests.reference import DATA, reference_case
from tests.reference_edits import EDITS, with_trucks
from tests.scaled import longer, repeated, with_more_storms

PAPER_SIZE = {f"case-{n}": f"case-{n}" for n in (1, 2, 3)} | {
    f"damage-{n}": DATA / "large" / f"damage-{n}" for n in (3, 5, 8)
}
PARTS = [
    "scaling",
    "reduction",
    "edits",
    "changed",
    "growth",
    "damage",
    "hard",
    "crews",
    "stopping",
    "paper",
]
PROJECT = Path(__file__).parents[1]
SEARCH_SECONDS = 100  # for the largest systems, so that the whole process ends within two minutes
FORMATS = {"Seconds": "{:.1f}", "MB": "{:,.0f}", "Gap (%)": "{:.4f}", "Objective ($)": "{:,.0f}"}
FORMATS |= {"CPU": "{:.1f}", "CPU ratio": "{:.2f}", "MB ratio": "{:.2f}"}
FORMATS |= {"Solve CPU": "{:.1f}", "Times the first": "{:.1f}"}
OTHER_CHECKOUT = []  # set by --against


class RunFailedError(Exception):
    """A solve ended with neither a plan nor the message that there is none."""


def measure(case, *options, edit=None):
    """One row of a table. The two checkouts take turns, so that both meet the same machine."""
    row = measure_in(PROJECT, case, *options, edit=edit)
    for checkout in OTHER_CHECKOUT:
        try:
            other = measure_in(checkout, case, *options, edit=edit)
        except RunFailedError as error:
            print(f"Skipped in {checkout}: {str(error).splitlines()[-1]}", file=sys.stderr)
            continue
        row |= {f"{name} ratio": row[name] / other[name] for name in ("CPU", "MB")}
    return row


def measure_in(checkout, case, *options, edit):
    """Solve in a new process, imports and audit included."""
    python = checkout / ".venv/bin/python"
    python = python if python.exists() and checkout != PROJECT else sys.executable
    program = ["tests.reference_edits", edit] if edit else ["mwtlib", "solve", "--json"]
    command = [str(python), "-m", *program, str(case), *map(str, options)]
    timer = [sys.executable, PROJECT / "tests" / "timed.py"]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    run = json.loads(subprocess.check_output([*timer, *command], cwd=checkout, env=environment))
    if run["code"] not in (0, 3):
        raise RunFailedError(f"{' '.join(command)} exited with {run['code']}:\n{run['errors']}")
    plan = json.loads(run["output"]) if run["code"] == 0 else {"status": "no plan", "gap": np.nan}
    row = {
        "Status": plan["status"],
        "Seconds": run["seconds"],
        "CPU": run["cpu"],
        "MB": run["megabytes"],
        "Objective ($)": plan.get("objective", np.nan),
        "Gap (%)": 100 * plan["gap"],
    }
    if "solve_cpu" in plan:
        row["Solve CPU"] = plan["solve_cpu"]
    outcome = f"{row['Status']}, {row['Seconds']:.1f} s, gap {row['Gap (%)']:.3f}%"
    print(f"{Path(case).name} {edit or ''} {options}: {outcome}", file=sys.stderr)
    return row


def show(title, rows, index, formats=FORMATS):
    frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis(index)
    formats = {column: pattern for column, pattern in formats.items() if column in frame}
    print(f"\n## {title}\n\n{ResultTable(frame, formats).files()['md'].decode()}", flush=True)
    return frame


def paper_size(full_seconds):
    rows = {}
    for name, case in PAPER_SIZE.items():
        for method in "auto", "compact":
            rows[name, method, "SCIP"] = measure(case, "--method", method)
        if full_seconds:
            options = [case, "--method", "full", "--time-limit", full_seconds, "--solver"]
            with ThreadPoolExecutor() as pool:  # side by side, to halve a long wait
                runs = {s: pool.submit(measure, *options, s) for s in ("SCIP", "HIGHS")}
            rows |= {(name, "full", solver): run.result() for solver, run in runs.items()}
    for name in "case-1", "case-2", "case-3":
        rows[name, "no accelerator", "SCIP"] = measure(name, "--no-accelerate")
    rows["congested", "auto", "SCIP"] = measure(DATA / "large" / "congested")
    show("The paper's size", rows, ["Case", "Method", "Solver"])


def saved(case, folder):
    target = tempfile.mkdtemp(dir=folder, prefix=f"{case.name} ")
    mwtlib.save_case(case, target)
    return target


def scaling(folder):
    case_2 = mwtlib.load_case("case-2")
    families = {"case-2": case_2, "damage-5": reference_case("damage-5").replace(wind=case_2.wind)}
    by_scenarios = {
        (name, count): measure(saved(case.with_wind(keep=count), folder))
        for name, case in families.items()
        for count in (20, 50, 150, 500)
    }
    by_size = {
        (name, 4 * regions): measure(
            saved(repeated(case, regions), folder), "--time-limit", SEARCH_SECONDS
        )
        for name, case in families.items()
        for regions in (1, 3, 10)
    }
    return (
        show("More scenarios", by_scenarios, ["Case", "Scenarios"]),
        show("Larger systems", by_size, ["Case", "Microgrids"]),
    )


def reduction():
    rows = {}
    for count in 500, 5000:
        samples = np.random.default_rng(0).weibull(2, (count, 96))
        started = time.perf_counter()
        reduce_scenarios(samples, 20)
        rows[count] = {"Seconds": time.perf_counter() - started}
    show("Reduction to 20 scenarios", rows, "Samples", {"Seconds": "{:.2f}"})


def edits(folder):
    rows = {(f"case-{n}", "nothing"): measure(f"case-{n}", edit="nothing") for n in (1, 2, 3)}
    for name, edit in EDITS.items():
        gap = 1e-3 if name == "cvar" else 1e-4
        rows[edit["case"], name] = measure(PAPER_SIZE[edit["case"]], "--gap", gap, edit=name)
    rows["congested", "nothing"] = measure(DATA / "large" / "congested", edit="nothing")
    trucks = saved(with_trucks(mwtlib.load_case("case-2")), folder)
    rows["case-2", "trucks"] = measure(trucks, "--gap", 5e-3, "--time-limit", 115, edit="trucks")
    rows["case-2", "capped"] = measure("case-2", "--time-limit", 60, edit="capped")
    show("Edits", rows, ["Case", "Edit"])


def compared_with_the_first(rows):
    """Without the imports, which would flatter the ratio."""
    first = next(iter(rows.values()))["Solve CPU"]
    return {
        name: row | {"Times the first": row.get("Solve CPU", np.nan) / first}
        for name, row in rows.items()
    }


def with_a_print_in_travel_times(folder):
    """A copy of the project, with a harmless change to equations.py."""
    copy = Path(folder) / "project"
    for part in "mwtlib", "tests":
        shutil.copytree(PROJECT / part, copy / part)
    path, docstring_end = copy / "mwtlib" / "model" / "equations.py", 'from k to j."""\n'
    before, after = path.read_text(encoding="utf-8").split(docstring_end)
    path.write_text(f'{before}{docstring_end}    print(end="")\n{after}', encoding="utf-8")
    return copy


def changed_models(folder):
    case = PROJECT / "data" / "case-2"
    rows = {
        "Nothing": measure(case, edit="nothing"),
        "Every group and cost pasted back": measure(case, edit="pasted"),
        "A print in equations.py": measure_in(
            with_a_print_in_travel_times(folder), case, edit="nothing"
        ),
        "A capacity of 0.9 W": measure(case, edit="derated"),
    }
    show("Changed models", compared_with_the_first(rows), "Change")


def growth(folder):
    case = mwtlib.load_case("case-2")
    rows = {"24 periods": measure("case-2", "--gap", 1e-3, edit="nothing")}
    # Unpaired, since an older release may never finish.
    rows["240 periods"] = measure_in(
        PROJECT, saved(longer(case, 10), folder), "--gap", 1e-3, edit="nothing"
    )
    rows["500 scenarios"] = measure(saved(case.with_wind(keep=500), folder), edit="nothing")
    show("Growth with an edit", compared_with_the_first(rows), "Size")


def damage_by_scenario(folder):
    case = DATA / "scenarios" / "paper-size"
    hundred = saved(with_more_storms(mwtlib.load_case(case), 5), folder)
    show("Damage by scenario", {20: measure(case), 100: measure(hundred)}, "Scenarios")


def unlike_units(count, folder):
    case = mwtlib.load_case("case-2").with_fleet(count, capacity_kw=range(30, 30 + count))
    return saved(case, folder)


def proportional(name, folder):
    return saved(reference_case(name).replace(reactive_shedding="proportional"), folder)


def hard_cases(folder):
    rows = {
        "6 unlike turbines": measure(unlike_units(6, folder), "--time-limit", 60),
        "12 unlike turbines": measure(unlike_units(12, folder), "--gap", 5e-3, "--time-limit", 60),
    }
    for name in "damage-5", "congested":
        case = proportional(name, folder)
        rows[f"{name}, proportional"] = measure(case, "--gap", 1e-3, "--time-limit", 60)
    show("Hard cases", rows, "Case")


def crews(folder):
    alone = saved(mwtlib.load_case("case-2").with_fleet(0), folder)
    rows = {}
    for solver in "HIGHS", "SCIP":
        rows["Crews alone", solver] = measure(alone, "--solver", solver, edit="crews")
        rows["With turbines", solver] = measure(
            "case-2", "--solver", solver, "--gap", 5e-3, edit="crews"
        )
    show("Repair crews", rows, ["Plan", "Solver"])


def after_ctrl_c(case, solver, method):
    """The seconds from Ctrl-C, 10 s into a solve, to the end of the process."""
    command = ["mwtlib", "solve", case, "--json", "--gap=0", "--solver", solver, "--method", method]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-m", *command], **pipes) as process:
        time.sleep(10)
        process.send_signal(signal.SIGINT)
        started, output = time.perf_counter(), process.communicate()[0]
    status = json.loads(output)["status"] if output else "no plan"
    return {"Status": status, "Seconds": time.perf_counter() - started}


def stopping(folder):
    six, twelve = unlike_units(6, folder), unlike_units(12, folder)
    limit, congested = ("--time-limit", 5, "--gap", 0), proportional("congested", folder)
    rows = {
        "12 unlike turbines": measure(twelve, *limit),
        "12 unlike turbines, compact": measure(twelve, *limit, "--method", "compact"),
        "congested, proportional": measure(congested, *limit),
        "congested, proportional, edited": measure(congested, *limit, edit="nothing"),
        "damage-5, cvar": measure(PAPER_SIZE["damage-5"], *limit, edit="cvar"),
    }
    for solver in "SCIP", "HIGHS":
        rows[f"full, {solver}"] = measure("case-1", *limit, "--method", "full", "--solver", solver)
    show("A time limit of 5 s", rows, "Case")
    runs = [(six, "6 unlike turbines", "auto"), ("case-1", "case-1", "full")]
    rows = {
        (name, method, solver): after_ctrl_c(case, solver, method)
        for case, name, method in runs
        for solver in ("SCIP", "HIGHS")
    }
    show("After Ctrl-C", rows, ["Case", "Method", "Solver"], {"Seconds": "{:.1f}"})


def draw(frames, target):
    mwtlib.plots.use_style()
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True)
    for ax, frame in zip(axes, frames, strict=True):
        for name, rows in frame.groupby(level=0):
            rows = rows.droplevel(0)
            ax.loglog(rows.Seconds, "o-", label=name)
            for size, row in rows[rows.Status != "optimal"].iterrows():
                note = f"stopped at a gap of {row['Gap (%)']:.2f}%  "
                ax.annotate(note, (size, row.Seconds), ha="right", va="bottom", fontsize=8)
        ax.set_xticks(rows.index, rows.index)
        ax.minorticks_off()
        ax.set_xlabel(frame.index.names[1])
    axes[0].set_yticks([1, 3, 10, 30, 100], [1, 3, 10, 30, 100])
    axes[0].set(ylabel="Whole process (s)", ylim=(1, 200))
    axes[0].legend()
    figure.savefig(target, dpi=110, metadata={"Software": None})


@click.command()
@click.option("--full-seconds", default=300, help="The time limit for `full`; 0 skips it.")
@click.option("--against", type=click.Path(exists=True, resolve_path=True, path_type=Path))
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
def main(full_seconds, against, parts):
    """Run PARTS of the benchmark, or all."""
    OTHER_CHECKOUT.extend([against] if against else [])
    measure("case-1", edit="nothing")
    measure("case-1", "--no-units")  # so that no timed run pays for a cold disk
    picture = PROJECT / "docs" / "scaling.png"
    with tempfile.TemporaryDirectory() as folder:
        runs = (
            lambda: draw(scaling(folder), picture),
            reduction,
            lambda: edits(folder),
            lambda: changed_models(folder),
            lambda: growth(folder),
            lambda: damage_by_scenario(folder),
            lambda: hard_cases(folder),
            lambda: crews(folder),
            lambda: stopping(folder),
            lambda: paper_size(full_seconds),
        )
        for part, run in zip(PARTS, runs, strict=True):
            if part in (parts or PARTS):
                run()


if __name__ == "__main__":
    main()
