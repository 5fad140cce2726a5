"""The public interface as plain data. `python -m tests.promises.interface` prints a release's."""

import ast
import inspect
import json
from pathlib import Path

import mwtlib
from mwtlib.cli import main

ROOT = Path(mwtlib.__file__).parents[1]


def _arguments(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def _functions():
    found = {name: getattr(mwtlib, name) for name in mwtlib.__all__}
    found |= {f"plots.{name}": getattr(mwtlib.plots, name) for name in mwtlib.plots.__all__}
    found |= {f"notebook.{n}": getattr(mwtlib.notebook, n) for n in mwtlib.notebook.__all__}
    found |= {f"wind.{n}": getattr(mwtlib.wind, n) for n in ("sample_speeds", "available_power")}
    for name, owner in list(found.items()):
        if inspect.isclass(owner):
            found |= {f"{name}.{n}": getattr(owner, n) for n in dir(owner) if n[0] != "_"}
    return {name: _arguments(f) if inspect.isfunction(f) else [] for name, f in found.items()}


def _parameters(notebook):
    cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    (cell,) = (c for c in cells if "parameters" in c["metadata"].get("tags", []))
    return [line.targets[0].id for line in ast.parse("".join(cell["source"])).body]


def interface():
    cases = sorted(path.parent.name for path in ROOT.glob("data/*/case.toml"))
    return {
        "functions": _functions(),
        "flags": {n: [o for p in c.params for o in p.opts] for n, c in main.commands.items()},
        "notebooks": {n.name: _parameters(n) for n in sorted(ROOT.glob("notebooks/*.ipynb"))},
        "cases": {name: mwtlib.load_case(ROOT / "data" / name).fingerprint() for name in cases},
        "figures": sorted(path.name for path in ROOT.glob("figures/*.*")),
    }


if __name__ == "__main__":
    print(json.dumps(interface(), indent=1))
