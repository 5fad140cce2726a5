import json
from hashlib import sha256

import pytest

from mwtlib.io.ledger import Ledger


def test_roles_are_kept_apart_and_across_reopening(tmp_path):
    (path := tmp_path / "a.csv").write_bytes(b"run\n")
    Ledger(tmp_path / "list").record(path, written=b"copy\n", released=b"copy\n")
    assert Ledger(tmp_path / "list").is_edited(path)
    Ledger(tmp_path / "list").record(path, written=path)
    ledger = Ledger(tmp_path / "list")
    assert not ledger.is_edited(path)
    assert ledger.matches(path, released=b"copy\r\n")
    assert not ledger.matches(path, released=b"run\n")


@pytest.mark.parametrize("content", [b"a\nb\n", b'"a\r\nb"\n'])
@pytest.mark.parametrize("entry", [str, lambda digest: {"written": digest, "released": "0"}])
def test_both_released_forms_are_read(tmp_path, content, entry):
    (path := tmp_path / "a.csv").write_bytes(content)
    (tmp_path / "list").write_text(json.dumps({"a.csv": entry(sha256(content).hexdigest())}))
    assert not Ledger(tmp_path / "list").is_edited(path)


@pytest.mark.parametrize("text", ["", "[1]", '{"a.csv": [1]}', '{"a.csv": {"written": []}}'])
def test_with_a_damaged_ledger_a_file_counts_as_edited(tmp_path, text):
    (tmp_path / "a.csv").write_text("mine")
    (tmp_path / "list").write_text(text)
    assert Ledger(tmp_path / "list").is_edited(tmp_path / "a.csv")
    assert not Ledger(tmp_path / "list").is_edited(tmp_path / "absent.csv")
