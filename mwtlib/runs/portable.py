"""Send a notebook's functions to a worker, so that they behave there as they do here."""

import linecache
import marshal
import pickle
import sys
from io import BytesIO
from types import CodeType
from typing import Any

import cloudpickle


class Portable(dict[str, Any]):
    """A dict that takes two things along when it is pickled.

    One is the source of the notebook's cells, from which an error quotes its line. The other is
    CVXPY's next id, since it takes two variables with one id for the same.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        _Pickler(content := BytesIO()).dump(dict(self))
        entries = linecache.cache.copy().items()
        cells = {name: entry for name, entry in entries if entry[1:2] == (None,)}  # no file time
        ids = sys.modules.get("cvxpy.lin_ops.lin_utils")
        return _arrive, (content.getvalue(), cells, ids.ID_COUNTER.count if ids else 0)


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, CodeType):  # cloudpickle would drop the name of its cell
            return marshal.loads, (marshal.dumps(obj),)
        return super().reducer_override(obj)


def _arrive(content: bytes, cells: dict[str, Any], next_id: int) -> Portable:
    from cvxpy.lin_ops.lin_utils import ID_COUNTER

    linecache.cache.update(cells)
    ID_COUNTER.count = max(ID_COUNTER.count, next_id)
    return Portable(pickle.loads(content))
