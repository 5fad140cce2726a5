"""The parameters with which the notebooks beyond the paper were published.

They are kept outside the notebooks, since a reader changes them there.
"""

import json
import re
from pathlib import Path
from typing import Any

from mwtlib.runs.parameters import SAME_EXPERIMENT, literals
from mwtlib.runs.released import in_groups

FILE = Path("published_parameters.json")  # within data/


def listing(notebooks: Path) -> bytes:
    """The file's content for the notebooks in that folder: what each saves, and its defaults."""
    from mwtlib.runs.runner import parameters_cell, read_notebook  # papermill is slow to import

    lines = []
    for file in filter(Path.is_file, (notebooks / f"{n}.ipynb" for n in in_groups("beyond"))):
        notebook = read_notebook(file)
        code = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
        saves = sorted(set(re.findall(r'\.save_(?:table|figure)\(\s*"([^"]+)"', code)))
        defaults = literals(parameters_cell(notebook))
        own = {key: value for key, value in defaults.items() if key not in SAME_EXPERIMENT}
        if saves:
            lines.append(f' "{file.stem}": {json.dumps({"saves": saves, "parameters": own})}')
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def parameters_behind(output: str, file: Path) -> dict[str, Any]:
    """Those of the published table or figure of that name; none if it is not one."""
    notebooks = json.loads(file.read_bytes()).values()
    return next((each["parameters"] for each in notebooks if output in each["saves"]), {})
