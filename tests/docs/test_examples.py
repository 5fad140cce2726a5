"""Every code block of the README and the docs runs as typed, and at the size shown.

A page's blocks run in order in a scratch copy of the project. Its Python blocks share one
namespace, which starts empty.
"""

import json
import shutil
import tomllib
import traceback
from functools import partial

import matplotlib.pyplot as plt
import pytest
import yaml

from tests.docs.commands import carry_out, commands
from tests.docs.pages import PAGES, ROOT, blocks
from tests.docs.samples import supply

SHELLS = {"sh", "bash", "shell"}
DATA = {"toml": tomllib.loads, "json": json.loads, "yaml": yaml.safe_load}
NOT_CODE = {"text", "csv", "math"}


@pytest.fixture
def project(tmp_path, monkeypatch):
    for folder in "data", "notebooks":
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for file in "Makefile", "pyproject.toml", "constraints.txt":
        shutil.copy(ROOT / file, tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MWTLIB_PROJECT", str(tmp_path))
    plt.switch_backend("agg")
    with plt.rc_context():
        yield tmp_path
    plt.close("all")


def run_python(page, block, namespace):
    code = compile("\n" * (block.line - 1) + block.code, str(page), "exec")
    if "tcp://" not in block.code:  # no cluster is up; tests/test_sweeps.py starts its own
        exec(code, namespace)


def unknown(language):
    known = ", ".join(sorted({"python", *SHELLS, *DATA, *NOT_CODE}))
    raise NotImplementedError(f"A block of {language!r} cannot be tested. Use one of {known}.")


def steps(page, folder):
    """The line and the action of each Python block and each command."""
    namespace = {"__name__": "__main__"}
    for block in blocks(page.read_text(encoding="utf-8")):
        if block.language == "python":
            supply(block.code, folder)
            yield block.line, partial(run_python, page, block, namespace)
        elif block.language in SHELLS:
            supply(block.code, folder)
            for offset, words in commands(block.code):
                yield block.line + offset, partial(carry_out, words)
        elif block.language in DATA:
            yield block.line, partial(DATA[block.language], block.code)
        elif block.language not in NOT_CODE:
            yield block.line, partial(unknown, block.language)


def failures(page, folder):
    for line, action in steps(page, folder):
        try:
            action()
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            line = next((frame.lineno for frame in frames if frame.filename == str(page)), line)
            yield f"{page.name}:{line}: {type(error).__name__}: {error}"


@pytest.mark.filterwarnings("ignore::mwtlib.CaseWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_block_runs(page, project):
    if failed := list(failures(page, project)):
        pytest.fail("\n".join(failed), pytrace=False)


def test_a_failure_names_its_page_and_line(project):
    page = project / "page.md"
    page.write_text(
        "```python\nx = 1\n```\n"
        "- In a list:\n  ```python\n  assert x == 1\n  mwtlib.solve\n  ```\n"
        "```sh\nmwtlib new \\\n  mine  # runs\nmwtlib solve --quick\n"
        'pip install ".[gpu]"\nrm x\n```\n'
        "```toml\nno value\n```\n```\nno language\n```\n"
    )
    lines = [int(failure.split(":")[1]) for failure in failures(page, project)]
    assert lines == [7, 12, 13, 14, 17, 20]
    assert (project / "mine/case.toml").is_file()
