"""Check the parameters that papermill injects against a notebook's `parameters` cell."""

import ast
import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from difflib import get_close_matches
from itertools import pairwise
from typing import Any

import yaml

# These say where the work is done. They leave the results as they are.
MACHINE_PARAMETERS = frozenset({"workers", "cache_dir", "cluster"})
# These leave the experiment as it was published. The second reconstruction has its own folder.
SAME_EXPERIMENT = MACHINE_PARAMETERS | {"output_dir", "solver", "reconstruction"}

_INJECTED_HEADING = "# Parameters\n"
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


class Parameters:
    """A running notebook's parameters. Making one checks and converts the injected values.

    `unattended` is true under papermill. A person at the keyboard is never refused.
    """

    def __init__(self, namespace: dict[str, Any], unattended: bool) -> None:
        self._history: list[str] = namespace.get("_ih", [])
        self._cells_seen = len(self._history)
        cell, given = _last_injection(self._history)
        if unattended:
            if not cell:
                _check_tag(self._history)
            namespace.update(check_parameters(cell, given))
        else:
            for name, value in given.items():
                if repr(namespace.get(name)) == repr(value):  # else it was edited since
                    with suppress(ParameterError):
                        namespace.update(check_parameters(cell, {name: value}))
        self.at_start = dict(namespace)
        self._values = dict(namespace)

    def get(self, name: str, default: Any) -> Any:
        """The parameter's value. It follows an edited `parameters` cell that was run again,
        but not a computed variable that happens to reuse the name."""
        for source in self._history[self._cells_seen :]:
            if len(values := literals(source)) == len(_statements(source)):
                self._values.update(values)
        self._cells_seen = len(self._history)
        return self._values.get(name, default)


def assignments(source: str) -> dict[str, ast.expr]:
    """The expression that a cell assigns to each plain name."""
    found: dict[str, ast.expr] = {}
    for statement in _statements(source):
        match statement:
            case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, value):
                if value is not None:
                    found[name] = value
    return found


def check_names(given: Collection[str], known: Collection[str]) -> None:
    """Refuse names that are not parameters, each with its nearest match."""
    faults = []
    for name in given:
        if name not in known:
            nearest = get_close_matches(name.lower(), known, n=1)
            hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
            faults.append(f"There is no parameter {name!r}.{hint}")
    if faults and not known:
        faults.append(f"No cell with the tag `parameters` defines any. {_ADD_THE_TAG}")
    if faults:
        raise ParameterError(
            f"{' '.join(faults)} The parameters are: {', '.join(known) or 'none'}."
        )


def check_parameters(cell: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The `given` values, each in the type of its default in the source `cell`."""
    declared, defaults = assignments(cell), literals(cell)
    check_names(given, declared)
    for name, expression in declared.items():
        used = {node.id for node in ast.walk(expression) if isinstance(node, ast.Name)}
        if name not in given and (changed := sorted(used & set(given))):
            raise ParameterError(
                f"{name!r} is computed from {changed[0]!r} in the parameters cell, so it would "
                "keep its default. Move that line to a later cell."
            )
    checked = {}
    for name, value in given.items():
        default = defaults.get(name)
        try:
            checked[name] = _convert(value, default)
        except (ValueError, TypeError, OverflowError):
            raise ParameterError(
                f"The parameter {name!r} must be {_EXPECTED[type(default)]}, like its default "
                f"{default!r}, but is {value!r}."
            ) from None
    return checked


def _last_injection(history: list[str]) -> tuple[str, dict[str, Any]]:
    # A kernel is not told a cell's tags, but papermill always puts its own cell, with a fixed
    # heading, straight after the one that is tagged `parameters`.
    for cell, injected in reversed(list(pairwise(history))):
        if injected.startswith(_INJECTED_HEADING) and assignments(cell):
            return cell, literals(injected)
    return "", {}


def _check_tag(history: list[str]) -> None:
    """With no tagged cell, papermill puts its own first, and the defaults then overwrite it."""
    first, *later = [cell for cell in history if cell] or [""]
    if not first.startswith(_INJECTED_HEADING):
        return
    defaults = [name for cell in later for name in literals(cell)]
    # A notebook's own first cell may have this heading too, but its names are not set twice.
    for name in assignments(first):
        if get_close_matches(name, defaults, cutoff=_ALIKE):
            raise ParameterError(
                f"No cell has the tag `parameters`, so the value given for {name!r} is lost and "
                f"the notebook would run on its defaults. {_ADD_THE_TAG}"
            )


def _statements(source: str) -> list[ast.stmt]:
    try:
        return ast.parse(source).body
    except SyntaxError:
        return []


def literals(source: str) -> dict[str, Any]:
    """The value of each name that a cell sets to a constant."""
    values: dict[str, Any] = {}
    for name, expression in assignments(source).items():
        match expression:
            case ast.Call(ast.Name("float"), [ast.Constant("inf" | "-inf" | "nan" as text)]):
                values[name] = float(text)
            case _:
                with suppress(ValueError, TypeError):
                    values[name] = ast.literal_eval(expression)
    return values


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
