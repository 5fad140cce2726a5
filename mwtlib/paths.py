"""Where the bundled files and the reader's project folder are."""

import os
from pathlib import Path

PROJECT_VARIABLE = "MWTLIB_PROJECT"
_PACKAGE = Path(__file__).resolve().parent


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
    here = Path.cwd()
    return next(filter(_is_project, [here, *here.parents, _PACKAGE.parent]), here)


def _is_project(folder: Path) -> bool:
    # Many unrelated folders hold data/ and notebooks/, so look for a case of ours.
    return (folder / "notebooks").is_dir() and (folder / "data/case-1/case.toml").is_file()


def _bundle() -> Path:
    in_wheel = _PACKAGE / "bundled"
    return in_wheel if in_wheel.is_dir() else _PACKAGE.parent
