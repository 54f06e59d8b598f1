import zlib
from pathlib import Path

import pytest

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def pytest_addoption(parser):
    parser.addoption("--one-in", type=int, default=1, help="run about one in n of the test cases")
    parser.addoption("--turn", type=int, default=0, help="which of those n shares to run")


def pytest_collection_modifyitems(config, items):
    """A case's name decides its share, so that adding a test moves no other."""
    kept, dropped, shares = [], [], config.getoption("one_in")
    turn = config.getoption("turn") % shares
    for item in items:
        due = zlib.crc32(item.nodeid.encode()) % shares == turn
        (kept if due or item.get_closest_marker("always") else dropped).append(item)
    config.hook.pytest_deselected(items=dropped)
    items[:] = kept


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public data sets, which are kept outside the repository."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return SHARED_DATA
