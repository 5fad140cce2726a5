import pytest

from mwtlib import CaseError, load_case, solve
from mwtlib.io.starter import write_starter
from tests.case_files import contents, edit


@pytest.mark.filterwarnings("error::mwtlib.errors.CaseWarning")
def test_the_starter_loads_without_a_warning_and_its_turbines_help(tmp_path):
    write_starter(tmp_path)
    case = load_case(tmp_path)
    assert solve(case).objective < 0.9 * solve(case.with_fleet(0)).objective


def test_an_edited_starter_is_kept(tmp_path):
    write_starter(tmp_path)
    edit(tmp_path / "fleet.csv", "50", "60")
    before = contents(tmp_path)
    with pytest.raises(CaseError, match=r"fleet\.csv: it was edited"):
        write_starter(tmp_path)
    assert contents(tmp_path) == before
