import numpy as np
import pytest

from mwtlib import CaseError
from tests.toy import toy_case


@pytest.mark.parametrize("bus", [2, "2", 2.0, " 2", np.int64(2), [2]])
def test_an_id_matches_however_it_is_typed(bus):
    assert toy_case().where("buses", microgrid="M", bus=bus).tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("table", "ids", "message"),
    [
        ("buses", {"bus": [2, 14]}, "No bus 14 fits here. Choose from: 1, 2, 3"),
        ("buses", {"bus": []}, r"No bus \[\] fits"),
        ("buses", {"buss": 2}, "Did you mean 'bus'"),
        ("bus", {}, "Did you mean 'buses'"),
    ],
)
def test_a_slip_is_an_error(table, ids, message):
    with pytest.raises(CaseError, match=message):
        toy_case().where(table, **ids)
