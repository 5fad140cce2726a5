"""Check the parameters that papermill injects against a notebook's `parameters` cell."""

import ast
import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from itertools import pairwise
from typing import Any

import yaml

from mwtlib.wording import nearest

# These say where the work is done. They leave the results as they are.
MACHINE_PARAMETERS = frozenset({"workers", "cache_dir", "cluster"})

INJECTED_HEADING = "# Parameters\n"
_ADD_THE_TAG = (
    "In JupyterLab, select the cell that holds the defaults, and add the tag `parameters` in the "
    "Property Inspector (the cogwheels on the right)."
)
_ALIKE = 0.85  # two names that are this similar are one name, misspelt
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_EXPECTED = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text (papermill keeps it as typed with -r)",
    list: "a list in brackets",
    tuple: "a list in brackets",
    dict: "a mapping in braces",
}


class ParameterError(ValueError):
    """A notebook was given a parameter that it does not have, or a value of the wrong kind."""


def convert_injected(namespace: dict[str, Any]) -> None:
    """Check the values that papermill gave a running notebook, and convert them in place.

    A kernel is not told a cell's tags, but papermill always puts its own cell, with a fixed
    heading, straight after the one that is tagged `parameters`.
    """
    history = [cell for cell in namespace.get("_ih", []) if cell]
    for cell, injected in reversed(list(pairwise(history))):
        if injected.startswith(INJECTED_HEADING) and assignments(cell):
            given = {name: namespace.get(name) for name in assignments(injected)}
            namespace.update(check_parameters(cell, given))
            return
    # With no tagged cell, papermill puts its own first, and the defaults then overwrite it.
    # A notebook's own first cell may have this heading too, but its names are not set twice.
    if history and history[0].startswith(INJECTED_HEADING):
        defaults = [name for cell in history[1:] for name in assignments(cell)]
        for name in assignments(history[0]):
            if nearest(name, defaults, _ALIKE):
                raise ParameterError(
                    f"No cell has the tag `parameters`, so the value given for {name!r} is lost "
                    f"and the notebook would run on its defaults. {_ADD_THE_TAG}"
                )


def share_out(given: Mapping[str, Any], cells: Mapping[str, str]) -> dict[str, dict[str, Any]]:
    """For each notebook's `parameters` cell, those of the `given` values that it has, checked."""
    _check_names(given, sorted({name for cell in cells.values() for name in assignments(cell)}))
    return {
        notebook: check_parameters(cell, {n: given[n] for n in assignments(cell) if n in given})
        for notebook, cell in cells.items()
    }


def assignments(source: str) -> dict[str, ast.expr]:
    """The expression that a cell assigns to each plain name."""
    found: dict[str, ast.expr] = {}
    with suppress(SyntaxError):
        for statement in ast.parse(source).body:
            match statement:
                case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, value):
                    found |= {name: value} if value else {}
    return found


def check_parameters(cell: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The `given` values, each in the type of its default in the source `cell`."""
    declared = assignments(cell)
    _check_names(given, declared)
    for name, expression in declared.items():
        used = {node.id for node in ast.walk(expression) if isinstance(node, ast.Name)}
        if name not in given and (changed := sorted(used & set(given))):
            raise ParameterError(
                f"{name!r} is computed from {changed[0]!r} in the parameters cell, so it would "
                "keep its default. Move that line to a later cell."
            )
    checked = {}
    for name, value in given.items():
        default = None  # one that is computed takes a value of any kind
        with suppress(ValueError, TypeError):
            default = ast.literal_eval(declared[name])
        try:
            checked[name] = _convert(value, default)
        except (ValueError, TypeError, OverflowError):
            raise ParameterError(
                f"The parameter {name!r} must be {_EXPECTED[type(default)]}, like its default "
                f"{default!r}, but is {value!r}."
            ) from None
    return checked


def _check_names(given: Collection[str], known: Collection[str]) -> None:
    for name in given:
        if name not in known:
            hint = f" Did you mean {match!r}?" if (match := nearest(name, known, 0.6)) else ""
            untagged = f"No cell with the tag `parameters` defines any. {_ADD_THE_TAG}"
            rest = f"The parameters are: {', '.join(known)}." if known else untagged
            raise ParameterError(f"There is no parameter {name!r}.{hint} {rest}")


def _convert(value: Any, default: Any) -> Any:
    if isinstance(default, str):
        # A number such as 1.10 has already lost its spelling.
        if value is None or isinstance(value, bool | float | list | tuple | dict):
            raise TypeError
        return str(value)
    if isinstance(value, str):
        value = _parse(value)
    if isinstance(default, bool):
        if str(value).lower() not in _TRUTH:
            raise ValueError
        return _TRUTH[str(value).lower()]
    if isinstance(default, int | float):
        number = type(default)(value)
        if isinstance(value, bool) or math.isnan(number) or number != value:
            raise ValueError
        return number
    if isinstance(default, list | tuple):
        if not isinstance(value, list | tuple | range):
            raise TypeError
        return type(default)(_convert(item, _example(default)) for item in value)
    if isinstance(default, dict):
        if not isinstance(value, dict):
            raise TypeError
        key, item = _example(default), _example(default.values())
        return {_convert(k, key): _convert(v, item) for k, v in value.items()}
    return value


def _example(items: Collection[Any]) -> Any:
    """An item whose type all the others share, or None if there is no such type."""
    kinds = {type(item) for item in items}
    if kinds == {int, float}:
        return 0.0
    return next(iter(items)) if len(kinds) == 1 else None


def _parse(text: str) -> Any:
    """What a string spells in Python or in YAML; the string itself if it is neither."""
    for read in (ast.literal_eval, float, _yaml_words):
        with suppress(ValueError, TypeError, SyntaxError, yaml.YAMLError):
            return read(text.strip())
    return text


def _yaml_words(text: str) -> Any:
    """YAML, but with its items left as text: it would read 1:30 as 90, and 010 as 8."""
    return None if text.lower() in ("null", "none") else yaml.load(text, yaml.BaseLoader)
