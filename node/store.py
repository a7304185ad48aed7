"""A node's state folder: its checkpoint, its assignment, its status and its own result."""

import contextlib
import hashlib
import itertools
import json
import os
from pathlib import Path
from typing import IO, Any, TypeVar

import msgspec
import numpy as np

from ..protocols.agent.memory import Memory
from ..protocols.errors import InputError
from ..protocols.wire import codec
from ..protocols.wire.control import Assignment
from ..protocols.wire.results import AgentReport
from . import migration

FORMAT = 1
"""Of the JSON files."""
SEALED_FORMAT = 3
CHECKPOINT, ASSIGNMENT, CHANGES, RESULT = "checkpoint.bin", "assignment.bin", "changes.bin", "result.json"
_MAGIC = b"peeropt"

T = TypeVar("T")


class Checkpoint(msgspec.Struct, frozen=True, array_like=True):
    problem: str
    """The fingerprint of this agent's part."""
    run: int
    scenario: str
    port: int
    addresses: dict[str, str]
    memory: Memory
    is_released: bool
    """Whether the coordinator has the run's result."""


class SavedChanges(msgspec.Struct, frozen=True, array_like=True):
    """What a `Node`'s program has changed so far, by path."""

    run: int
    values: dict[str, Any]


def read_sealed(path: Path, expected: type[T]) -> T | None:
    """None if there is no such file, or only an old one that the coordinator must replace."""
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    head, seal, body = data[:8], data[8:40], data[40:]
    if head[:7] != _MAGIC or hashlib.sha256(head + body).digest() != seal:
        raise InputError(f"{path} is damaged: its checksum does not match")
    if head[7] > SEALED_FORMAT:
        raise InputError(f"{path} is of format {head[7]}, and this release reads up to {SEALED_FORMAT}")
    try:
        data = bytes([codec.VERSION]) + body
        if head[7] == 1 and expected is Assignment:
            if (fields := migration.assignment(codec.decode(data, list))) is None:
                return None
            data = codec.encode(fields)
        value = codec.decode(data, expected)
        if isinstance(value, Checkpoint):
            return msgspec.structs.replace(value, memory=migration.memory(value.memory))
        return value
    except (ValueError, TypeError, IndexError) as error:
        raise InputError(f"{path} is damaged: {error}") from None


def remove_drafts(states: Path) -> None:
    """What nodes were writing in their folders under `states` as they were ended."""
    with contextlib.suppress(OSError):
        for draft in states.glob("*/.*.part"):
            draft.unlink()


class Store:
    """With no path, it keeps nothing. Trouble with the disk becomes a notice, and the run goes on."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self.notices: dict[str, None] = {}
        self._lock = None if path is None else _lock(path)
        self.checkpoint = self.read(CHECKPOINT, Checkpoint)

    def close(self) -> None:
        if self._lock is not None:
            self._lock.close()

    @property
    def keeps(self) -> bool:
        return self._path is not None

    def assignment(self) -> Assignment | None:
        return self.read(ASSIGNMENT, Assignment)

    def seal(self, name: str, value: Checkpoint | Assignment | SavedChanges, durably: bool = True) -> None:
        # The body leaves out the wire protocol's version, which may change while this format stays.
        head, body = _MAGIC + bytes([SEALED_FORMAT]), codec.encode(value)[1:]
        self._write(name, head + hashlib.sha256(head + body).digest() + body, durably)

    def write_status(self, **facts: Any) -> None:
        if self.keeps:
            self._write("status.json", _document(facts), durably=False)

    def write_result(self, name: str, report: AgentReport) -> None:
        facts = {"name": name, "status": report.verdict.status, "message": report.verdict.message}
        self._write(RESULT, _document(facts | {"x": report.x, "steps": report.progress.steps}), durably=True)

    def set_aside(self, name: str) -> Path | None:
        """Rename a file out of the way, so that nothing is ever overwritten unseen."""
        if self._path is None:
            return None
        path = self._path / name
        numbered = (path.with_stem(f"{path.stem}.{number}") for number in itertools.count(1))
        with contextlib.suppress(OSError):
            return path.rename(next(other for other in numbered if not other.exists()))
        return None

    def read(self, name: str, expected: type[T]) -> T | None:
        try:
            return None if self._path is None else read_sealed(self._path / name, expected)
        except InputError as error:
            self.notices[
                f"{error}. It is kept as {self.set_aside(name)}, and the agent goes on without it."
            ] = None
            return None

    def _write(self, name: str, data: bytes, durably: bool) -> None:
        if self._path is None:
            return
        draft = self._path / f".{name}.part"
        try:
            with draft.open("wb") as file:
                file.write(data)
                if durably:
                    file.flush()
                    os.fsync(file.fileno())
            os.replace(draft, self._path / name)
        except OSError as error:
            self.notices[
                f"Could not write {self._path / name}: {error.strerror}. Any earlier copy is intact."
            ] = None
            with contextlib.suppress(OSError):
                draft.unlink()


def _document(facts: dict[str, Any]) -> bytes:
    return json.dumps({"format": FORMAT, **facts}, indent=1, default=np.ndarray.tolist).encode() + b"\n"


def _lock(path: Path) -> IO[bytes]:
    import fcntl

    try:
        path.mkdir(parents=True, exist_ok=True)
        file = (path / ".lock").open("ab")
    except OSError as error:
        raise InputError(f"cannot use {path} as the state folder: {error.strerror}") from None
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise InputError(f"another node is using the state folder {path}") from None
    except OSError:
        pass  # Some network file systems have no locks.
    return file
