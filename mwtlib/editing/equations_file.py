"""equations.py as it is now, and as it was published.

The shortcuts and the audit were checked against published_equations.txt, which is a copy of the
file. Nothing here judges whether a change matters: same_rows.py does that, on the rows that the
two give. docs/maintaining.md says how to change the model for good.
"""

import importlib
import sys
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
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
    replaced = _replaced_members()
    # Python's own import, or a reload, may have run the file while it said something else.
    in_file, running = _functions(_as_module(source)), _functions(module)
    is_stale = any(running[name] != in_file[name] for name in running.keys() & in_file.keys())
    if source != _loaded_source or is_stale:
        exec(compile(source, _SOURCE, "exec"), vars(module))
        vars(module).update(replaced)
        _loaded_source = source
    return module


def may_differ() -> bool:
    """False if the two are sure to give the same rows."""
    return _read_source() != _PUBLISHED or bool(_replaced_members())


def _read_source() -> str:
    return _SOURCE.read_text(encoding="utf-8-sig")


@cache
def _as_module(source: str) -> ModuleType:
    module = ModuleType(_NAME)
    exec(compile(source, "equations.py", "exec"), vars(module))
    return module


def _functions(module: ModuleType) -> dict[str, CodeType]:
    """The code of those that the module's file has defined, under the same name."""
    return {
        name: value.__code__
        for name, value in vars(module).items()
        if getattr(value, "__globals__", None) is vars(module) and value.__name__ == name
    }


def _replaced_members() -> dict[str, Any]:
    """The functions and constants that were given another value in the running module."""
    if _NAME not in sys.modules:
        return {}
    module, loaded = sys.modules[_NAME], _as_module(_loaded_source)
    names = _functions(loaded).keys() - _functions(module)
    in_file = vars(_as_module(_read_source()))
    for name, original in vars(loaded).items():
        is_constant = isinstance(original, tuple | int)
        if is_constant and vars(module).get(name) not in (original, in_file.get(name)):
            names.add(name)
    return {name: value for name, value in vars(module).items() if name in names}
