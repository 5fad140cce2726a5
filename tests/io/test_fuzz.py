"""Any input gives a result or a CaseError. MWTLIB_FUZZ multiplies the number of tries."""

import os
import random
import re
import shutil

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mwtlib import CaseError, load_case, load_plan, save_case
from mwtlib.io.cells import protect, unprotect
from mwtlib.io.starter import write_starter
from tests.case_files import DATA, small_case

TRIES = 60 * int(os.environ.get("MWTLIB_FUZZ", "1"))
WORDS = "nan inf -1 0 1 2 1e999 1e-320 99999999999999999999 1,234 1.5 NA é =A1 North bus node null"
PIECES = [
    *(word.encode() for word in WORDS.split()),
    *(bytes([byte]) for byte in b"\"',;\t\r\n\0#[]{}=.\\ \xff\x81"),
    *(b"", b"true", b"[]", b"{}", b"[wind]", b"base", b"\xff\xfe", b"9" * 5000),
]


def mutated(data, draw):
    parts = re.split(rb"([,\n=:])", data)
    for _ in range(draw.choice([1, 1, 1, 2, 8])):
        at = draw.randrange(len(parts))
        match draw.randrange(8):
            case 0:
                parts = parts[: at + 1]
            case 1:
                parts.insert(at, draw.randbytes(3))
            case 2:
                parts[at] = draw.choice(parts)
            case 3:
                parts[at] += draw.choice(PIECES)
            case _:
                parts[at - at % 2] = draw.choice(PIECES)
    return b"".join(parts)


def survivors(folder, load):
    """What loads from the folder as its files are damaged, one or two at a time."""
    clean, draw = (
        {path: path.read_bytes() for path in sorted(folder.glob("[!.]*"))},
        random.Random(0),
    )
    for _ in range(TRIES):
        chosen = draw.sample(list(clean), draw.choice([1, 1, 2]))
        for path in chosen:
            path.write_bytes(mutated(clean[path], draw))
        try:
            result = load(folder)
        except CaseError as error:
            assert all(problem.file and problem.mend for problem in error.problems)
        else:
            yield result
        for path in chosen:
            path.write_bytes(clean[path])


@pytest.mark.filterwarnings("ignore::mwtlib.errors.CaseWarning")
@pytest.mark.parametrize("write", [small_case, write_starter])
def test_a_damaged_case_is_refused_or_is_sound_enough_to_save(tmp_path, write):
    write(tmp_path / "in")
    loaded = 0
    for case in survivors(tmp_path / "in", load_case):
        save_case(case, tmp_path / "out")
        again = load_case(tmp_path / "out")
        assert again == (case if write is small_case else case.replace(wind=again.wind))
        loaded += 1
    assert 0 < loaded < TRIES


@pytest.mark.filterwarnings("ignore")
def test_a_damaged_plan_loads_or_is_refused(tmp_path):
    shutil.copytree(DATA / "format-1/plan", tmp_path / "plan")
    shown = [repr(plan) for plan in survivors(tmp_path / "plan", load_plan)]
    assert 0 < len(shown) < TRIES


@settings(derandomize=True, database=None, deadline=None, max_examples=3 * TRIES)
@given(st.text("'=+-@ \t\r1.a", max_size=5))
def test_the_formula_guard_can_be_undone(text):
    assert unprotect(protect(text)) == text
    assert not re.match(r"\s*([=@]|[+-].*a)", protect(text))
