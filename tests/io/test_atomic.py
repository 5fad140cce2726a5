from pathlib import Path

import pytest

from mwtlib.io.atomic import write_atomically


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    path = tmp_path / "new" / "table.csv"
    write_atomically(path, b"old")

    def fill_the_disk(draft, content):
        draft.write_text("ha")
        raise OSError("No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        write_atomically(path, b"half")
    assert [(file, file.read_bytes()) for file in path.parent.iterdir()] == [(path, b"old")]


def test_a_file_that_is_open_in_excel_is_named_with_the_mend(tmp_path, monkeypatch):
    def refuse_as_windows_does(draft, path):
        raise PermissionError(13, "Access is denied", str(draft))

    monkeypatch.setattr(Path, "replace", refuse_as_windows_does)
    with pytest.raises(PermissionError, match=r"table1\.csv cannot be written\. Close it .* Excel"):
        write_atomically(tmp_path / "table1.csv", b"new")
    assert list(tmp_path.iterdir()) == []
