import signal
from fnmatch import fnmatch
from uuid import uuid4

import pytest

from mwtlib.runs.cache import CACHE_VARIABLE

# A shell's background job ignores Ctrl-C. The tests that send it would then wait for ever.
signal.signal(signal.SIGINT, signal.default_int_handler)

# `make test-slow` runs these, and any test with the mark `slow`.
SLOW = ("tests/notebooks/*", "tests/docs/test_book.py*", "tests/docs/test_examples.py*")
MAIN_JOB = "tests/notebooks/test_paper.py*"


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: `make test` leaves it to `make test-slow`")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if any(fnmatch(item.nodeid, slow) for slow in SLOW) and not fnmatch(item.nodeid, MAIN_JOB):
            item.add_marker("slow")


@pytest.fixture(scope="session", autouse=True)
def plan_cache(tmp_path_factory):
    """No test reads or fills the user's own cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(CACHE_VARIABLE, str(folder := tmp_path_factory.mktemp("plans")))
        for name in "MAKEFLAGS", "ARGS":  # pytest's options must not reach the docs' own `make`
            patch.delenv(name, raising=False)
        yield folder


@pytest.fixture(autouse=True)
def own_plan_cache(plan_cache, monkeypatch):
    """Nor does it get a plan that another test made up."""
    monkeypatch.setenv(CACHE_VARIABLE, str(plan_cache / uuid4().hex))
