"""Feeders from other tools' files."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mwtlib.importers.matpower_files import matpower_grid
from mwtlib.importers.pandapower_nets import pandapower_grid, pandapower_tables
from mwtlib.importers.radial import Feeder, radial_feeder
from mwtlib.io.text import read_text
from mwtlib.validation import limits
from mwtlib.validation.wording import refuse

_SOURCES = "Give a MATPOWER .m file, a pandapower net, or the .json file of pandapower.to_json"


def read_feeder(source: str | os.PathLike[str] | Mapping[str, Any]) -> Feeder:
    """Read a radial network: a MATPOWER `.m` path, a pandapower net, or its JSON path.

    Each substation becomes one microgrid. Nothing in a file is executed. What the model cannot
    hold, such as generators and capacitors, is left out and named in a `CaseWarning`.
    """
    if isinstance(source, Mapping):
        return radial_feeder(pandapower_grid(source, "pandapower net"))
    if not isinstance(source, str | os.PathLike):
        refuse("feeder", f"a {type(source).__name__} is no feeder", _SOURCES)
    path = Path(source)
    match path.suffix.lower():
        case ".m":
            grid = matpower_grid(read_text(path, limits.TABLE_BYTES), str(path))
        case ".json":
            grid = pandapower_grid(pandapower_tables(read_text(path), str(path)), str(path))
        case _:
            refuse(str(path), "this kind of file is not read", _SOURCES)
    return radial_feeder(grid)
