"""The run folder: `run.json` and `status.json` while a run lasts, and `result.json` at its end."""

import contextlib
import itertools
import json
import os
import time
from pathlib import Path
from typing import IO, Literal, Self

from ..protocols.errors import InputError
from .result import FORMAT, Member, Result, dump

_STATUS_SECONDS = 0.5

Reuse = Literal["never", "unfinished", "resume"]


class RunFolder:
    """With no path, it writes nothing. A write that fails becomes a warning, and the run goes on."""

    def __init__(self, path: Path | None, problem: str = "", reuse: Reuse = "never") -> None:
        """`problem` is a fingerprint. `reuse` says which earlier run of that problem the folder may hold."""
        self.path = path
        self._written_at = -_STATUS_SECONDS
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

    def update(self, members: list[Member], status: str = "running") -> None:
        now = time.monotonic()
        if self.path is None or (
            now < self._written_at + _STATUS_SECONDS and not (members and self._is_blank)
        ):
            return
        self._written_at, self._is_blank = now, self._is_blank and not members
        agents = {
            member.brief.name: {
                "pid": member.pid,
                "steps": member.progress.steps,
                "residual": member.progress.residual,
                "restarts": member.progress.restarts,
            }
            for member in members
        }
        self._write("status.json", dump({"format": FORMAT, "status": status, "agents": agents}))

    def finish(self, members: list[Member], result: Result) -> Result:
        self._written_at = -_STATUS_SECONDS
        if self.path is not None and (earlier := self.path / "result.json").exists():
            numbered = (earlier.with_stem(f"result.{number}") for number in itertools.count(1))
            earlier.rename(next(other for other in numbered if not other.exists()))
        self._write("result.json", result.to_json())
        self.update(members, result.status)
        result.warnings.extend(self._warnings.values())
        return result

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

    def _write(self, name: str, text: str) -> None:
        if self.path is None:
            return
        draft = self.path / f".{name}.part"
        try:
            draft.write_text(text)
            os.replace(draft, self.path / name)
        except OSError as error:
            self._warnings[name] = f"Could not write {self.path / name}: {error.strerror}."
            with contextlib.suppress(OSError):
                draft.unlink()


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
