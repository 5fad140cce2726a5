import matplotlib as mpl
import pytest
from matplotlib import pyplot

from mwtlib import plots


@pytest.fixture(autouse=True)
def styled():
    with mpl.rc_context():
        pyplot.switch_backend("agg")
        plots.use_style()
        yield
        pyplot.close("all")
