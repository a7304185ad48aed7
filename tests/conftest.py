import os

# The tests' own small matrices gain nothing from threads, and the agents need the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from support import ROOT, Commands
from support.selection import is_exhaustive, is_slow


# Before `-m` picks by the marks.
@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if is_slow(item.path.resolve().relative_to(ROOT / "tests").as_posix(), item.name):
            item.add_marker(pytest.mark.slow)
        if is_exhaustive(item.name):
            item.add_marker(pytest.mark.exhaustive)
        if item.get_closest_marker("exhaustive"):
            item.add_marker(pytest.mark.slow)


@pytest.fixture
def commands(tmp_path):
    """Starts `peeropt` commands, and fails the test if any process of theirs outlives it."""
    started = Commands(tmp_path)
    yield started
    assert started.clean_up() == []
