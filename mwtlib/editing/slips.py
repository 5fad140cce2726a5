"""A slip in an edit says where it is, and what to write."""

import inspect
import sysconfig
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType
from typing import Any, NoReturn

_OURS = str(Path(__file__).parents[1] / "_").removesuffix("_")
_LIBRARIES = (_OURS, sysconfig.get_path("stdlib"), "<frozen", "<string>", "pandas")
_INSTALLED = {"site-packages", "dist-packages"}
_EXAMPLES = {"constraints": "[...]", "costs": "...", "values": "..."}
_ADVICE = {
    "'method' object is not subscriptable": (
        'A method of the model takes round brackets first, as in m.level_kg("HSS1")[:, -1].'
    ),
    "<bound method Model.": "A method of the model needs round brackets, as in m.shed_kw().",
    "is read-only": "m.data cannot be changed. Change the case, or the equation that reads it.",
    "cannot assign to field": "Add a constraint in its place, or change the case.",
}
_ABOUT_SHAPES = ("broadcast", "dimension", "shape")

Line = traceback.FrameSummary


class Named(dict[str, Any]):
    """The model's `constraints`, `costs` or `values`. It notes the line that set each entry."""

    def __init__(self, kind: str, entries: dict[str, Any]) -> None:
        super().__init__(entries)
        self._kind = kind
        self.lines: dict[str, Line | None] = {}

    def __setitem__(self, name: str, value: Any) -> None:
        super().__setitem__(name, value)
        self.lines[name] = _readers_line(traceback.walk_stack(inspect.currentframe()))

    def update(self, *entries: Any, **more: Any) -> None:  # type: ignore[override]
        for name, value in dict(*entries, **more).items():
            self[name] = value

    def __ior__(self, entries: Any) -> "Named":  # type: ignore[override, misc]
        self.update(entries)
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)  # a copy is a plain dict

    def _refuse_as_list(self, _: Any) -> NoReturn:
        refuse_unnamed(self._kind)

    __add__ = __iadd__ = append = extend = _refuse_as_list


def refuse_unnamed(kind: str) -> NoReturn:
    raise TypeError(
        f'm.{kind} keeps each entry under a name. Write m.{kind}["my name"] = {_EXAMPLES[kind]}'
    )


@contextmanager
def located(edit: str, line: Line | None = None, shapes: str = "") -> Iterator[None]:
    """Put the edit's name and its line into any error. With no `line`, the traceback gives it."""
    try:
        yield
    except Exception as error:
        frames = reversed(list(traceback.walk_tb(error.__traceback__)))
        heading = f"The edit {edit} failed" if edit else "The edit failed"
        if line := line or _readers_line(frames):
            inside = "" if repr(line.name) == edit else f", in {line.name}"
            code = f" at `{line.line}`" if line.line else ""
            heading += f"{code} (line {line.lineno}{inside})"
        if not str(error).startswith("The edit "):  # it has passed through here before
            _reword(error, heading, shapes)
        raise


def _readers_line(innermost_first: Iterable[tuple[FrameType, int]]) -> Line | None:
    for frame, number in innermost_first:
        file = frame.f_code.co_filename
        if not file.startswith(_LIBRARIES) and _INSTALLED.isdisjoint(Path(file).parts):
            return Line(file, number, frame.f_code.co_name, lookup_line=False)
    return None


def _reword(error: Exception, heading: str, shapes: str) -> None:
    """The error keeps its type, since a reader's program may catch it."""
    if error.args != (str(error),) and not isinstance(error, KeyError):
        error.add_note(f"{heading}.")  # its text is made from other parts
        return
    reason = f"there is no {error}" if isinstance(error, KeyError) else str(error).strip()
    reason = reason if reason.endswith((".", "?")) else f"{reason}."
    advice = [text for sign, text in _ADVICE.items() if sign in reason]
    if shapes and any(word in reason.lower() for word in _ABOUT_SHAPES):
        advice.append(shapes)
    error.args = (" ".join([f"{heading}: {reason}", *advice]),)
