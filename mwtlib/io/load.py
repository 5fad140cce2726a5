"""A case from its folder, and from the folders that it is based on."""

import os
import re
import tomllib
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import dropwhile
from pathlib import Path
from typing import Any

import pandas as pd

from mwtlib.case import Case
from mwtlib.errors import CaseError, Problem
from mwtlib.io.csv_tables import find_header, text_columns
from mwtlib.io.folders import one_save
from mwtlib.io.paths import bundled_data
from mwtlib.io.text import read_text
from mwtlib.io.workbooks import read_workbook
from mwtlib.validation import limits, settings
from mwtlib.validation.contents import CaseData, checked
from mwtlib.validation.frames import from_frame, header_key, ids, typed_frame
from mwtlib.validation.schema import FORMAT, IN_DOUBT, TABLES
from mwtlib.wording import listed, nearest, quoted, refuse, suggestion, warn

_BUNDLED = ("case-1", "case-2", "case-3", "case-1b", "case-2b", "case-3b", "small", "toy")
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
_TABLE_FILES = (".csv", ".tsv", ".txt", *_WORKBOOKS)
_MOST_DOTS = 1000  # tomllib's memory grows with the square of the dots in a key
_KEYS = ["format", "base", *settings.NAMES, *settings.RECIPE_NAMES]


@dataclass(frozen=True)
class _Layer:
    """One folder or workbook in a chain of bases."""

    folder: Path
    # By lower-case name, so that every system finds the same ones. A sheet is here as its text.
    files: Mapping[str, Path | str]
    keys: dict[str, Any]  # of all sections, since no two keys share a name

    def label(self, file: str = settings.FILE) -> str:
        if self.folder.is_file():
            return f"{self.folder.name}/{Path(file).stem}"
        return f"{self.folder.name}/{getattr(self.files.get(file), 'name', file)}"


def load_case(source: str | os.PathLike[str]) -> Case:
    """Read the case in a folder or an .xlsx file, or the bundled "case-1", "case-2" or "case-3".

    "case-1b", "case-2b" and "case-3b" are the second reconstruction of the same three.
    "small" and "toy" are made-up cases that solve at once.
    Raises one `CaseError` with all that is wrong.
    """
    problems: list[Problem] = []
    with ExitStack() as reading:
        layers = _layers(os.fspath(source), reading, problems)
        own = layers[0].folder
        given: dict[str, Any] = {"name": own.stem if own.is_file() else own.name}
        files = dict.fromkeys(_KEYS, layers[0].label())
        for layer in reversed(layers):
            if {"shape", "scale_ms"} & set(layer.keys):
                settings.check_new_distribution(layer.keys, given, layer.label())
            given |= layer.keys
            files |= dict.fromkeys(layer.keys, layer.label())
        found = {name: _table(name, layers, problems) for name in TABLES if name != "wind"}
        found["wind"], is_drawn = _wind(layers, problems)
    tables = {name: frame for name, frame in found.items() if frame is not None}
    draft = CaseData(
        **settings.checked_settings(given, files, problems),
        _tables=tables,
        _recipe=settings.checked_recipe(given, files, problems) if is_drawn else None,
        _states_wind_limit="wind_limit" in given,
        _unread=_unread(layers),
    )
    case = Case(checked(draft, list(tables), problems))
    mapped = ids(tables, "roads.from_node", "roads.to_node", "fleet.depot", "nodes.node")
    if off_the_map := sorted(ids(tables, "sites.node", "stops.node") - mapped):
        message = f"no road leads to node {listed([*map(quoted, off_the_map)])}"
        warn(str(tables["roads"].index.name), message, "If that is meant, list it in nodes.csv")
    return case


def _folder(name: str, beside: Path) -> Path | None:
    """The folder or workbook that a path or a bundled name stands for. A real one comes first."""
    try:
        path = beside / Path(name).expanduser()
        if path.name.lower() == settings.FILE and path.is_file():
            path = path.parent
        if name in _BUNDLED and not (path / settings.FILE).is_file():
            path = bundled_data() / name
        is_workbook = path.suffix.lower() in _WORKBOOKS and path.is_file()
        return path.resolve() if path.is_dir() or is_workbook else None
    except (OSError, ValueError, RuntimeError):
        return None


def _layers(source: str, reading: ExitStack, problems: list[Problem]) -> list[_Layer]:
    """The case's own folder, then its base, then that one's base."""
    if (folder := _folder(source, Path())) is None:
        mend = f"give a folder with {settings.FILE}, an .xlsx file, or one of {', '.join(_BUNDLED)}"
        refuse(source, "there is no such folder", suggestion(source, _BUNDLED, mend))
    layers: list[_Layer] = []
    while True:
        reading.enter_context(one_save(folder / settings.FILE))
        layers.append(last := _layer(folder, problems))
        if (base := last.keys.get("base")) is None:
            return layers
        beside = folder.parent if folder.is_file() else folder
        folder = _folder(base.replace("\\", "/"), beside) if isinstance(base, str) else None
        if folder is None:
            mend = 'Give its path from this folder, such as "../alabama"'
            refuse(last.label(), f"base: there is no folder {quoted(base)}", mend)
        if folder in (layer.folder for layer in layers):
            chain = " -> ".join([*(layer.folder.name for layer in layers), folder.name])
            refuse(last.label(), f"base leads back to itself in a loop: {chain}", "Remove one base")


