"""How a check calls a student's code, and gives its verdict.

Each verdict also stays in the notebook as data that scrapbook reads: `task1` to `task8`, each with
its hint, and `results` for all of them.
"""

import textwrap
import traceback
from collections.abc import Callable
from functools import wraps
from numbers import Real
from typing import Any

import cvxpy as cp
import numpy as np

from mwtlib.notebook import glue

TASKS = 8
verdicts: dict[int, str] = {}  # by task, from its latest check


class Wrong(Exception):
    """Its text is the hint."""


class Blank(Exception):
    """Its text says what is still missing."""


def task(number: int) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Make a check print its verdict, so that a wrong answer never stops the notebook."""

    def decorate(check: Callable[..., None]) -> Callable[..., None]:
        @wraps(check)
        def report(*answers: Any) -> None:
            try:
                check(*answers)
                verdict, hint = "right", ""
            except Blank as blank:
                verdict, hint = "not done yet", str(blank)
            except Wrong as wrong:
                verdict, hint = "wrong", f"Hint: {wrong}"
            verdicts[number] = verdict
            glue(f"task{number}", {"verdict": verdict, "hint": hint})
            for line in f"Task {number}: {verdict}. {hint}".splitlines():
                print(textwrap.fill(line, 90))  # JupyterLab would break a line inside a word

        return report

    return decorate


def is_right(number: int) -> bool:
    return verdicts.get(number) == "right"


def summary() -> None:
    """Say which tasks are right so far."""
    left = [str(n) for n in range(1, TASKS + 1) if not is_right(n)]
    to_do = f" Still to do: {', '.join(left)}." if left else ""
    print(f"{TASKS - len(left)} of {TASKS} tasks are right.{to_do}")
    glue("results", {f"task{n}": verdicts.get(n, "not checked") for n in range(1, TASKS + 1)})


# What the checks share


def need(condition: Any, hint: str) -> None:
    if not condition:
        raise Wrong(hint)


def filled(name: str, answer: Any) -> Any:
    if answer is ... or answer is None:
        raise Blank(f"Next, give `{name}` a value.")
    return answer


def number(name: str, answer: Any) -> float:
    is_number = isinstance(filled(name, answer), Real) or (
        isinstance(answer, np.ndarray) and answer.shape == () and answer.dtype.kind in "fiu"
    )
    need(is_number, f"`{name}` must be one number, and yours is of type {type(answer).__name__}.")
    return float(answer)


def call(function: Callable[..., Any], *arguments: Any) -> Any:
    """What the student's function returns. An error in it becomes a hint that quotes its line."""
    name = getattr(function, "__name__", "")
    need(hasattr(function, "__code__"), "Give the check your function itself, with no brackets.")
    try:
        result = function(*arguments)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if frame.filename == function.__code__.co_filename]
        where = f" in this line:\n    {own[-1].line}\n" if own and own[-1].line else ". "
        raise Wrong(f"`{name}` stopped{where}{type(error).__name__}: {error}") from None
    if result is ...:
        raise Blank(f"Next, write `{name}`.")
    given = f" for {arguments[0]:g}" if [type(each) for each in arguments] == [float] else ""
    need(result is not None, f"`{name}` returns nothing{given}. Is a `return` missing?")
    return result


def constraints_of(function: Callable[..., Any], *arguments: Any) -> list[cp.Constraint]:
    made = call(function, *arguments)
    rows = list(made) if isinstance(made, list | tuple) else [made]
    need(
        all(isinstance(row, cp.Constraint) for row in rows),
        "Return one flat list of CVXPY constraints, such as [a <= 1, b <= 1].",
    )
    need(
        all(row.is_dcp() for row in rows),
        "The model must stay linear. Add variables up, and do not multiply one by another.",
    )
    return rows


def allows(rows: list[cp.Constraint]) -> bool:
    """Whether the values that the variables now hold meet these constraints."""
    need(
        all(variable.value is not None for row in rows for variable in row.variables()),
        "Use only the variables that the task names. You need no new ones.",
    )
    return all(row.value() for row in rows)
