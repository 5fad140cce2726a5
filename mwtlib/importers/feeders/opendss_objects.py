"""The objects of an OpenDSS script, built in OpenDSS's own engine.

The engine gets only statements that are composed here, with every property named in full and
every value enclosed. So nothing that it gets can write a file or load code.
"""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NoReturn

from mwtlib.errors import CaseError
from mwtlib.importers.feeders import opendss_vocabulary as vocabulary
from mwtlib.importers.feeders.opendss_vocabulary import unabbreviated
from mwtlib.io.extras import library
from mwtlib.validation import limits
from mwtlib.wording import quoted, refuse

SAVE_IT = 'Run the script in OpenDSS, "Save Circuit", and read the Master.dss that this writes'
# OpenDSS rates a line at 400 A unless told otherwise. Starting from 0 instead, a rating above 0
# is one that the script stated, on the line itself or through a code, a wire or Like.
_UNRATED = [("normamps", "0"), ("emergamps", "0")]
_STARTS_UNRATED = ("line", "linecode", "reactor", "capacitor")
_OPEN = 1  # of the engine's codes for a switch's state
_FROM_FILE = re.compile(r"""\s*(\w*file)\s*=\s*("[^"]*"|'[^']*'|[^\s,]+)(.*)""", re.IGNORECASE)

Words = list[tuple[str, str]]  # each parameter's name, which may be "", and its value


@dataclass(frozen=True)
class Place:
    """A row of a script, and the folder that its file names start from."""

    file: Path
    row: int
    folder: Path

    def refuse(self, message: str, mend: str) -> NoReturn:
        refuse(str(self.file), message, mend, self.row)

    def file_named(self, name: str) -> Path:
        """Scripts come from Windows, where letter case does not count."""
        if name.replace("\\", "/").startswith("//"):
            self.refuse(f"{quoted(name)} is on another machine", "Copy it here")
        path = self.folder
        for part in Path(name.replace("\\", "/")).parts:
            near = path.iterdir() if path.is_dir() and not (path / part).exists() else ()
            alike = (p for p in near if p.name.lower() in (part.lower(), f"{part.lower()}.dss"))
            path = next(alike, path / part)
        if not path.is_file():
            self.refuse(f"there is no file {quoted(name)}", f"Put it in {self.folder}")
        return path


