"""Feeders from other tools' files."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from joblib.externals.loky import ProcessPoolExecutor

from mwtlib.errors import CaseError
from mwtlib.importers.feeders.matpower_files import mat_network, matpower_network
from mwtlib.importers.feeders.network import Network
from mwtlib.importers.feeders.opendss_circuits import opendss_network
from mwtlib.importers.feeders.pandapower_nets import pandapower_network, pandapower_tables
from mwtlib.importers.feeders.radial import Feeder, radial_feeder
from mwtlib.io.text import read_text
from mwtlib.validation import limits
from mwtlib.wording import quoted, refuse

_LONGEST_S = 120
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
            network = _in_child_process(mat_network, path)
        case ".dss":
            network = _in_child_process(opendss_network, path)
        case ".json":
            network = pandapower_network(pandapower_tables(read_text(path), str(path)), str(path))
        case _:
            refuse(str(path), "this kind of file is not read", _SOURCES)
    return radial_feeder(network)


def _in_child_process(reader: Callable[[Path], Network], path: Path) -> Network:
    """`reader(path)` in a process of its own, as a damaged file can crash a compiled library."""
    pool, mend = ProcessPoolExecutor(1), "Check it in the program that it is written for"
    try:
        return pool.submit(reader, path).result(_LONGEST_S)
    except (CaseError, ImportError) as error:
        raise error from None
    except TimeoutError:
        refuse(str(path), f"reading it took more than {_LONGEST_S} s", mend)
    except Exception as error:
        refuse(str(path), f"its reader crashed: {quoted(error)}", mend)
    finally:
        pool.shutdown(kill_workers=True)
