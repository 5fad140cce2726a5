"""Write the blank exercises from solutions.ipynb, which is the one source of both.

    python make_exercises.py [NAME.ipynb]

A cell with the tag `solution` is left out. In the other cells, `name = 1  # SOLUTION` loses its
value, and a function's body from `# BEGIN SOLUTION` to `# END SOLUTION` becomes `return ...`.
"""

import re
import sys
from pathlib import Path

import nbformat

HERE = Path(__file__).parent
LINE = re.compile(r"(?m)^( *\w+) = .*  # SOLUTION$")
BLOCK = re.compile(r"(?ms)^( *)# BEGIN SOLUTION$.*?# END SOLUTION$")
BLANK_BODY = r"\1# Write your steps here.\n\1return ..."


def blank_exercises(solutions: nbformat.NotebookNode) -> nbformat.NotebookNode:
    cells = []
    for cell in solutions.cells:
        if "solution" in cell.metadata.get("tags", []):
            continue
        source = LINE.sub(r"\1 = ...", BLOCK.sub(BLANK_BODY, cell.source))
        if "SOLUTION" in source:
            raise ValueError(f"A mark is misspelt or has no partner, in this cell:\n{cell.source}")
        is_code = cell.cell_type == "code"
        new_cell = nbformat.v4.new_code_cell if is_code else nbformat.v4.new_markdown_cell
        tags = {"tags": cell.metadata.tags} if cell.metadata.get("tags") else {}
        cells.append(new_cell(source, id=cell.id, metadata=tags))
    return nbformat.v4.new_notebook(
        cells=cells, metadata={"kernelspec": solutions.metadata.kernelspec}
    )


if __name__ == "__main__":
    target = Path(sys.argv[1]) if len(sys.argv) > 1 else HERE / "exercises.ipynb"
    if target.exists():
        sys.exit(f"{target.name} exists, and may hold your work. Delete it, or give another name.")
    nbformat.write(blank_exercises(nbformat.read(HERE / "solutions.ipynb", as_version=4)), target)
    print(f"Wrote {target.name}.")