def _layer(folder: Path, problems: list[Problem]) -> _Layer:
    label, keys = _Layer(folder, {}, {}).label(), {}
    pairs, files = read_workbook(folder) if folder.is_file() else _read_folder(folder, label)
    for written, value in pairs:
        if (key := header_key(written)) not in _KEYS:
            problems.append(settings.unknown_key(label, written, _KEYS))
        elif key in keys:
            problems.append(Problem(label, f"{key} is given twice", "Remove one"))
        else:
            keys[key] = value
    known = range(1, FORMAT + 1)
    if (version := keys.get("format", 1)) not in (*known, *map(str, known)):
        message = f"format {quoted(version)} is not known to this version of mwtlib"
        refuse(label, message, f"Write one of {listed(known)}, or upgrade mwtlib")
    return _Layer(folder, files, keys)


def _read_folder(folder: Path, label: str) -> tuple[list[tuple[str, Any]], dict[str, Path]]:
    """The keys and values of case.toml, and the folder's files."""
    files: dict[str, Path] = {}
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        refuse(str(folder), f"it cannot be read ({error.strerror})", "Check its permissions")
    for path in paths:
        first = files.setdefault(name := path.name.lower(), path)
        if first != path and (name == settings.FILE or name.removesuffix(".csv") in TABLES):
            message = f"{first.name} differs from it only in letter case"
            refuse(f"{folder.name}/{path.name}", message, "Remove one of the two")
    if settings.FILE not in files:
        mend = "Add it, with periods and period_minutes, or check the folder's path"
        refuse(label, f"there is no such file in {folder}", mend)
    text = read_text(files[settings.FILE], limits.SETTINGS_BYTES, label)
    if any(line.count(".") > _MOST_DOTS for line in text.split("\n")):
        refuse(label, "a line has too many dots", "Break it into shorter lines")
    try:
        content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        mend = (
            'Write each setting once, as key = value, with text in straight quotes ("a"), '
            "plain spaces, a point for decimals (7.5) and / in paths"
        )
        message = f"this is not valid TOML: {str(error)[:200]}"
        refuse(label, message, mend, int(line[1]) if line else None)
    names = [name for name in content if header_key(name) in ("model", "wind")]
    sections = [content.pop(name) for name in names if isinstance(content[name], dict)]
    return [pair for section in (content, *sections) for pair in section.items()], files


def _unread(layers: list[_Layer]) -> dict[str, Problem]:
    """A misnamed table that is optional or inherited would otherwise go unnoticed."""
    unread, absent = {}, list(TABLES)
    for layer in layers:
        absent = [name for name in absent if TABLES[name].file not in layer.files]
        for file in sorted(layer.files.keys() - {table.file for table in TABLES.values()}):
            stem, is_table = file.partition(".")[0], file.endswith(_TABLE_FILES)
            if is_table and stem != "notes" and (meant := nearest(stem, absent, cutoff=0.8)):
                name = Path(layer.label(f"{meant}.csv")).name
                mend = f"If it is the {meant} table, save it as {name}. If not, rename it"
                unread[meant] = Problem(layer.label(file), "it is not read", mend)
    return unread


def _table(name: str, layers: list[_Layer], problems: list[Problem]) -> pd.DataFrame | None:
    """The nearest table of that name. None if the `problems` found leave nothing to check."""
    table = TABLES[name]
    holders = list(dropwhile(lambda layer: table.file not in layer.files, layers))
    if not holders and table.optional:
        return from_frame(table, None, problems)
    label = (holders or layers)[0].label(table.file)
    try:
        if not holders:
            message = f"the {'sheet' if layers[0].folder.is_file() else 'file'} is missing"
            refuse(label, message, f"Add it, with the columns: {', '.join(table.names)}")
        most = limits.FILE_BYTES if name in ("wind", "profiles") else limits.TABLE_BYTES
        source = holders[0].files[table.file]
        text = read_text(source, most, label) if isinstance(source, Path) else source
        header_row, delimiter = find_header(table, text, label)
        rows, cells = text_columns(table, text, label, header_row, delimiter, problems)
        # The format is that of the table's own folder, or else of the nearest base with one.
        version = int(next((each.keys["format"] for each in holders if "format" in each.keys), 1))
        newer = [column.name for column in table.later if column.since > version]
        cells = [(header_key(h) + IN_DOUBT if header_key(h) in newer else h, c) for h, c in cells]
        return typed_frame(table, header_row, rows, cells, delimiter, problems)
    except CaseError as error:
        problems += error.problems
        return None


def _wind(layers: list[_Layer], problems: list[Problem]) -> tuple[pd.DataFrame | None, bool]:
    """The nearest wind: its table, and whether it is a recipe instead."""
    for layer in layers:
        is_drawn = not layer.keys.keys().isdisjoint(settings.RECIPE_NAMES)
        table = _table("wind", [layer], problems) if "wind.csv" in layer.files else None
        if is_drawn and table is not None and len(table):
            message = "[wind] and wind.csv each give the wind"
            problems.append(Problem(layer.label(), message, "Remove one of the two"))
        if is_drawn or "wind.csv" in layer.files:
            return None if is_drawn else table, is_drawn
    mend = f"Add wind.csv, or a [wind] section with shape and scale_ms to {settings.FILE}"
    problems.append(Problem(layers[0].label("wind.csv"), "the case has no wind", mend))
    return None, False
