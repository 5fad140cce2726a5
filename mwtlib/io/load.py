"""A case from its folder, and from the folders that it is based on."""

import os
import re
import tomllib
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mwtlib.case import Case, case_of
from mwtlib.errors import CaseError, Problem
from mwtlib.io.csv_tables import read_table
from mwtlib.io.folders import one_save
from mwtlib.io.text import read_text
from mwtlib.recipe import WindRecipe
from mwtlib.validation import limits, settings
from mwtlib.validation.contents import settled
from mwtlib.validation.schema import FORMATS, SCENARIO, TABLES
from mwtlib.validation.sheets import Sheet, header_key, sheet_from_frame
from mwtlib.wording import listed, misnamed_table, quoted, refuse, suggestion, warn

_BUNDLED = ("case-1", "case-2", "case-3", "case-1b", "case-2b", "case-3b", "small", "toy")
_MOST_DOTS = 1000  # tomllib's memory grows with the square of the dots in a key
_SECTIONS = {
    "": ["format", "base", *(column.name for column in settings.GENERAL), "model", "wind"],
    "model": [column.name for column in settings.MODEL],
    "wind": settings.RECIPE_NAMES,
}


@dataclass(frozen=True)
class _Layer:
    """One folder or workbook in a chain of bases."""

    folder: Path
    # By lower-case name, so that every system finds the same ones. A sheet is here as its text.
    files: Mapping[str, Path | str]
    keys: dict[str, Any]  # the top level and [model]
    wind: dict[str, Any] | None

    def label(self, file: str = settings.FILE) -> str:
        if self.folder.is_file():
            return f"{self.folder.name}/{Path(file).stem}"
        return f"{self.folder.name}/{getattr(self.files.get(file), 'name', file)}"


def load_case(source: str | os.PathLike[str]) -> Case:
    """Read the case in a folder or an .xlsx file, or the bundled "case-1", "case-2" or "case-3".

    "case-1b", "case-2b" and "case-3b" are the second reconstruction of the same three.
    "small" and "toy" are made-up cases that solve at once.
    Raises one `CaseError` with all that is wrong, and issues a `CaseWarning` for a likely slip.
    """
    problems: list[Problem] = []
    with ExitStack() as reading:
        return _case(_layers(os.fspath(source), reading, problems), problems)


def _case(layers: list[_Layer], problems: list[Problem]) -> Case:
    own = layers[0].folder
    given: dict[str, Any] = {"name": own.stem if own.is_file() else own.name}
    files = dict.fromkeys(settings.NAMES, layers[0].label())
    for layer in reversed(layers):
        given |= layer.keys
        files |= dict.fromkeys(layer.keys, layer.label())
    scalars = settings.checked_settings(given, files, problems)
    found = {name: _table(name, layers, problems) for name in TABLES if name != "wind"}
    sheets = {name: sheet for name, sheet in found.items() if sheet is not None}
    wind = _wind(layers, problems)
    if isinstance(wind, Sheet):
        sheets["wind"] = wind
    recipe = wind if isinstance(wind, WindRecipe) else None
    return case_of(settled(scalars, sheets, recipe, problems))


def _folder(name: str, beside: Path) -> Path | None:
    """The folder or workbook that a path or a bundled name stands for. A real one comes first."""
    try:
        path = beside / Path(name).expanduser()
        if path.name.lower() == settings.FILE and path.is_file():
            path = path.parent
        if name in _BUNDLED and not (path / settings.FILE).is_file():
            from mwtlib.io.paths import bundled_data

            path = bundled_data() / name
        is_workbook = path.suffix.lower() in (".xlsx", ".xlsm", ".xls", ".ods") and path.is_file()
        return path.resolve() if path.is_dir() or is_workbook else None
    except (OSError, ValueError, RuntimeError):
        return None


def _layers(source: str, reading: ExitStack, problems: list[Problem]) -> list[_Layer]:
    """The case's own folder, then its base, then that one's base."""
    if (folder := _folder(source, Path())) is None:
        mend = f"give a folder with {settings.FILE}, an .xlsx file, or one of {', '.join(_BUNDLED)}"
        refuse(source, "there is no such folder", suggestion(source, _BUNDLED, mend))
    layers = [_layer(folder, reading, problems)]
    while (base := layers[-1].keys.get("base")) is not None:
        last = layers[-1]
        beside = last.folder.parent if last.folder.is_file() else last.folder
        folder = _folder(base.replace("\\", "/"), beside) if isinstance(base, str) else None
        if folder is None:
            message = f"base: there is no folder {quoted(base)}"
            mend = 'Give its path from this folder, such as "../alabama"'
            raise CaseError(*problems, Problem(last.label(), message, mend))
        if folder in (layer.folder for layer in layers):
            chain = " -> ".join([*(layer.folder.name for layer in layers), folder.name])
            message = f"base leads back to itself in a loop: {chain}"
            raise CaseError(*problems, Problem(last.label(), message, "Remove one base"))
        layers.append(_layer(folder, reading, problems))
    return layers


