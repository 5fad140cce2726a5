"""Run a notebook through papermill, in a kernel of its own."""

import asyncio
import logging
import re
import sys
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any
from weakref import WeakSet

import nbformat
import papermill
import zmq
from ipykernel.kernelspec import get_kernel_dict
from IPython.core.inputtransformer2 import TransformerManager
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell

from mwtlib.errors import NotebookError
from mwtlib.io.paths import PROJECT_VARIABLE, hide_paths
from mwtlib.runs.cache import CACHE_VARIABLE
from mwtlib.runs.parameters import INJECTED_HEADING, MACHINE_PARAMETERS, check_parameters

_INLINE = "module://matplotlib_inline.backend_inline"
_RUNNING: WeakSet[AsyncKernelManager] = WeakSet()


def read_notebook(path: Path) -> NotebookNode:
    """The notebook in a file."""
    try:
        return nbformat.read(path, as_version=4)
    except (FileNotFoundError, ValueError, AttributeError, nbformat.ValidationError) as error:
        raise NotebookError(f"{path.name} is not a readable notebook: {error}") from None


def parameters_cell(notebook: NotebookNode) -> str:
    """The Python source of the cell tagged `parameters`; empty if there is none."""
    cells = (cell for cell in notebook.cells if _is_tagged(cell, "parameters"))
    return TransformerManager().transform_cell(next((cell.source for cell in cells), ""))


def execute(
    notebook: NotebookNode,
    parameters: Mapping[str, Any],
    cwd: Path,
    project: Path | None,
    cores: int = 0,
    cache: Path | None = None,
) -> NotebookNode:
    """An executed copy, free of timings, paths and injected cells. 0 `cores` is all of them."""
    checked = check_parameters(parameters_cell(notebook), parameters)
    for name, value in checked.items():
        if name.endswith("_dir") and value:  # the kernel's working directory is not the caller's
            checked[name] = str(Path(value).expanduser().resolve())
    project = project.resolve() if project else None
    notebook = deepcopy(notebook)
    _inject(notebook, checked)
    logging.getLogger("papermill").setLevel(logging.ERROR)
    env = {PROJECT_VARIABLE: project, CACHE_VARIABLE: cache, "LOKY_MAX_CPU_COUNT": cores}
    try:
        executed = papermill.execute_notebook(
            notebook,
            None,
            kernel_name="python3",
            language="python",
            resources={"metadata": {"path": str(cwd)}},  # cwd= would move the whole process
            progress_bar=False,
            stderr_file=sys.stderr,
            kernel_manager_class=_this_python(env),
            coalesce_streams=True,
            record_timing=False,
        )
    except papermill.PapermillExecutionError as error:
        raise NotebookError(re.sub(r"\x1b\[[\d;]*m", "", str(error))) from None
    except DeadKernelError:
        raise NotebookError("The kernel died, perhaps for lack of memory.") from None
    for cell in executed.cells:  # papermill takes sys.exit() for a success
        if any(output.get("ename") == "SystemExit" for output in cell.get("outputs", [])):
            raise NotebookError(f"This cell ended the run early, with sys.exit():\n{cell.source}")
    _tidy(executed, checked, project)
    return executed


def kill_kernels() -> None:
    """End the notebooks that other threads are running. A Ctrl-C does not reach them."""
    for process in filter(None, [manager.provisioner for manager in _RUNNING.copy()]):
        asyncio.run(process.kill())


def _inject(notebook: NotebookNode, parameters: dict[str, Any]) -> None:
    """As papermill does, but that would turn a tuple, or a number that is a key, into text."""
    cells = notebook.cells = [c for c in notebook.cells if not _is_tagged(c, "injected-parameters")]
    if parameters:
        lines = [f"{name} = {value!r}\n" for name, value in parameters.items()]
        source = "".join([INJECTED_HEADING, "from math import inf\n", *lines])
        tagged = next(place for place, cell in enumerate(cells) if _is_tagged(cell, "parameters"))
        cells.insert(tagged + 1, new_code_cell(source, metadata={"tags": ["injected-parameters"]}))


def _this_python(variables: dict[str, Any]) -> type[AsyncKernelManager]:
    """A kernel manager that ignores whichever `python3` kernel is registered on this machine."""
    # Jupyter expands $NAME in these values. With any other backend, pictures would be lost.
    env = {name: str(value).replace("$", "$$") for name, value in variables.items() if value}
    spec = KernelSpec(**get_kernel_dict(), env=env | {"MPLBACKEND": _INLINE})

    class ThisPython(AsyncKernelManager):
        def __init__(self, **settings: Any) -> None:
            super().__init__(**settings)
            _RUNNING.add(self)
            if zmq.has("curve"):  # unencrypted, every kernel opens with a warning
                self.transport_encryption = "auto"

        @property
        def kernel_spec(self) -> KernelSpec:
            return spec

        async def shutdown_kernel(self, now: bool = False, restart: bool = False) -> None:  # type: ignore[override]
            # The usual way first interrupts the idle kernel, which on a busy machine may hang it.
            await self.request_shutdown()
            await self.finish_shutdown(pollinterval=0.02)

    return ThisPython


def _is_tagged(cell: NotebookNode, tag: str) -> bool:
    return tag in cell.metadata.get("tags", [])


def _tidy(notebook: NotebookNode, parameters: dict[str, Any], project: Path | None) -> None:
    notebook.metadata.pop("papermill", None)
    notebook.metadata.pop("parameters", None)
    notebook.metadata.get("language_info", {}).pop("version", None)  # it differs between machines
    folders = {name for name in parameters if name.endswith("_dir")}
    if changed := sorted(set(parameters) - MACHINE_PARAMETERS - folders):
        notebook.metadata["parameters"] = {
            name: hide_paths(repr(parameters[name]), project) for name in changed
        }
    notebook.cells = [c for c in notebook.cells if not _is_tagged(c, "injected-parameters")]
    count = 0
    for cell in notebook.cells:
        cell.metadata.pop("papermill", None)
        cell.metadata.pop("execution", None)
        if not cell.metadata.get("tags"):
            cell.metadata.pop("tags", None)
        if cell.get("execution_count"):
            cell.execution_count = count = count + 1
        for output in cell.get("outputs", []):
            _tidy_output(output, count, project)


def _tidy_output(output: NotebookNode, count: int, project: Path | None) -> None:
    if "execution_count" in output:
        output.execution_count = count
    if "text" in output:
        # A finished bar is padded with blanks to cover the longer line that it replaces.
        output.text = re.sub(r"(?m)(?<=\|) +$", "", hide_paths(output.text, project))
    for kind, content in output.get("data", {}).items():
        if kind.startswith("text/"):
            output.data[kind] = hide_paths(content, project)
