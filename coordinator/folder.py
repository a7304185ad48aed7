"""The run folder: status and telemetry while a run lasts, and `result.json` at its end."""

import contextlib
import dataclasses
import itertools
import json
import os
import time
from pathlib import Path
from typing import IO, Literal, Self

import msgspec

from ..protocols.errors import InputError
from .history import HEADER, to_csv
from .network_record import NetworkRecord
from .recorder import Recorder
from .records import NETWORK, TELEMETRY, read_json, read_rows
from .result import Member, RunResult, dump

FORMAT = 1
"""Of `run.json` and `status.json`."""
_STATUS_SECONDS = 0.5

Reuse = Literal["never", "unfinished", "resume"]


class Unsaved(str):
    """The warning that the result itself could not be written."""


class RunFolder:
    """With no path, it writes nothing. A write that fails becomes a warning, and the run goes on."""

    def __init__(self, path: Path | None, problem: str = "", reuse: Reuse = "never") -> None:
        """`problem` is a fingerprint. `reuse` says which earlier run of that problem the folder may hold."""
        self.path = path
        self._reuse = reuse
        self._next_status = self._next_network = 0.0
        self._saved_rows, self._saved_revision = 0, -1
        self._warnings: dict[str, str] = {}
        self._claim: IO[str] | None = None
        self._is_blank = True
        if path is None and reuse == "resume":
            raise InputError("--resume needs --out, the folder of the run to continue")
        if path is not None:
            self._take(path, problem, reuse)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self.path is not None and self._is_blank:
            # Nothing has run, so the folder is free for the next attempt.
            for name in ("run.json", "status.json"):
                with contextlib.suppress(OSError):
                    (self.path / name).unlink()
        if self._claim is not None:
            self._claim.close()

    def recorder(self, members: list[Member], is_simulated: bool = False) -> Recorder:
        """It carries on from the telemetry that the folder holds, if any."""
        recorder = Recorder(members, is_simulated)
        if self.path is None or self._is_blank:
            return recorder
        try:
            earlier, rows = read_json(self.path / NETWORK, NetworkRecord), read_rows(self.path / TELEMETRY)
        except InputError as error:
            self._warnings["earlier"] = f"{error}, so the telemetry begins afresh."
            for name in (NETWORK, TELEMETRY):
                with contextlib.suppress(OSError):
                    _set_aside(self.path / name)
            return recorder
        if earlier is not None and self._reuse == "unfinished":
            absence = max(time.time() - (self.path / NETWORK).stat().st_mtime, 0.0)
            recorder.inherit(earlier, rows, "takeover", absence)
        elif earlier is not None or rows:
            recorder.inherit(earlier or NetworkRecord(), rows, "resume", 0.0)
        return recorder

    def update(self, recorder: Recorder) -> None:
        if self.path is None:
            return
        now = time.monotonic()
        if now < self._next_status and not (recorder.has_started and self._is_blank):
            return
        interval = max(_STATUS_SECONDS, recorder.intervals.telemetry / 2)
        self._next_status, self._is_blank = now + interval, self._is_blank and not recorder.has_started
        if recorder.has_started:
            self._write_rows(recorder)
            if now >= self._next_network:
                began = time.thread_time()
                self._write_network(recorder)
                # A dense graph has so many links that writing them would otherwise eat the run.
                self._next_network = now + 50 * (time.thread_time() - began)
        self._write_status(recorder, "running" if recorder.has_started else "waiting")

    def finish(self, recorder: Recorder, result: RunResult) -> RunResult:
        recorder.conclude(result.residual)
        if self.path is not None:
            if recorder.has_started:
                self._write_rows(recorder)
                self._write_network(recorder)
            self._write_result(result)
            self._is_blank = False
            self._write_status(recorder, result.status, is_final=True)
        result.warnings.extend(self._warnings.values())
        folder = None if self.path is None else str(self.path)
        return dataclasses.replace(result, _rows=recorder.history.rows, _folder=folder)

    def _write_result(self, result: RunResult) -> None:
        assert self.path is not None
        if not self._write("result.json", result.to_json(), keeps_earlier=True):
            self._warnings["result.json"] = Unsaved(self._warnings["result.json"])

    def _write_rows(self, recorder: Recorder) -> None:
        assert self.path is not None
        history = recorder.history
        if history.revision != self._saved_revision:
            if self._write(TELEMETRY, to_csv(history.rows, HEADER)):
                self._saved_revision = history.revision
        elif len(history.rows) > self._saved_rows:
            try:
                with (self.path / TELEMETRY).open("ab") as file:
                    file.write(to_csv(history.rows[self._saved_rows :]).encode())
            except OSError:
                # Part of a line may have been written, so the next attempt replaces the file.
                self._saved_revision = -1
        self._saved_rows = len(history.rows)

    def _write_network(self, recorder: Recorder) -> None:
        self._write(NETWORK, msgspec.json.encode(recorder.network).decode() + "\n")

    def _write_status(self, recorder: Recorder, status: str, is_final: bool = False) -> None:
        agents = {
            member.brief.name: {
                "pid": member.pid,
                "steps": member.progress.steps,
                "residual": member.progress.residual,
                "restarts": member.progress.restarts,
            }
            for member in recorder.members
            if recorder.has_started or is_final
        }
        self._write("status.json", dump({"format": FORMAT, "status": status, "agents": agents}, indent=None))

    def _take(self, path: Path, problem: str, reuse: Reuse) -> None:
        """Of two runs that try for one folder at once, one fails."""
        record, is_finished = path / "run.json", (path / "result.json").exists()
        if reuse == "resume" and not record.exists():
            raise InputError(f"{path} holds no run to resume")
        taken = InputError(
            f"{path} already holds a run. Choose another folder, or continue it with --resume."
        )
        self._is_blank = not (reuse == "resume" or (reuse == "unfinished" and record.exists()))
        if reuse != "resume" and (is_finished or (self._is_blank and (path / "status.json").exists())):
            raise taken
        if path.is_file():
            raise InputError(f"cannot use {path} as the output folder: it is a file")
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._claim = record.open("x" if self._is_blank else "r", encoding="utf-8")
            _lock(self._claim)
            if self._is_blank:
                self._claim.write(dump({"format": FORMAT, "problem": problem}))
                self._claim.flush()
            else:
                _require_same(self._claim, record, problem)
        except FileExistsError:
            raise taken from None
        except BlockingIOError:
            raise InputError(f"another run is using {path}") from None
        except OSError as error:
            if self._claim is not None:
                with contextlib.suppress(OSError):
                    self.__exit__()
            raise InputError(f"cannot use {path} as the output folder: {error.strerror}") from None

    def _write(self, name: str, text: str, keeps_earlier: bool = False) -> bool:
        assert self.path is not None
        draft = self.path / f".{name}.part"
        try:
            draft.write_bytes(text.encode())
            if keeps_earlier:
                _set_aside(self.path / name)
            os.replace(draft, self.path / name)
        except OSError as error:
            self._warnings[name] = f"Could not write {self.path / name}: {error.strerror}."
            with contextlib.suppress(OSError):
                draft.unlink()
            return False
        return True


def _set_aside(earlier: Path) -> None:
    if earlier.exists():
        numbered = (earlier.with_stem(f"{earlier.stem}.{number}") for number in itertools.count(1))
        earlier.rename(next(other for other in numbered if not other.exists()))


def _lock(file: IO[str]) -> None:
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise
    except (ImportError, OSError):
        pass  # Windows and some network file systems have no such locks.


def _require_same(file: IO[str], record: Path, problem: str) -> None:
    try:
        saved = json.load(file)
        version, earlier = int(saved["format"]), saved["problem"]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{record} is damaged, so the run in this folder cannot be continued") from None
    if version > FORMAT:
        raise InputError(f"{record} is of format {version}, and this release reads up to {FORMAT}")
    if earlier != problem:
        raise InputError(
            f"{record.parent} holds a run of another problem: a cost, a constraint, the data or the graph "
            "has changed. Undo the change, or choose another folder."
        )
