"""A small, commented case to edit into one's own. Its figures are made up."""

import os
from dataclasses import replace

from mwtlib.io.paths import bundled_data
from mwtlib.io.save import CASE_FOLDER


def write_starter(folder: str | os.PathLike[str]) -> None:
    """Write the starter case. No file that was edited or that came from elsewhere is replaced."""
    paths = (bundled_data() / "starter" / name for name in (CASE_FOLDER.index, *CASE_FOLDER.tables))
    files = {path.name: path.read_bytes() for path in paths if path.is_file()}
    replace(CASE_FOLDER, name="starter").write(folder, files)
