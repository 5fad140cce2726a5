"""The circuit that an OpenDSS script defines, without running the script.

OpenDSS's own parser splits each line. This module follows the script's files and variables, and
hands each statement that defines something to a `Circuit`. No line of a file reaches the engine
as a command. `opendss_vocabulary` says what becomes of each word.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from mwtlib.importers.feeders import opendss_vocabulary as vocabulary
from mwtlib.importers.feeders.opendss_objects import SAVE_IT, Circuit, Place, Words
from mwtlib.importers.feeders.opendss_vocabulary import unabbreviated
from mwtlib.io.text import read_text
from mwtlib.validation import limits
from mwtlib.wording import quoted, refuse

_MOST_FILES = 5_000
_DEEPEST_REDIRECT = 50
_LONGEST_LINE = 2_000_000  # a year of quarter hours, written out in one line, takes a third of it


def read_circuit(path: Path) -> Circuit:
    """The circuit as it stands at the end of a master file."""
    script = _Script(path)
    script.read(path)
    if not script.circuit.dss.Basic.NumCircuits():
        refuse(str(path), "it defines no circuit", "Give the master file, with New Circuit")
    script.circuit.let_switches_act()
    return script.circuit


class _Script:
    def __init__(self, master: Path) -> None:
        self.circuit = Circuit(Place(master, 1, master.parent))
        executive = self.circuit.dss.Executive
        self._commands = [executive.Command(i + 1).lower() for i in range(executive.NumCommands())]
        self._options = [executive.Option(i + 1).lower() for i in range(executive.NumOptions())]
        self._folder = master.parent  # where the script's file names start from
        self._open_files: list[Path] = []
        self._files_read = 0
        self._characters_read = 0
        self._variables: dict[str, str] = {}

    def read(self, path: Path) -> None:
        text = read_text(path, limits.TABLE_BYTES, stray_nuls=True)
        self._files_read += 1
        self._characters_read += len(text)
        place = self.circuit.place
        if path.resolve() in self._open_files or len(self._open_files) > _DEEPEST_REDIRECT:
            place.refuse(f"{path.name} leads back to itself", "Remove this line")
        if self._files_read > _MOST_FILES or self._characters_read > limits.FILE_BYTES:
            place.refuse("the script reads too many files, or too much", "Give one feeder")
        self._open_files.append(path.resolve())
        self._folder, commented = path.parent, False
        for row, line in enumerate(text.split("\n"), start=1):
            if commented or line.lstrip().startswith("/*"):
                commented = "*/" not in line
            elif line.strip():
                self.circuit.place = Place(path, row, self._folder)
                self._line(line)
        self._open_files.pop()

    def _line(self, line: str) -> None:
        if len(line) > _LONGEST_LINE:
            message = f"the row is longer than the limit of {_LONGEST_LINE:,} characters"
            self.circuit.place.refuse(message, "Put a shape's values into a file of their own")
        if definitions := re.match(r"\s*var\s(.*)", line, re.IGNORECASE):
            self._variables.update(self._words(re.sub(r"@(?=\w+\s*=)", "", definitions[1])))
        elif words := list(self._words(line)):
            self._statement(words)

    def _words(self, line: str) -> Iterator[tuple[str, str]]:
        line = re.sub(r"@(\w+)", lambda name: self._variables.get(name[1].lower(), name[0]), line)
        parser = self.circuit.dss.Parser
        # The parser would look a leading @ up in a table that it has not got.
        parser.CmdString(re.sub(r"(?<!\w)@", "?", line))
        while True:
            name, value = parser.NextParam().lower(), parser.StrValue()
            if not value:
                return
            yield name, value

    def _statement(self, words: Words) -> None:
        circuit, place = self.circuit, self.circuit.place
        (name, value), *rest = words
        if name:  # Class.name.property=value, or a property of the last object
            target, _, name = name.rpartition(".")
            circuit.edit(target or circuit.active, [(name, value), *rest])
            return
        first = rest[0][1] if rest else ""
        match command := unabbreviated(value.lower(), self._commands):
            case "new":
                circuit.edit(first, rest[1:], new=True)
            case "edit":
                circuit.edit(first, rest[1:])
            case "select":
                circuit.edit(first, [])
            case "more" | "m" | "~":
                circuit.edit(circuit.active, rest)
            case "enable" | "disable":
                circuit.edit(first, [("enabled", str(command == "enable"))])
            case "batchedit":
                kind, _, pattern = first.partition(".")
                circuit.edit_all(kind.lower(), pattern, rest[1:])
            case "open" | "close":
                circuit.switch(command, first, [number for _, number in rest[1:]])
            case "redirect" | "compile":
                self.read(place.file_named(first))
                if command == "redirect":  # Compile stays in the folder of its file
                    self._folder = place.folder
            case "cd":
                self._folder /= first.replace("\\", "/")
            case "set" | "solve":  # Solve takes the options of Set
                for option, setting in rest:
                    self._set(unabbreviated(option, self._options) or option, setting)
                if command == "solve":
                    circuit.let_switches_act()
            case "reset":
                if first[:1].lower() in ("", "c"):  # all, or the controls
                    circuit.reset_switches()
            case "clear" | "clearall":
                circuit.clear()
            case None:
                place.refuse(f"{quoted(value)} is no command of OpenDSS", "Correct or remove it")
            case _ if command not in vocabulary.HARMLESS_COMMANDS:
                place.refuse(f"{quoted(value)} may change the circuit, and is never run", SAVE_IT)

    def _set(self, option: str, value: str) -> None:
        circuit = self.circuit
        if option in vocabulary.ENGINE_OPTIONS:
            circuit.set(option, value)
        elif option == "voltagebases":
            circuit.voltage_bases = [float(kv) for kv in re.findall(r"\d*\.?\d+", value)]
        elif option in ("object", "element"):
            circuit.edit(value, [])
        elif option == "datapath":
            if (folder := self._folder / value.replace("\\", "/")).is_dir():
                self._folder = folder
        elif option == "cktmodel":
            if value.lower().startswith("p"):
                message = "CktModel=Positive makes each element stand for three, which is not read"
                circuit.place.refuse(message, "Give the circuit with all its phases")
        elif option == "controlmode":
            circuit.controls_act = not value.lower().startswith("o")
        elif option == "mode":  # a snapshot is read in any mode
            circuit.reset_switches()
        elif not vocabulary.is_harmless_option(option):
            message = f"Set {quoted(option or value)} may change the circuit, and is not applied"
            circuit.place.refuse(message, f"Remove it if it does not. {SAVE_IT}")