def _layer(folder: Path, reading: ExitStack, problems: list[Problem]) -> _Layer:
    reading.enter_context(one_save(folder / settings.FILE))
    label = _Layer(folder, {}, {}, None).label()
    files: Mapping[str, Path | str]
    try:
        if folder.is_file():
            from mwtlib.io.workbooks import read_workbook

            content, sheets = read_workbook(folder)
            files = {TABLES[name].file: text for name, text in sheets.items()}
        else:
            files = paths = _files(folder, problems)
            if settings.FILE not in paths:
                mend = "Add it, with periods and period_minutes, or check the folder's path"
                refuse(label, f"there is no such file in {folder}", mend)
            content = _toml(paths[settings.FILE], label)
        keys = _section(content, "", label, problems)
        if (version := keys.get("format", 1)) not in (*FORMATS, *map(str, FORMATS)):
            message = f"format {quoted(version)} is not known to this version of mwtlib"
            refuse(label, message, f"Write one of {listed(FORMATS)}, or upgrade mwtlib")
    except CaseError as error:
        raise CaseError(*problems, *error.problems) from None
    keys |= _section(keys.get("model", {}), "model", label, problems)
    wind = _section(keys["wind"], "wind", label, problems) if "wind" in keys else None
    return _Layer(folder, files, keys, wind)


def _files(folder: Path, problems: list[Problem]) -> dict[str, Path]:
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        message = f"the folder cannot be read ({error.strerror})"
        refuse(str(folder), message, "Check its permissions")
    wanted = {settings.FILE, *(table.file for table in TABLES.values())}
    files: dict[str, Path] = {}
    for path in paths:
        if (name := path.name.lower()) in wanted and files.setdefault(name, path) != path:
            message = f"{files[name].name} differs from it only in letter case"
            problems.append(Problem(f"{folder.name}/{path.name}", message, "Remove one of the two"))
    # A misnamed table that is optional or inherited would otherwise go unnoticed.
    absent = [name for name, table in TABLES.items() if table.file not in files]
    for path in paths:
        if path.suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods") and (
            path.name.lower() not in wanted
            and (meant := misnamed_table(path.name.partition(".")[0], absent))
        ):
            mend = f"If it is the {meant} table, save it as {meant}.csv"
            warn(f"{folder.name}/{path.name}", "the file is not read", mend)
    return files


def _toml(path: Path, label: str) -> dict[str, Any]:
    text = read_text(path, limits.SETTINGS_BYTES, label)
    if any(line.count(".") > _MOST_DOTS for line in text.split("\n")):
        refuse(label, "a line has too many dots", "Break it into shorter lines")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        mend = (
            'Write each setting once, as key = value, with text in straight quotes ("a"), '
            "plain spaces, a point for decimals (7.5) and / in paths"
        )
        message = f"this is not valid TOML: {str(error)[:200]}"
        refuse(label, message, mend, int(line[1]) if line else None)


def _section(content: Any, name: str, label: str, problems: list[Problem]) -> dict[str, Any]:
    if not isinstance(content, dict):
        problems.append(
            Problem(label, f"{name} is not a section", f"Write [{name}] above its keys")
        )
        return {}
    keys: dict[str, Any] = {}
    for written, value in content.items():
        key = header_key(written)
        home = next((section for section, known in _SECTIONS.items() if key in known), None)
        if home is None:
            problems.append(settings.unknown_key(label, written, _SECTIONS[name]))
        elif home != name:
            mend = f"Move it under [{home}]" if home else "Move it above the first [section]"
            problems.append(Problem(label, f"the key {quoted(written)} is out of place", mend))
        elif key in keys:
            problems.append(Problem(label, f"{key} is given twice", "Remove one"))
        else:
            keys[key] = value
    return keys


def _table(name: str, layers: list[_Layer], problems: list[Problem]) -> Sheet | None:
    table = TABLES[name]
    for depth, layer in enumerate(layers):
        if table.file in layer.files:
            # The format is that of the table's own folder, or else of the nearest base with one.
            stated = (each.keys["format"] for each in layers[depth:] if "format" in each.keys)
            if int(next(stated, 1)) < SCENARIO.since:
                table = table.before_scenarios()
            return read_table(table, layer.files[table.file], layer.label(table.file), problems)
    if table.optional:
        return sheet_from_frame(table, None, problems)
    mend = f"Add it, with the columns: {', '.join(table.names)}"
    message = f"the {'sheet' if layers[0].folder.is_file() else 'file'} is missing"
    problems.append(Problem(layers[0].label(table.file), message, mend))
    return None


def _wind(layers: list[_Layer], problems: list[Problem]) -> Sheet | WindRecipe | None:
    """The nearest wind. A [wind] section takes the keys that it lacks from its bases' sections."""
    file = TABLES["wind"].file
    given: dict[str, Any] = {}
    files: dict[str, str] = {}
    sections = [layer for layer in layers if layer.wind is not None]
    for layer in layers:
        if file in layer.files:
            sheet = _table("wind", [layer], problems)
            if sheet is not None and not len(sheet) and layer.wind is not None:
                break
            if layer.wind is not None:
                message = f"[wind] is not used, because {file} stands beside it"
                warn(layer.label(), message, "Remove one of the two")
            return sheet
        if layer.wind is not None:
            break
    else:
        mend = f"Add {file}, or a [wind] section with shape and scale_ms to {settings.FILE}"
        problems.append(Problem(layers[0].label(file), "the case has no wind", mend))
        return None
    for layer in reversed(sections):
        given |= layer.wind or {}
        files |= dict.fromkeys(layer.wind or {}, layer.label())
    files = dict.fromkeys(settings.RECIPE_NAMES, sections[0].label()) | files
    return settings.checked_recipe(given, files, problems)
