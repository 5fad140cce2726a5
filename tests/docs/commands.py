"""Runs a shell block in the working directory, with no shell, so on any system.

A command that cannot run in a test is checked by a function whose docstring says why.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import yaml

from mwtlib.cli import main
from tests.docs.pages import ROOT
from tests.promises.interface import interface


def commands(code):
    """Each command's line, counted from 0, and its words."""
    for found in re.finditer(r"(?:.*\\\n)*.+", code):
        for command in found[0].replace("\\\n", " ").split("&&"):
            words = shlex.split(command, comments=True)
            while words and re.match(r"[A-Z_]+=", words[0]):
                del words[0]
            if words:
                yield code.count("\n", 0, found.start()), words


def carry_out(words):
    if re.fullmatch(r"(.*/)?python3?", words[0]) and words[1] == "-m":
        words = words[2:]
    if words[0] not in PROGRAMS:
        raise NotImplementedError(f"Say in tests/docs/commands.py how to test {words[0]!r}.")
    PROGRAMS[words[0]](*words)


def output_of(*command, **options):
    run = subprocess.run(command, capture_output=True, text=True, errors="replace", **options)
    assert run.returncode == 0, (
        f"exit code {run.returncode}\n{run.stdout[-999:]}{run.stderr[-2000:]}"
    )
    return run.stdout


def run(module, *arguments):
    if ">" in arguments:
        *arguments, _, file = arguments
        Path(file).write_text(run(module, *arguments), encoding="utf-8")
        return ""
    # papermill starts the `python3` kernel that it finds first.
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    variables = {"PATH": path, "JUPYTER_PREFER_ENV_PATH": "1", "PYTHONPATH": str(ROOT)}
    return output_of(sys.executable, "-m", module, *arguments, env=os.environ | variables)


def mwtlib(_, *arguments):
    if (name := arguments[0]) in ("reproduce", "check"):
        options = main.commands[name].make_context(name, list(arguments[1:])).params
        if (
            name == "check"
            or len(options["names"]) != 1
            or "cluster" in dict(options["parameters"])
        ):
            return long_reproduction(options)
    run("mwtlib", *arguments)


def long_reproduction(options):
    """Whole sets take minutes. tests/notebooks runs and checks each notebook. No cluster is up."""
    notebooks = interface()["notebooks"]
    for name in options["names"]:
        assert any(name in notebook for notebook in notebooks), f"no notebook {name}"
    for name, _ in options["parameters"]:
        assert any(name in known for known in notebooks.values()), f"no parameter {name}"


def make(_, *arguments):
    """It would install into .venv. A dry run finds the target, whose mwtlib command then runs."""
    if shutil.which("make"):  # not on Windows
        for _, words in commands(output_of("make", "--dry-run", *arguments)):
            if words[1:3] == ["-m", "mwtlib"]:
                carry_out(words)


def installer(_, *arguments):
    """It needs the network. The files and extras that it names must exist."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    for argument in arguments:
        assert not argument.startswith("mwtlib"), "mwtlib is not on PyPI: install it by its path"
        if extras := re.fullmatch(r"\.\[(.*)\]", argument):
            assert set(extras[1].split(",")) <= set(project["optional-dependencies"]), argument
    named_files_exist(arguments)


def conda(_, action, *arguments):
    """As for the other installers. The environment's name must be the one in its file."""
    if action == "activate":
        assert arguments == (yaml.safe_load((ROOT / "environment.yml").read_bytes())["name"],)
    named_files_exist(arguments)


def jupyter(_, application, *arguments):
    """It runs until it is stopped. tests/notebooks/test_explorer.py starts one."""
    assert application == "lab"
    named_files_exist(arguments)


def with_known_options(module, *arguments):
    """Dask's servers run until stopped, on fixed ports. Tests and benchmarks take minutes."""
    known = run(module, *(arguments[:1] if module == "dask" else ()), "--help")
    for option in (word.partition("=")[0] for word in arguments if word.startswith("-")):
        assert re.search(rf"(?<![\w-]){option}(?![\w-])", known), f"no option {option}"
    named_files_exist(arguments)


def named_files_exist(arguments):
    for name in (argument.partition("::")[0] for argument in arguments):
        if name.startswith("tests/") or name.endswith((".txt", ".toml", ".yml", ".ipynb")):
            assert (ROOT / name).exists(), f"no file {name}"


PROGRAMS = {
    "cd": lambda _, folder: os.chdir(folder),
    "mwtlib": mwtlib,
    "papermill": run,
    "tests.promises.interface": run,
    "make": make,
    "pip": installer,
    "uv": installer,
    "conda": conda,
    "jupyter": jupyter,
    "dask": with_known_options,
    "pytest": with_known_options,
    "tests.benchmark": with_known_options,
}
