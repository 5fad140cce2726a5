"""Notice a reader's changes to equations.py, so that none is ever ignored.

Its syntax tree is compared with that of published_equations.txt, which is a copy of the file that
the accelerator and the audit were checked against. After a change that is meant to stay, bring
those two into line with it, and then copy equations.py over published_equations.txt.
"""

import ast
import importlib
import re
import sys
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType

_NAME = "mwtlib.model.equations"
_SOURCE = Path(__file__).parents[1] / "model" / "equations.py"
_PUBLISHED = Path(__file__).with_name("published_equations.txt")
_LOOSE_CODE = "(loose code)"  # statements that define no name, and so might change anything
_loaded_source: str | None = None


def equations() -> ModuleType:
    """The module, as its file is now."""
    global _loaded_source
    module, source = importlib.import_module(_NAME), _SOURCE.read_text(encoding="utf-8")
    if source != _loaded_source and (_loaded_source or changed_equations()):
        patched = {name: getattr(module, name) for name in _patched()}
        exec(compile(source, _SOURCE, "exec"), vars(module))
        vars(module).update(patched)
    _loaded_source = source
    return module


def changed_equations() -> set[str]:
    """The names in equations.py that are not as published, in its file or in this process.

    A function also counts as changed if it uses a name that is.
    """
    source, published_source = (path.read_text(encoding="utf-8") for path in (_SOURCE, _PUBLISHED))
    patched = _patched()
    if source == published_source and not patched:
        return set()
    now, published = _definitions(source), _definitions(published_source)
    changed = {
        name for name in now.keys() | published.keys() if now.get(name) != published.get(name)
    }
    changed |= patched
    if _LOOSE_CODE in changed:
        return set(now)
    while more := {name for name, (_, uses) in now.items() if uses & changed} - changed:
        changed |= more
    return changed


@cache
def _definitions(source: str) -> dict[str, tuple[str, frozenset[str]]]:
    """For each name that the source defines: its syntax tree as text, and the names it uses."""
    tree = ast.parse(source, str(_SOURCE))
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.FunctionDef | ast.ClassDef) and ast.get_docstring(
            node
        ):
            del node.body[0]
    found: dict[str, tuple[str, frozenset[str]]] = {}
    for statement in tree.body:
        for name, part in _defined(statement):
            text, uses = found.get(name, ("", frozenset()))
            found[name] = text + ast.dump(part), uses | _names_used(part)
    return found


def _defined(statement: ast.stmt) -> list[tuple[str, ast.AST]]:
    """The names that a statement defines, each with the code that defines it."""
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return [(statement.name, statement)]
    if isinstance(statement, ast.Import | ast.ImportFrom):
        module = getattr(statement, "module", None)
        return [
            (alias.asname or alias.name, ast.Constant(f"{module} {alias.name}"))
            for alias in statement.names
        ]
    if isinstance(statement, ast.Assign):
        targets = [node for target in statement.targets for node in ast.walk(target)]
        if not any(isinstance(node, ast.Attribute | ast.Subscript) for node in targets):
            return [(node.id, statement) for node in targets if isinstance(node, ast.Name)]
    return [(_LOOSE_CODE, statement)]


def _names_used(code: ast.AST) -> frozenset[str]:
    """A type annotation changes no result, so the names in one do not count."""
    annotations = (
        getattr(node, key, None) for node in ast.walk(code) for key in ("annotation", "returns")
    )
    in_annotations = {node for tree in annotations if tree for node in ast.walk(tree)}
    return frozenset(
        node.id
        for node in ast.walk(code)
        if isinstance(node, ast.Name)
        and isinstance(node.ctx, ast.Load)
        and node not in in_annotations
    )


def _patched() -> set[str]:
    """The functions that were replaced in the running module."""
    members = vars(sys.modules[_NAME]) if _NAME in sys.modules else {}
    functions = re.findall(r"^def (\w+)", _PUBLISHED.read_text(encoding="utf-8"), re.MULTILINE)
    return {
        name
        for name in members.keys() & functions
        if not (isinstance(members[name], FunctionType) and members[name].__globals__ is members)
    }
