"""The `mwtlib` command. Each subcommand imports what it needs, to start quickly."""

import ctypes
import json
import math
import os
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

import click

import mwtlib
from mwtlib.errors import NotebookError, SolveError
from mwtlib.io.paths import bundled_data, enclosing_project, is_project, project_folder
from mwtlib.runs.released import BEYOND_THE_PAPER, PAPER
from mwtlib.solving.options import METHODS, SOLVERS, Options

if TYPE_CHECKING:
    from mwtlib.case import Case
    from mwtlib.plan import Plan

_STOPPED, _BAD_INPUT, _NO_PLAN = 1, 2, 3
_choice = partial(click.Choice, case_sensitive=False)
_FOLDER = click.Path(file_okay=False, path_type=Path)
_Names = tuple[str, ...]
_Pairs = tuple[tuple[str, str], ...]
_BEYOND = click.option("--beyond", is_flag=True, help="Run 11-14, and 16 and up, not 00-09.")
_NOTEBOOKS = click.option(
    "-n",
    "--notebook",
    "names",
    multiple=True,
    metavar="NAME",
    help="Run this notebook, by number or name, in place of 00-09. May be repeated.",
)
_PARAMETERS = click.option(
    "-p",
    "--parameter",
    "parameters",
    type=(str, str),
    multiple=True,
    metavar="NAME VALUE",
    help="Set a parameter in each notebook that has it. May be repeated.",
)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(mwtlib.__version__, prog_name="mwtlib")
def main() -> None:
    """Mobile wind turbines and hydrogen stores in microgrid restoration."""
    # nbformat would spend a second on this parser of web addresses, which notebooks do not need.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]


@main.command()
@click.argument("source", metavar="CASE")
@click.option("--method", type=_choice(METHODS), default=Options.method, help="The model's form.")
@click.option("--solver", type=_choice(SOLVERS), default=Options.solver)
@click.option("--gap", type=float, default=Options.gap, help="Stop at this relative gap.")
@click.option("--time-limit", type=float, metavar="SECONDS", help="Then give the best plan so far.")
@click.option("--no-units", is_flag=True, help="Solve without the fleet.")
@click.option("--json", "as_json", is_flag=True, help="Print only the summary, as a JSON object.")
@click.option("--out", type=_FOLDER, metavar="DIR", help="Save the plan's tables in this folder.")
def solve(
    source: str,
    method: str,
    solver: str,
    gap: float,
    time_limit: float | None,
    no_units: bool,
    as_json: bool,
    out: Path | None,
) -> None:
    """Solve CASE, and print the orders, the hydrogen schedule, what stays dark and the saving.

    CASE is a folder, an .xlsx workbook, or a bundled case: toy, small, case-1, case-2 and case-3,
    or case-1b, case-2b and case-3b.

    Ctrl-C gives the best plan so far and exits with 1. Bad input exits with 2, and no plan with 3.
    """
    started, interrupted = time.monotonic(), False
    with _plain_messages():
        with _stdout_to_stderr():
            case = mwtlib.load_case(source)
            if no_units:
                case = case.with_fleet(0)
            if out:
                from mwtlib.io.plans import PLAN_FOLDER

                PLAN_FOLDER.check(out)  # before a long solve
            try:
                plan = mwtlib.solve(
                    case, method=method, solver=solver, gap=gap, time_limit=time_limit
                )
            except KeyboardInterrupt as error:
                plan, interrupted = getattr(error, "plan", None), True
                if plan is None:
                    _fail("Interrupted before any plan was found.", _STOPPED)
        try:
            _say(_json(plan.summary()) if as_json else _report(case, plan))
        finally:  # a closed pipe must not cost the plan
            if out:
                mwtlib.save_plan(plan, out)
        if interrupted:
            saved = f" It is saved in {out}." if out else ""
            click.echo(f"Interrupted. This is the best plan so far, unproved.{saved}", err=True)
            sys.exit(_STOPPED)
        if not as_json and not case.fleet.empty:
            # A solve may take a fifth more than its limit, and both solves share that allowance.
            left = time_limit and time_limit - (time.monotonic() - started) / 1.2
            _say(f"\n{_comparison(case, plan, left)}")


def _report(case: "Case", plan: "Plan") -> str:
    from mwtlib.cli.orders import dark_buses, energy_not_served, hydrogen_schedule, orders

    summary = repr(plan)
    if plan.status != "optimal":
        summary += f"\nUnproved: a better plan could cost up to {plan.gap:.2%} less."
    parts = [
        part(case, plan) for part in (orders, hydrogen_schedule, dark_buses, energy_not_served)
    ]
    return "\n\n".join([summary, *filter(None, parts)])


