import sys
from pathlib import Path

import pytest

from mwtlib.io import paths

CHECKOUT = Path(__file__).resolve().parents[2]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.delenv(paths.PROJECT_VARIABLE, raising=False)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notebooks").mkdir()
    (tmp_path / "data/paper").mkdir(parents=True)


def test_someone_elses_data_and_notebooks_are_not_a_project():
    assert paths.project_folder() == CHECKOUT


def test_the_project_is_found_from_a_folder_inside_it(tmp_path, monkeypatch):
    (tmp_path / "data/paper/trips.csv").touch()
    monkeypatch.chdir(tmp_path / "notebooks")
    assert paths.project_folder() == tmp_path
    monkeypatch.setenv(paths.PROJECT_VARIABLE, str(tmp_path / "chosen"))
    assert paths.project_folder() == tmp_path / "chosen"


def test_an_installed_package_falls_back_on_the_working_directory(tmp_path, monkeypatch):
    monkeypatch.setattr(paths, "_PACKAGE", tmp_path / "site-packages/mwtlib")
    assert paths.project_folder() == tmp_path


def test_folders_of_this_machine_are_hidden():
    text = f"{CHECKOUT / 'figures'} {CHECKOUT / 'mwtlib'}: {sys.prefix} '{Path.home()}'"
    assert paths.hide_paths(text).replace("\\", "/") == "./figures mwtlib: PYTHON '~'"


def test_text_that_only_resembles_a_folder_stays():
    text = f"kg{Path.home()} 3/4"
    assert paths.hide_paths(text, project=Path(Path.cwd().anchor)) == text
