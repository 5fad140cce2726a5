import ast
import os
import re
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import nbformat
import pytest
import yaml
from IPython.core.inputtransformer2 import TransformerManager
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

import mwtlib
from tests.tiny_notebooks import BEGIN, printed, write_notebook

ROOT = Path(__file__).resolve().parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
FOR_READERS = [extra for extra in EXTRAS if extra != "dev"]


def requirements(*extras):
    lines = PROJECT["dependencies"] + [line for extra in extras for line in EXTRAS[extra]]
    return {canonicalize_name(r.name): r for r in map(Requirement, lines) if r.name != "mwtlib"}


def read_yaml(name):
    return yaml.safe_load((ROOT / name).read_text(encoding="utf-8"))


def sources(folder):
    yield from (path.read_text(encoding="utf-8") for path in (ROOT / folder).rglob("*.py"))
    for path in (ROOT / folder).glob("**/*.ipynb"):
        if ".ipynb_checkpoints" in path.parts:
            continue
        cells = (c.source for c in nbformat.read(path, as_version=4).cells if c.cell_type == "code")
        yield from map(TransformerManager().transform_cell, cells)


def imported(folder):
    for node in (node for source in sources(folder) for node in ast.walk(ast.parse(source))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def test_every_import_is_a_declared_dependency():
    providers = packages_distributions()
    for folder, extras in [("mwtlib", FOR_READERS), ("notebooks", FOR_READERS), ("tests", EXTRAS)]:
        own = {"mwtlib", "tests", *(path.stem for path in ROOT.glob("notebooks/**/*.py"))}
        modules = set(imported(folder)) - sys.stdlib_module_names - own
        declared = set(requirements(*extras))
        found = {
            m for m in modules if declared & set(map(canonicalize_name, providers.get(m, [m])))
        }
        assert modules - found == set(), folder


def test_every_dependency_is_pinned_within_its_range_and_with_no_address():
    lines = (ROOT / "constraints.txt").read_text(encoding="utf-8").splitlines()
    pins = [Requirement(line) for line in lines if not line.startswith("#")]
    assert all([spec.operator for spec in pin.specifier] == ["=="] for pin in pins)
    for name, requirement in requirements(*EXTRAS).items():
        versions = [next(iter(pin.specifier)).version for pin in pins if pin.name == name]
        assert versions and all(version in requirement.specifier for version in versions), name


@pytest.mark.skipif(os.name == "nt" or not shutil.which("make"), reason="needs make and a shell")
@pytest.mark.parametrize("minor", range(10, 16))
def test_make_refuses_the_same_pythons_as_pip(minor, tmp_path):
    python = tmp_path / "python"  # claims that version, and makes no environment
    python.write_text(
        f"#!{sys.executable}\nimport sys\nsys.version_info = (3, {minor}, 1)\n"
        "if sys.argv[1] == '-c':\n    exec(sys.argv[2])\n"
    )
    python.chmod(0o755)
    command = ["make", "--file", ROOT / "Makefile", ".venv/bin/python", "PYTHON=./python"]
    made = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    refused = f"3.{minor}.1" not in SpecifierSet(PROJECT["requires-python"])
    assert (made.returncode != 0) == ("needs Python 3.11 to 3.14" in made.stdout) == refused


def test_the_conda_environment_is_in_step_with_pyproject():
    python, _, pip = read_yaml("environment.yml")["dependencies"]
    constraints, *named, project = pip["pip"]
    assert python.removeprefix("python=") == re.match(r">=([\d.]+)", PROJECT["requires-python"])[1]
    assert constraints == "--constraint constraints.txt"
    assert project == f"--editable .[{','.join(FOR_READERS)}]"
    stack = "cvxpy jupyterlab matplotlib networkx numpy papermill pyscipopt scipy seaborn"
    assert list(map(Requirement, named)) == [requirements()[name] for name in stack.split()]


def test_each_extra_is_documented_and_each_that_is_installed_exists():
    manual = (ROOT / "docs/running.md").read_text(encoding="utf-8")
    assert [extra for extra in EXTRAS if f"| `{extra}` |" not in manual] == []
    for name in "Makefile", ".github/workflows/ci.yml", "docs/running.md":
        lists = re.findall(r"\.\[([\w,]+)\]", (ROOT / name).read_text(encoding="utf-8"))
        assert lists and set(",".join(lists).split(",")) <= set(EXTRAS), name


def test_the_citation_is_in_step_with_the_package():
    citation = read_yaml("CITATION.cff")
    assert (citation["version"], citation["license"]) == (mwtlib.__version__, PROJECT["license"])


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture
def source(tmp_path):
    """The project, with one more notebook that is quick and says which mwtlib it ran."""
    folder = tmp_path / "source"
    ignored = shutil.ignore_patterns("__pycache__")
    for name in ("mwtlib", "data", "notebooks", "docs", "figures"):
        shutil.copytree(ROOT / name, folder / name, ignore=ignored)
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    write_notebook(
        folder / "notebooks/99_probe.ipynb",
        'output_dir = ""',
        BEGIN,
        "plans = study.sweep({'none': study.load('case-1').with_fleet(0).with_wind(keep=1)})",
        "study.save_table('probe', plans['none'].scenarios)",
        "from pathlib import Path\n"
        "print(Path(mwtlib.__file__).parents[1].name, study.data.parent.name)",
    )
    return folder


def built_wheel(source):
    run(sys.executable, "-m", "hatchling", "build", "--target", "wheel", cwd=source)
    return next((source / "dist").glob("*.whl"))


def git_url(source):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    settings = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
        run("git", *settings, *step, cwd=source)
    return f"git+{source.as_uri()}"


@pytest.mark.slow
@pytest.mark.parametrize("release", [built_wheel, git_url])
def test_an_installed_copy_reproduces_with_no_checkout(source, tmp_path, release):
    installed, copy = tmp_path / "installed", tmp_path / "my copy"
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check"]
    run(sys.executable, "-m", "pip", "install", *offline, "--target", installed, release(source))
    source.rename(tmp_path / "gone")
    command = shutil.which("mwtlib", path=installed / "bin")
    environment = os.environ | {"PYTHONPATH": str(installed)}
    run(command, "reproduce", copy.name, "-n", "probe", cwd=tmp_path, env=environment)

    assert printed(copy / "notebooks/99_probe.ipynb").endswith("installed my copy\n")
    assert '"status": "optimal"' in (copy / "figures/probe.json").read_text(encoding="utf-8")
    exercises = sorted(path.name for path in copy.glob("notebooks/exercises/*.ipynb"))
    assert exercises == ["exercises.ipynb"]
    for pattern in "notebooks/[!.]*.*", "data/*/*.*", "figures/*.*", "figures/beyond/*.*":
        for original in ROOT.glob(pattern):
            assert (copy / original.relative_to(ROOT)).read_bytes() == original.read_bytes()
