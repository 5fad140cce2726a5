"""The links of the notebooks and the manual, in the folder that `mwtlib reproduce` fills."""

from pathlib import Path

from mwtlib.io import paths
from mwtlib.runs import reproduce
from mwtlib.runs.bundle import files_to_copy
from tests.docs.links import broken_links
from tests.docs.pages import NOTEBOOKS, ROOT


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def test_no_link_is_dead_in_a_copy_that_has_run_nothing(tmp_path):
    reproduce.reproduce(tmp_path, [], {})
    pages = [*tmp_path.glob("notebooks/**/*.ipynb"), *tmp_path.glob("docs/*.md")]
    assert len(pages) > len(NOTEBOOKS)
    assert [link for page in pages for link in broken_links(page)] == []
    assert sorted(path.name for path in tmp_path.glob("[!.]*")) == ["data", "docs", "notebooks"]


def test_a_link_stays_moves_or_becomes_text(tmp_path, monkeypatch):
    page = b"[a](../data/a.csv) ![b](../figures/b.png) [c](../tests/c.py) [d](../mwtlib/plan.py#L1)"
    others = {"data/a.csv": b"a", "figures/b.png": b"b", "figures/e.png": b""}
    write(tmp_path / "bundle", {"docs/page.md": page, **others})
    monkeypatch.setattr(paths, "_bundle", lambda: tmp_path / "bundle")
    assert files_to_copy(tmp_path) == {
        Path("docs/page.md"): b"[a](../data/a.csv) ![b](../docs/released/figures/b.png) c "
        b"[d](../docs/released/mwtlib/plan.py#L1)",
        Path("data/a.csv"): b"a",
        Path("docs/released/figures/b.png"): b"b",
        Path("docs/released/mwtlib/plan.py"): (ROOT / "mwtlib/plan.py").read_bytes(),
    }


def test_a_clone_keeps_its_links():
    files = files_to_copy(ROOT)
    assert Path("notebooks/fitting.py") in files
    assert [name for name in files if files[name] != (ROOT / name).read_bytes()] == []
