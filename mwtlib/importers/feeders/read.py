"""Feeders from other tools' files."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mwtlib.importers.feeders.child_process import read_in_child_process
from mwtlib.importers.feeders.matpower_files import mat_network, matpower_network
from mwtlib.importers.feeders.opendss_circuits import opendss_network
from mwtlib.importers.feeders.pandapower_nets import pandapower_network, pandapower_tables
from mwtlib.importers.feeders.radial import Feeder, radial_feeder
from mwtlib.io.text import read_text
from mwtlib.validation import limits
from mwtlib.wording import refuse

_SOURCES = "Give OpenDSS's master .dss, MATPOWER's .m or .mat, or a pandapower net or its .json"


def read_feeder(source: str | os.PathLike[str] | Mapping[str, Any]) -> Feeder:
    """Read a radial network: an OpenDSS, MATPOWER or pandapower file, or a pandapower net.

    Each substation becomes one microgrid. Nothing in a file is executed. What the model cannot
    hold, such as generators and capacitors, is left out and named in a `CaseWarning`.
    """
    if isinstance(source, Mapping):
        return radial_feeder(pandapower_network(source, "pandapower net"))
    if not isinstance(source, str | os.PathLike):
        refuse("feeder", f"a {type(source).__name__} is no feeder", _SOURCES)
    path = Path(source).expanduser()
    match path.suffix.lower():
        case ".m":
            network = matpower_network(read_text(path, limits.TABLE_BYTES), str(path))
        case ".mat":
            network = read_in_child_process(mat_network, path)
        case ".dss":
            network = read_in_child_process(opendss_network, path)
        case ".json":
            network = pandapower_network(pandapower_tables(read_text(path), str(path)), str(path))
        case _:
            refuse(str(path), "this kind of file is not read", _SOURCES)
    return radial_feeder(network)
