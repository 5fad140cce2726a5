"""The `mwtlib` command. Each subcommand imports what it needs, to start quickly."""

import ctypes
import json
import logging
import math
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import NoReturn

import click

import mwtlib
from mwtlib.errors import SolveError
from mwtlib.io.paths import enclosing_project

_NOTEBOOK_FAILED, _BAD_INPUT, _NO_PLAN = 1, 2, 3
_FOLDER = click.Path(file_okay=False, path_type=Path)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(mwtlib.__version__, prog_name="mwtlib")
def main() -> None:
    """Mobile wind turbines and hydrogen stores in microgrid restoration."""


@main.command()
@click.argument("source", metavar="CASE")
@click.option(
    "--method",
    type=click.Choice(["auto", "full", "compact", "decomposed"], case_sensitive=False),
    default="auto",
    help="The form of the model.",
)
@click.option(
    "--solver", type=click.Choice(["SCIP", "HIGHS"], case_sensitive=False), default="SCIP"
)
@click.option("--gap", type=float, default=1e-4, help="Stop at this relative gap.")
@click.option("--time-limit", type=float, metavar="SECONDS", help="Then give the best plan so far.")
@click.option("--no-units", is_flag=True, help="Solve without the fleet.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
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
    """Solve CASE: a folder, or case-1, case-2 or case-3.

    Exits with 2 on bad input, and with 3 if there is no plan.
    """
    with _plain_messages():
        with _stdout_to_stderr():
            case = mwtlib.load_case(source)
            if no_units:
                case = case.with_fleet(0)
            if out:
                from mwtlib.io.plans import check_plan_folder

                check_plan_folder(out)
            plan = mwtlib.solve(case, method=method, solver=solver, gap=gap, time_limit=time_limit)
        click.echo(_json(plan.summary()) if as_json else _printable(repr(plan)))
        if out:
            mwtlib.save_plan(plan, out)


@main.command()
@click.argument("folder", type=_FOLDER, metavar="DIR")
def new(folder: Path) -> None:
    """Write a small, commented case into DIR, to edit into your own."""
    from mwtlib.io.starter import write_starter

    with _plain_messages():
        write_starter(folder)
    click.echo(_printable(f'Wrote a starter case. Edit it, then run: mwtlib solve "{folder}"'))


@main.command()
@click.argument("folder", type=_FOLDER, metavar="[DIR]", required=False)
@click.option("--beyond", is_flag=True, help="Run notebooks 11-14 in place of 00-09.")
@click.option(
    "-n",
    "--notebook",
    "names",
    multiple=True,
    metavar="NAME",
    help="Run this notebook, by number or name, in place of 00-09. May be repeated.",
)
@click.option(
    "-p",
    "--parameter",
    "parameters",
    type=(str, str),
    multiple=True,
    metavar="NAME VALUE",
    help="Set a parameter in each notebook that has it. May be repeated.",
)
def reproduce(
    folder: Path | None,
    beyond: bool,
    names: tuple[str, ...],
    parameters: tuple[tuple[str, str], ...],
) -> None:
    """Copy the notebooks and data into DIR, and run the paper's notebooks there.

    Tables and figures go to DIR/figures. A file that you edited is used and never overwritten.
    DIR is by default the project that you are in, or else the working directory.
    """
    from mwtlib.runs import reproduce as job
    from mwtlib.runs.runner import NotebookError

    chosen = names + (job.BEYOND if beyond else ()) or job.PAPER
    with _plain_messages():
        try:
            job.reproduce(folder or enclosing_project(), chosen, dict(parameters))
        except NotebookError as error:
            _fail(str(error), _NOTEBOOK_FAILED)
        except KeyboardInterrupt:
            logging.getLogger("asyncio").disabled = True  # it would print the stopped cell's error
            raise


@contextmanager
def _plain_messages() -> Iterator[None]:
    """Show warnings and expected errors as sentences, with no source line or traceback."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda text, *_, **__: click.echo(f"Warning: {text}", err=True)
            yield
    except SolveError as error:
        _fail(str(error), _NO_PLAN)
    except MemoryError:
        _fail("Out of memory. Try fewer scenarios, or --method decomposed.", _NO_PLAN)
    except (ValueError, OSError) as error:  # CaseError and ParameterError are ValueErrors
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


def _printable(text: str) -> str:
    """On Windows, a pipe's code page may lack the letters of a name."""
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
