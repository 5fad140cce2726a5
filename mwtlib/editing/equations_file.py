"""equations.py as it is now, and as it was published.

The shortcuts, the accelerator and the audit were all checked against published_equations.txt, which
is a copy of the file. Nothing here judges whether a change matters: same_rows.py does that, on the
rows that the two give. docs/maintaining.md says how to change the model for good.
"""

import ast
import importlib
import sys
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

_NAME = "mwtlib.model.equations"
_SOURCE = Path(__file__).parents[1] / "model" / "equations.py"
_PUBLISHED = Path(__file__).with_name("published_equations.txt").read_text(encoding="utf-8")
_loaded_source = _PUBLISHED


def published() -> ModuleType:
    """The published equations, as a module of their own."""
    return _as_module(_PUBLISHED)


def current() -> ModuleType:
    """`mwtlib.model.equations` as its file is now, with whatever was replaced in this process."""
    global _loaded_source
    module, source = importlib.import_module(_NAME), _read_source()
    if source != _loaded_source:
        replaced = _replaced_members()
        exec(compile(source, _SOURCE, "exec"), vars(module))
        vars(module).update(replaced)
        _loaded_source = source
    return module


def may_differ() -> bool:
    """False if the two are sure to give the same rows. It does not have to load CVXPY."""
    source = _read_source()
    is_same_code = source == _PUBLISHED or _code(source) == _code(_PUBLISHED)
    return not is_same_code or bool(_replaced_members())


def _read_source() -> str:
    return _SOURCE.read_text(encoding="utf-8-sig")


def _code(source: str) -> str:
    """The source without its comments and layout."""
    return ast.dump(ast.parse(source, str(_SOURCE)))


@cache
def _as_module(source: str) -> ModuleType:
    module = ModuleType(_NAME)
    exec(compile(source, "equations.py", "exec"), vars(module))
    return module


def _replaced_members() -> dict[str, Any]:
    """The functions and constants that were given another value in the running module."""
    if _NAME not in sys.modules:
        return {}
    members, replaced = vars(sys.modules[_NAME]), {}
    loaded, in_file = vars(_as_module(_loaded_source)), vars(_as_module(_read_source()))
    for name, original in loaded.items():
        value = members.get(name, original)
        if isinstance(original, FunctionType) and original.__globals__ is loaded:
            is_from_the_file = getattr(value, "__globals__", None) is members
            if not (is_from_the_file and value.__name__ == original.__name__):
                replaced[name] = value
        elif isinstance(original, tuple | int) and value not in (original, in_file.get(name)):
            replaced[name] = value
    return replaced
