"""A coordinator as a process of its own, for `Node`s in the test's threads or in other programs."""

import contextlib
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import tomli_w

from support import free_port

PATIENCE = 60


@contextlib.contextmanager
def coordinator(folder, tables, *flags, port=None):
    """Gives its address and its process, whose output is the result."""
    (folder / "scenario.toml").write_text(tomli_w.dumps(tables))
    address = f"127.0.0.1:{port or free_port()}"
    command = [sys.executable, "-m", "peeropt", "coordinator", "scenario.toml", "--bind", address, "--json"]
    with subprocess.Popen([*command, *flags], cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield address, process
        finally:
            process.kill()


def result_of(process):
    return json.loads(process.communicate(timeout=PATIENCE)[0])


def together(*calls):
    """Each is a node and its changes."""
    with ThreadPoolExecutor(len(calls)) as pool:
        return list(pool.map(lambda call: call[0].solve(call[1], max_seconds=PATIENCE), calls))