class Circuit:
    """`dss` is the engine that holds the circuit. Messages name the row at `place`."""

    def __init__(self, place: Place) -> None:
        self.dss: Any = _new_engine()
        self.place = place
        self.active = ""  # the object that a line with ~ continues
        self.voltage_bases: list[float] = []
        self.controls_act = True
        self._classes = {name.lower() for name in self.dss.Basic.Classes()} | {"circuit"}
        self._unbuilt: dict[str, dict[str, str]] = {}  # the properties of all other objects
        self._shape_statements: dict[str, list[tuple[Place, Words]]] = {}
        self._statements_sent: dict[str, int] = {}  # of each shape that the engine holds

    def clear(self) -> None:
        self._send("clear")
        self.active, self.voltage_bases, self.controls_act = "", [], True
        self._unbuilt, self._shape_statements, self._statements_sent = {}, {}, {}

    def left_out(self) -> list[str]:
        """How many objects there are of each class that the model has no place for."""
        unnamed = vocabulary.HARMLESS_CLASSES | {"growthshape"}
        counts = Counter(_kind(name) for name in self._unbuilt)
        return [f"{count} {kind}" for kind, count in counts.items() if kind not in unnamed]

    def supplied_buses(self) -> list[str]:
        """Those with a generator, a store or the like."""
        return [
            given.get("bus1", "").partition(".")[0].lower()
            for name, given in self._unbuilt.items()
            if _kind(name) in vocabulary.SUPPLY_CLASSES and _is_yes(given.get("enabled", "y"))
        ]

    def let_switches_act(self) -> None:
        """What a Solve does to each SwtControl. No fuse or relay trips, and no tap moves."""
        if self.controls_act and self.dss.Basic.NumCircuits():
            for control in self.dss.SwtControls:  # the enabled ones
                if control.Action() != control.State() and not control.IsLocked():
                    state = "open" if control.Action() == _OPEN else "close"
                    self._send(f'edit "swtcontrol.{control.Name()}" state={state}')

    def reset_switches(self) -> None:
        self._send("reset controls")

    def set(self, option: str, value: str) -> None:
        self._send(f"set {option}={self._enclosed(value)}")

    def switch(self, command: str, element: str, numbers: list[str]) -> None:
        """Open or close an element. The numbers are those of a terminal and a conductor."""
        element = self._full_name(element)
        if not all(number.isdecimal() for number in numbers):
            message = f"{quoted(' '.join(numbers))} is no terminal and conductor"
            self.place.refuse(message, "Write it like Open Line.L1 1")
        if _kind(element) in vocabulary.BUILT_CLASSES:
            self._send(f'{command} "{element}" {" ".join(numbers) or 1}')

    def edit_all(self, kind: str, pattern: str, words: Words) -> None:
        """BatchEdit: the pattern is a regular expression, found anywhere in a name."""
        self._full_name(f"{kind}.any")
        if kind in vocabulary.BUILT_CLASSES - {"circuit"} | vocabulary.SWITCH_CLASSES:
            self.dss.Basic.SetActiveClass(kind)
            names = self.dss.ActiveClass.AllNames() if self.dss.ActiveClass.Count() else []
        else:
            names = [name.partition(".")[2] for name in self._unbuilt if _kind(name) == kind]
        try:
            matches = re.compile(".*" if pattern == "*" else pattern, re.IGNORECASE).search
        except re.error:
            self.place.refuse(f"{quoted(pattern)} is no pattern", "Write it like Load..*")
        for name in filter(matches, names):
            self.edit(f"{kind}.{name}", words)

    def edit(self, name: str, words: Words, new: bool = False) -> None:
        name = self.active = self._full_name(name)
        kind, _, own_name = name.partition(".")
        if own_name == "*":
            if new:
                self.place.refuse(f"{quoted(name)} is no object that is known", "Give it a name")
            self.edit_all(kind, "*", words)
        elif kind in vocabulary.BUILT_CLASSES:
            self._build(name, self._named(kind, words), new)
        elif kind in vocabulary.SWITCH_CLASSES:
            self._build_switch(name, self._named(kind, words), new)
        elif kind in vocabulary.SHAPE_CLASSES:
            self._edit_shape(name, self._named(kind, words))
        else:
            self._note(name, self._named(kind, words) if kind in vocabulary.SUPPLY_CLASSES else [])

    def _full_name(self, name: str) -> str:
        """Class.name in lower case. Without a class, it is that of the last object."""
        name = name.lower() if "." in name else f"{_kind(self.active)}.{name.lower()}"
        kind, _, own_name = name.partition(".")
        if kind not in self._classes or not own_name or re.search(r'["=\x00-\x1f]', own_name):
            self.place.refuse(f"{quoted(name)} is no object that is known", "Write it like Line.L1")
        if kind == "autotrans":
            self.place.refuse("an AutoTrans cannot be imported", "Replace it with a Transformer")
        return name

    def _named(self, kind: str, words: Words) -> Words:
        """Each value with its property's full name. One with none is for the next property."""
        known = _properties_of("vsource" if kind == "circuit" else kind)
        named, position = [], 0
        for name, value in words:
            if not name and position >= len(known):
                self.place.refuse(f"{quoted(value)} belongs to no property", "Name its property")
            if not (full_name := unabbreviated(name, known) if name else known[position]):
                self.place.refuse(f"{quoted(name)} is no property of a {kind}", "Correct it")
            named.append((full_name, value))
            position = known.index(full_name) + 1
        return named

    def _build(self, name: str, words: Words, new: bool) -> None:
        kind = _kind(name)
        if kind == "circuit":
            self.active = "vsource.source"
        if new and kind in _STARTS_UNRATED:
            words = _UNRATED + words
        properties = []
        for key, value in words:
            if key in vocabulary.SIZE_PROPERTIES and not re.fullmatch(r"\s*1?\d(\.0*)?\s*", value):
                self.place.refuse(f"{key} is {quoted(value)}", "Give a whole number under 20")
            if re.search(r"file\s*=", value, re.IGNORECASE):
                self.place.refuse(f"{quoted(value)} comes from a file", SAVE_IT)
            if key in vocabulary.SHAPE_PROPERTIES:
                shape = f"{vocabulary.SHAPE_PROPERTIES[key]}.{value.lower()}"
                if kind != "load" or not self._send_shape_if_it_sizes_a_load(shape):
                    continue
            if key not in vocabulary.WITHHELD_PROPERTIES:
                properties.append(f"{key}={self._enclosed(value)}")
        if not new and kind in ("line", "load", "transformer", "reactor"):
            self._send(f'select "{name}"')  # Edit would pass over a name that it does not know
        start = f'new "{name}"' if new else f'edit "{self.active}"'
        self._send(f"{start} {' '.join(properties)}")

    def _build_switch(self, name: str, words: Words, new: bool) -> None:
        words = [word for word in words if word[0] in vocabulary.SWITCH_PROPERTIES]
        if _kind(name) == "fuse":  # its action= corrupts the engine's memory, in version 0.14
            words = [("state", f"{v} {v} {v}") if key == "action" else (key, v) for key, v in words]
        try:
            self._build(name, words, new)
        except CaseError:
            # Its element may be named in a later line, or be one that is left out.
            kinds = {_kind(value.lower()) for key, value in words if key.endswith("obj")}
            if kinds and kinds <= vocabulary.BUILT_CLASSES:
                raise

    def _note(self, name: str, words: Words) -> None:
        """Keep the properties of an object that the engine does not get."""
        model = self._unbuilt.get(f"{_kind(name)}.{dict(words).get('like', '').lower()}", {})
        self._unbuilt[name] = self._unbuilt.get(name, {}) | model | dict(words)

    def _edit_shape(self, name: str, words: Words) -> None:
        self._note(name, words)
        statements = self._shape_statements.setdefault(name, [])
        if like := dict(words).get("like"):
            statements += self._shape_statements.get(f"{_kind(name)}.{like.lower()}", [])
        statements.append((self.place, [word for word in words if word[0] != "like"]))

    def _send_shape_if_it_sizes_a_load(self, name: str) -> bool:
        """A load grows by a growth shape, and takes the peak of a load shape with UseActual."""
        kind, _, own_name = name.partition(".")
        if name not in self._unbuilt:
            if own_name not in ("default", "none"):
                self.place.refuse(f"there is no {kind} {quoted(own_name)}", "Define it above")
            return False
        if kind == "loadshape" and not _is_yes(self._unbuilt[name].get("useactual", "")):
            return False
        here, statements = self.place, self._shape_statements[name]
        if name not in self._statements_sent and own_name != "default":
            self._send(f'new "{name}"')
        for place, words in statements[self._statements_sent.get(name, 0) :]:
            self.place = place
            properties = [self._shape_property(key, value) for key, value in words]
            self._send(f'edit "{name}" {" ".join(properties)}')
        self.place, self._statements_sent[name] = here, len(statements)
        return True

    def _shape_property(self, key: str, value: str) -> str:
        """The engine reads a shape's file itself, once it is found to be one of ordinary size."""
        saves = key == "action" and not value.lower().startswith("n")  # all but Normalize
        if saves or key in vocabulary.WITHHELD_PROPERTIES:
            return ""
        if key == "npts" and not re.fullmatch(r"\s*\d{1,7}(\.0*)?\s*", value):
            self.place.refuse(f"npts is {quoted(value)}", "Give a whole number under 10 million")
        if key in vocabulary.FILE_PROPERTIES:
            value = self._data_file(value)
        elif source := _FROM_FILE.fullmatch(value):
            path = self._data_file(source[2].strip("\"'"))
            value = f'{source[1]}="{path}"{source[3]}'
        return f"{key}={self._enclosed(value)}"

    def _data_file(self, name: str) -> str:
        path = self.place.file_named(name)
        limits.check_count(str(path), path.stat().st_size, limits.TABLE_BYTES, "bytes")
        return str(path.resolve())

    def _enclosed(self, value: str) -> str:
        """A value that the engine can only take as one value."""
        if re.match(r"\W*\?", value):
            self.place.refuse(f"{quoted(value)} is an unknown variable", "Define it with var")
        if re.fullmatch(r"[\w.+-]+", value):
            return value
        for start, end in ("()", "[]", "{}", '""'):
            if end not in value:
                return f"{start}{value}{end}"
        self.place.refuse(f"{quoted(value)} has too many kinds of bracket", "Remove some")

    def _send(self, statement: str) -> None:
        try:
            self.dss.Text.Command(statement)
        except self.dss.DSSException as error:
            message = f"OpenDSS says: {' '.join(str(error).split())[:200]}"
            self.place.refuse(message, "Correct the line")


def _new_engine() -> Any:
    return library("opendssdirect", "opendss").NewContext()


@cache
def _properties_of(kind: str) -> list[str]:
    """A class's properties in OpenDSS's order, from a sample in an engine of its own."""
    dss = _new_engine()
    dss.Text.Command("new circuit.sample")
    with suppress(dss.DSSException):  # a control complains that it has nothing to control
        dss.Text.Command(f"new {kind}.sample")
    return [name.lower() for name in dss.Element.AllPropertyNames()]


def _kind(name: str) -> str:
    return name.partition(".")[0]


def _is_yes(value: str) -> bool:
    return value.lower().startswith(("y", "t"))
