"""Where the bundled files and the reader's project folder are."""

import os
import re
import sys
import tempfile
from pathlib import Path

PROJECT_VARIABLE = "MWTLIB_PROJECT"
_PACKAGE = Path(__file__).resolve().parents[1]


def bundled_data() -> Path:
    """The Alabama system, Cases I-III and the paper's printed values."""
    return _bundle() / "data"


def bundled_notebooks() -> Path:
    """The notebooks as they were released."""
    return _bundle() / "notebooks"


def project_folder() -> Path:
    """The folder that notebooks read `data/` from and write `figures/` into.

    It is the one that MWTLIB_PROJECT names, else the nearest project at or above the working
    directory, else the checkout that holds this package, else the working directory.
    """
    if chosen := os.environ.get(PROJECT_VARIABLE):
        return Path(chosen).resolve()
    here = enclosing_project()
    return next(filter(is_project, [here, _PACKAGE.parent]), here)


def enclosing_project() -> Path:
    """The nearest project at or above the working directory, else the working directory."""
    here = Path.cwd()
    return next(filter(is_project, [here, *here.parents]), here)


def is_project(folder: Path) -> bool:
    """Whether this is a checkout, or a copy that `mwtlib reproduce` made."""
    # Many unrelated folders hold data/ and notebooks/, so look for a file of ours.
    return (folder / "notebooks").is_dir() and (folder / "data/paper/trips.csv").is_file()


def hide_paths(text: str, project: Path | None = None) -> str:
    """The text with this machine's folders left out, so that it can be shared."""
    names = {
        Path.home(): "~",
        Path(tempfile.gettempdir()): "TEMP",
        _PACKAGE.parent: "SOURCE",
        Path(sys.base_prefix): "PYTHON",
        Path(sys.prefix): "PYTHON",
        _PACKAGE: "mwtlib",
        project or project_folder(): ".",
    }
    for folder in sorted(names, key=lambda path: -len(path.parts)):
        if folder != folder.parent:  # the root is the start of every path
            spellings = "|".join(map(re.escape, {str(folder), folder.as_posix()}))
            text = re.sub(rf"(?<![\w./~])({spellings})(?![\w-])", names[folder], text)
    return text


def _bundle() -> Path:
    in_wheel = _PACKAGE / "bundled"
    return in_wheel if in_wheel.is_dir() else _PACKAGE.parent
