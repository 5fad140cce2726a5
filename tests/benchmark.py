"""Time and peak memory of tests/workloads.py: `make benchmark`, on Linux or macOS.

It prints the tables of docs/performance.md. With `--against` and the folder of another checkout,
it also runs each solve on that checkout's mwtlib, with its .venv, and gives the ratios.
"""

import json
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import click
import pandas as pd

import mwtlib
from mwtlib.runs.exports import ResultTable
from tests.workloads import PARTS, unlike

PROJECT = Path(__file__).parents[1]
FORMATS = dict.fromkeys(["CPU s", "Seconds", "Process s", "CPU ratio", "MB ratio"], "{:.2f}")
FORMATS |= {"MB": "{:,.0f}", "Gap (%)": "{:.3f}"}


def measure(name, checkout, python):
    """In a new process. None if that checkout cannot run it."""
    with tempfile.TemporaryDirectory() as folder:
        for part, project in ("mwtlib", checkout), ("data", checkout), ("tests", PROJECT):
            (Path(folder) / part).symlink_to(project / part)
        command = [PROJECT / "tests" / "timed.py", python, "-m", "tests.workloads", name]
        run = json.loads(subprocess.check_output([sys.executable, *command], cwd=folder))
    if run["code"]:
        print(f"{name} failed in {checkout}: {run['errors'].splitlines()[-1]}", file=sys.stderr)
        return None
    solve = json.loads(run["output"])
    return {
        "Status": solve["status"],
        "Gap (%)": 100 * solve["gap"],
        "CPU s": solve["cpu"],
        "Seconds": solve["seconds"],
        "Process s": run["seconds"],
        "MB": run["megabytes"],
    }


def row(name, against, repeats):
    """The quickest of each. The two checkouts take turns, so that both meet the same machine."""
    sides = [
        (PROJECT, sys.executable),
        *([(against, against / ".venv/bin/python")] if against else []),
    ]
    runs = [[measure(name, *side) for side in sides] for _ in range(repeats)]
    ours, *theirs = (
        min(filter(None, side), key=lambda run: run["CPU s"], default=None)
        for side in zip(*runs, strict=True)
    )
    for other in filter(None, theirs):
        ours |= {"CPU ratio": ours["CPU s"] / other["CPU s"], "MB ratio": ours["MB"] / other["MB"]}
    return ours


def after_ctrl_c(case, solver, method):
    """The seconds from Ctrl-C, 5 s into a solve, to the end of the process."""
    command = ["mwtlib", "solve", case, "--json", "--gap=0", "--solver", solver, "--method", method]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-m", *command], **pipes) as process:
        time.sleep(5)
        process.send_signal(signal.SIGINT)
        started, output = time.perf_counter(), process.communicate()[0]
    status = json.loads(output)["status"] if output else "no plan"
    return {"Status": status, "Seconds": time.perf_counter() - started}


def show(title, rows):
    frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("Work")
    formats = {column: pattern for column, pattern in FORMATS.items() if column in frame}
    print(f"\n## {title}\n\n{ResultTable(frame, formats).files()['md'].decode()}", flush=True)


@click.command()
@click.option("--against", type=click.Path(exists=True, resolve_path=True, path_type=Path))
@click.option("--repeats", default=1, help="Each row is the quickest of so many runs.")
@click.argument("parts", nargs=-1, type=click.Choice([*PARTS, "ctrl-c"]))
def main(against, repeats, parts):
    """Run PARTS of the benchmark, or all."""
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
    for part, names in PARTS.items():
        if part in parts or not parts:
            show(part, {name: row(name, against, repeats) for name in names})
    if "ctrl-c" in parts or not parts:
        with tempfile.TemporaryDirectory() as folder:
            mwtlib.save_case(unlike(6), folder)
            ways = [(solver, method) for solver in ("SCIP", "HIGHS") for method in ("auto", "full")]
            show("ctrl-c", {" ".join(way): after_ctrl_c(folder, *way) for way in ways})


if __name__ == "__main__":
    main()