def _comparison(case: "Case", plan: "Plan", seconds: float | None) -> str:
    """The saving takes a second solve, whose failure must not be taken for the plan's."""
    from mwtlib.cli.orders import saving

    reason = "the time limit leaves no time for it"
    if seconds is None or seconds > 0:
        try:
            with _stdout_to_stderr():
                without = mwtlib.solve(case.with_fleet(0), time_limit=seconds, progress=False)
            if without.status == "optimal":
                return saving(plan, without)
        except SolveError as error:
            reason = f"that solve gave no plan. {str(error).rstrip('.')}"
    return f"The saving against no units is left out: {reason}."


@main.command()
@click.argument("folder", type=_FOLDER, metavar="DIR")
def new(folder: Path) -> None:
    """Write a small, commented case into DIR, to edit into your own."""
    from mwtlib.io.starter import write_starter

    with _plain_messages():
        write_starter(folder)
    _say(f'Wrote a starter case. Edit it, then run: mwtlib solve "{folder}"')


@main.command()
@click.argument("folder", type=_FOLDER, metavar="[DIR]", required=False)
@_BEYOND
@_NOTEBOOKS
@_PARAMETERS
@click.option("--copy-only", is_flag=True, help="Run nothing: make a copy for students.")
def reproduce(
    folder: Path | None, beyond: bool, names: _Names, parameters: _Pairs, copy_only: bool
) -> None:
    """Copy what DIR lacks of the project, and run the paper's notebooks there.

    The answers to the exercises are not copied. A result that is not the released one is saved
    in DIR/figures/changed. DIR is by default the project that you are in, or else this folder.
    """
    from mwtlib.runs import reproduce as job

    project = (folder or enclosing_project()).resolve()
    with _plain_messages():
        if copy_only:
            job.copy_project(project)
            _say(f"Copied the project into {project}, without the answers.")
        else:
            job.reproduce(project, _chosen(names, beyond), dict(parameters))


@main.command()
@click.argument("folder", type=_FOLDER, metavar="[DIR]", required=False)
@_BEYOND
@_NOTEBOOKS
@_PARAMETERS
@click.option("--accept", is_flag=True, help="Make this run's results the reference.")
def check(
    folder: Path | None, beyond: bool, names: _Names, parameters: _Pairs, accept: bool
) -> None:
    """Say whether the notebooks still give the tables in figures/. If not, exit with 1.

    They run in a scratch folder, with no cached plan. DIR is by default the project that you are
    in, or else the installed copy. Only --accept changes anything in it.
    """
    from mwtlib.runs import check as job

    project = folder or project_folder()
    if not is_project(project):
        if folder or accept:
            _fail(f"{project} is not a project. Make one with `mwtlib reproduce`.", _BAD_INPUT)
        project = bundled_data().parent
    with _plain_messages():
        action = job.accept if accept else job.check
        if not action(project.resolve(), _chosen(names, beyond), dict(parameters), _say):
            sys.exit(_STOPPED)


def _chosen(names: _Names, beyond: bool) -> _Names:
    return (*names, *(BEYOND_THE_PAPER if beyond else ())) or PAPER


@contextmanager
def _plain_messages() -> Iterator[None]:
    """Show warnings and expected errors as sentences, with no source line or traceback."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda text, *_, **__: click.echo(f"Warning: {text}", err=True)
            yield
    except NotebookError as error:
        _fail(str(error), _STOPPED)
    except SolveError as error:
        _fail(str(error), _NO_PLAN)
    except MemoryError:
        _fail("Out of memory. Try fewer scenarios, or --method decomposed.", _NO_PLAN)
    except BrokenPipeError:
        raise  # click exits quietly
    except (ValueError, OSError, ImportError) as error:  # CaseError is a ValueError
        _fail(str(error), _BAD_INPUT)


def _fail(message: str, code: int) -> NoReturn:
    click.echo(f"Error: {message}", err=True)
    sys.exit(code)


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Solvers print from C, past `sys.stdout`, so the file descriptor is redirected too."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
        os.dup2(original, 1)
        os.close(original)


def _json(summary: dict[str, str | float]) -> str:
    """Strict JSON, which has null where Python has NaN or infinity."""
    return json.dumps(
        {k: v if isinstance(v, str) or math.isfinite(v) else None for k, v in summary.items()}
    )


def _say(text: str) -> None:
    """Print, also on Windows.

    There a pipe's code page may lack the letters of a name. And click's own stream keeps a handle
    of the console, which `_stdout_to_stderr` closes.
    """
    encoding = sys.stdout.encoding or "utf-8"
    if not encoding.lower().startswith("utf"):
        text = text.replace("→", "->")
    click.echo(text.encode(encoding, "backslashreplace").decode(encoding), file=sys.stdout)
