"""A Sphinx extension that fills the reference page with the public interface, grouped by task."""

import inspect
import re
from importlib import import_module
from typing import Any

from numpy.typing import ArrayLike
from sphinx.application import Sphinx
from sphinx.util.typing import stringify_annotation

import mwtlib

PAGE = "docs/book/reference"
TASKS = {
    "Solving": ["load_case", "solve", "evaluate", "sweep"],
    "Cases": ["Case", "WindRecipe", "combine_cases", "save_case"],
    "Plans": ["Plan", "save_plan", "load_plan"],
    "Changing the model": ["Model", "build_model", "shadow_prices"],
    "Roads and wind": ["travel_times", "wind_scenarios", "reduce_scenarios"],
    "Checking a plan": ["audit", "ac_check"],
    "Your own system": ["read_feeder", "read_roads", "read_wind", "fit_wind", "assemble_case"],
    "Errors": ["CaseError", "CaseWarning", "SolveError"],
}
MODULES = (
    "mwtlib.model.equations",
    "mwtlib.plots",
    "mwtlib.wind",
    "mwtlib.notebook",
    "mwtlib.sweeps",
)


def sections() -> list[tuple[str, str, list[str]]]:
    """The title, module and names of each section. Every public name is in exactly one."""
    found = [(title, "mwtlib", names) for title, names in TASKS.items()]
    if rest := [
        name for name in mwtlib.__all__ if not any(name in task for task in TASKS.values())
    ]:
        found.append(("Other names", "mwtlib", rest))
    for title in MODULES:
        module = import_module(title)
        callables = {name: value for name, value in vars(module).items() if callable(value)}
        own = [n for n, value in callables.items() if getattr(value, "__module__", "") == title]
        public = getattr(module, "__all__", [name for name in own if not name.startswith("_")])
        found.append((title, title, [name for name in public if name not in mwtlib.__all__]))
    return found


def fill_page(app: Sphinx, page: str, source: list[str]) -> None:
    if page != PAGE:
        return
    for title, module, names in sections():
        source[0] += f"\n{title}\n{'-' * len(title)}\n\n.. currentmodule:: {module}\n\n"
        for name in names:
            if inspect.isclass(getattr(import_module(module), name)):
                source[0] += f".. autoclass:: {name}\n   :members:\n\n"
            else:
                source[0] += f".. autofunction:: {name}\n\n"


def format_docstring(app: Sphinx, kind: str, name: str, value: Any, _: Any, lines: list) -> None:
    """Docstrings are plain text, so a paragraph that is laid out with spaces is shown as it is."""
    paragraphs, lines[:] = "\n".join(lines).strip().split("\n\n"), []
    for paragraph in paragraphs:
        rows = paragraph.splitlines()
        if "  " in paragraph:
            rows = [".. code-block:: text", "", *(f"   {row}" for row in rows)]
        else:  # |x| is an absolute value, and not Sphinx's markup
            rows = [re.sub(r"(`.*?`)|\|", lambda found: found[1] or r"\|", row) for row in rows]
        lines += [*rows, ""]
    if kind == "class" and (fields := _fields(value)):
        lines += ["Its fields are " + ", ".join(f"`{field}`" for field in fields) + ".", ""]


def _fields(owner: type) -> list[str]:
    """The attributes that have no docstring, and so get no entry of their own."""
    members = dict.fromkeys(inspect.get_annotations(owner)) | dict(vars(owner))
    return [
        name
        for name, member in members.items()
        if not name.startswith("_")
        and not (callable(member) or isinstance(member, property | classmethod))
    ]


def shorten_signature(app: Sphinx, *described: Any) -> tuple[str | None, str | None]:
    """NumPy's ArrayLike would be spelt out, as a union of seven types."""
    *_, arguments, returned = described
    spelt_out = stringify_annotation(ArrayLike, "smart")
    return arguments and arguments.replace(spelt_out, "ArrayLike"), returned


def drop_back_links(app: Sphinx, page: str, template: str, context: dict, _: Any) -> None:
    """A source file's links to the reference are dead if two modules export its names."""
    if page.startswith("_modules/"):
        context["body"] = re.sub(r'<a class="viewcode-back".*?</a>\n?', "", context["body"])


def setup(app: Sphinx) -> None:
    app.connect("source-read", fill_page)
    app.connect("autodoc-process-docstring", format_docstring)
    app.connect("autodoc-process-signature", shorten_signature)
    app.connect("html-page-context", drop_back_links)
