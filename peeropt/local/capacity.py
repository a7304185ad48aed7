"""Whether this machine can hold a run, judged before any agent starts.

The figures are the least that a run takes, so that nothing which fits is refused.
"""

import contextlib
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from msgspec import Struct, structs

from ..protocols.errors import InputError
from ..protocols.matrices import is_sparse
from ..protocols.setup.brief import Brief

# Its own, two of ZeroMQ's, the heartbeat, and the one that watches the launcher.
_THREADS_PER_NODE = 5
_BYTES_PER_FORKED_NODE, _BYTES_PER_FRESH_NODE = 6e6, 40e6
# Pipes, ZeroMQ's context, the sockets that every party has, and a file or two.
_OWN_FILES = 32
# A subscriber's mailbox and connection, and the neighbour's connection to this node.
_FILES_PER_NEIGHBOUR = 3
_CGROUPS = Path("/sys/fs/cgroup")
_TOO_MANY = "{:,} agents do not fit on this machine as processes"
_REMEDY = "Use `peeropt simulate`, which runs all agents in one process, or several machines."


def require_room(briefs: Sequence[Brief], forks: bool) -> None:
    if sys.platform == "win32":
        return
    agents = len(briefs)
    require_threads(agents)
    subject = _TOO_MANY.format(agents)
    degree = max(len(brief.place.hears | brief.place.tells) for brief in briefs)
    require_files(max(agents, _FILES_PER_NEIGHBOUR * degree), f"{subject}: one of them needs", _REMEDY)
    needed = agents * (_BYTES_PER_FORKED_NODE if forks else _BYTES_PER_FRESH_NODE)
    needed += sum(_bytes_in(brief.problem) for brief in briefs)
    if needed > (free := min(_free_bytes(), default=sys.maxsize)):
        raise InputError(
            f"{subject}: they need at least {needed / 1e9:.1f} GB of memory, "
            f"and {free / 1e9:.1f} GB is free. {_REMEDY}"
        )


def require_threads(agents: int) -> None:
    threads = agents * _THREADS_PER_NODE
    for free, limit in _free_threads():
        if threads > max(free, 0):
            raise InputError(
                f"{_TOO_MANY.format(agents)}: they need {threads:,} threads, "
                f"and {limit} leaves {max(free, 0):,}. {_REMEDY}"
            )


def require_files(links: int, subject: str = "this command needs", remedy: str = "") -> None:
    """Raise the limit on open files as far as it goes. ZeroMQ aborts the process if it runs out."""
    if sys.platform == "win32":
        return
    import resource

    needed, (soft, hard) = _OWN_FILES + links, resource.getrlimit(resource.RLIMIT_NOFILE)
    # macOS refuses more than 10,240 where it says that there is no limit.
    for wanted in (max(10_240, 2 * needed), 10_240):
        if 0 <= soft < (wanted := wanted if hard < 0 else min(wanted, hard)):
            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
                soft = wanted
    if 0 <= soft < needed:
        raise InputError(
            f"{subject} {needed:,} open files, and the limit is {soft:,} (ulimit -n). {remedy}".rstrip()
        )


def _free_threads() -> Iterator[tuple[int, str]]:
    import resource

    limit = resource.getrlimit(resource.RLIMIT_NPROC)[0]
    if limit >= 0 and os.geteuid() != 0:
        # Only Linux counts threads against it.
        yield limit * (1 if sys.platform == "linux" else _THREADS_PER_NODE), "ulimit -u"
    with contextlib.suppress(OSError, ValueError, IndexError):
        running = int(Path("/proc/loadavg").read_text().split()[3].partition("/")[2])
        for name in ("pid_max", "threads-max"):
            yield int(Path("/proc/sys/kernel", name).read_text()) - running, f"kernel.{name}"
    for group in _control_groups():
        with contextlib.suppress(OSError, ValueError):
            most, used = (int((group / name).read_text()) for name in ("pids.max", "pids.current"))
            yield most - used, "the control group's pids.max"


def _free_bytes() -> Iterator[int]:
    with contextlib.suppress(OSError, ValueError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with contextlib.suppress(OSError, ValueError, KeyError):
        yield 1024 * _figures(Path("/proc/meminfo"))["MemAvailable:"]
    for group in _control_groups():
        with contextlib.suppress(OSError, ValueError, KeyError):
            yield int((group / "memory.max").read_text()) - _figures(group / "memory.stat")["anon"]


def _figures(path: Path) -> dict[str, int]:
    return {name: int(value) for name, value, *_ in map(str.split, path.read_text().splitlines())}


def _control_groups() -> list[Path]:
    """This process's own, of version 2, and those above it."""
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            if line.startswith("0::/"):
                own = Path(line.removeprefix("0::/"))
                return [_CGROUPS / part for part in (own, *own.parents)]
    return []


def _bytes_in(value: Any) -> int:
    if isinstance(value, np.ndarray):
        return value.nbytes
    if isinstance(value, Struct):
        value = structs.astuple(value)
    if isinstance(value, list | tuple):
        return sum(map(_bytes_in, value))
    return int(value.data.nbytes + value.indices.nbytes) if is_sparse(value) else 0
