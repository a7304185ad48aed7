import os

# The tests' own small matrices gain nothing from threads, and the agents need the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from support import Commands


@pytest.fixture
def commands(tmp_path):
    """Starts `peeropt` commands, and fails the test if any process of theirs outlives it."""
    started = Commands(tmp_path)
    yield started
    assert started.clean_up() == []
