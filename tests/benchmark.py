"""Time and peak memory of whole `mwtlib solve` processes: `make benchmark`, on Linux or macOS.

It prints the tables of docs/performance.md, and redraws docs/scaling.png.
"""

import json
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
from mwtlib.runs.exports import Table
from tests.reference import DATA, reference_case
from tests.scaled import repeated

PAPER_SIZE = {f"case-{n}": f"case-{n}" for n in (1, 2, 3)} | {
    f"damage-{n}": DATA / "large" / f"damage-{n}" for n in (3, 5, 8)
}
SEARCH_SECONDS = 100  # for the largest systems, so that the whole process ends within two minutes
FORMATS = {"Seconds": "{:.1f}", "MB": "{:,.0f}", "Gap (%)": "{:.4f}", "Objective ($)": "{:,.0f}"}


def measure(case, *options):
    """Solve in a new process, imports and audit included."""
    command = [sys.executable, "-m", "mwtlib", "solve", str(case), "--json", *map(str, options)]
    run = json.loads(subprocess.check_output([sys.executable, "-m", "tests.timed", *command]))
    if run["code"] not in (0, 3):
        raise RuntimeError(f"{' '.join(command)} exited with {run['code']}:\n{run['errors']}")
    plan = json.loads(run["output"]) if run["code"] == 0 else {"status": "no plan", "gap": np.nan}
    row = {
        "Status": plan["status"],
        "Seconds": run["seconds"],
        "MB": run["megabytes"],
        "Objective ($)": plan.get("objective", np.nan),
        "Gap (%)": 100 * plan["gap"],
    }
    print(f"{Path(case).name} {options}: {row['Status']}, {row['Seconds']:.1f} s", file=sys.stderr)
    return row


def show(title, rows, index, formats=FORMATS):
    frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis(index)
    print(f"\n## {title}\n\n{Table(frame, formats).files()['md'].decode()}", flush=True)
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


def binding_modes(folder):
    """The hard kind of case: a store would gain by charging while it discharges."""
    rows = {}
    for name in "damage-5", "congested":
        case = reference_case(name).replace(reactive_shedding="proportional")
        rows[name] = measure(saved(case, folder), "--time-limit", 60)
    show("Proportional reactive shedding", rows, "Case")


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
def main(full_seconds):
    measure("case-1", "--no-units")  # so that no timed run pays for a cold disk
    with tempfile.TemporaryDirectory() as folder:
        draw(scaling(folder), Path(__file__).parents[1] / "docs" / "scaling.png")
        binding_modes(folder)
    reduction()
    paper_size(full_seconds)


if __name__ == "__main__":
    main()
