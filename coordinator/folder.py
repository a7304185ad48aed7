"""The run folder: `status.json` while a run lasts, and `result.json` at its end."""

import contextlib
import os
import time
from pathlib import Path

from ..protocols.errors import InputError
from .result import FORMAT, Member, Result, dump

_STATUS_SECONDS = 0.5


class RunFolder:
    """With no path, it writes nothing. A write that fails becomes a warning, and the run goes on."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._written_at = -_STATUS_SECONDS
        self._warnings: dict[str, str] = {}
        if path is not None:
            _claim(path)

    def update(self, members: list[Member], status: str = "running") -> None:
        now = time.monotonic()
        if self._path is None or (status == "running" and now < self._written_at + _STATUS_SECONDS):
            return
        self._written_at = now
        agents = {
            member.brief.name: {
                "pid": member.pid,
                "steps": member.progress.steps,
                "residual": member.progress.residual,
            }
            for member in members
        }
        self._write("status.json", dump({"format": FORMAT, "status": status, "agents": agents}))

    def finish(self, members: list[Member], result: Result) -> Result:
        self._write("result.json", result.to_json())
        self.update(members, result.status)
        result.warnings.extend(self._warnings.values())
        return result

    def _write(self, name: str, text: str) -> None:
        if self._path is None:
            return
        draft = self._path / f".{name}.part"
        try:
            draft.write_text(text)
            os.replace(draft, self._path / name)
        except OSError as error:
            self._warnings[name] = f"Could not write {self._path / name}: {error.strerror}."
            with contextlib.suppress(OSError):
                draft.unlink()


def _claim(path: Path) -> None:
    """Take the folder for this run. Of two runs that try at once, one fails."""
    taken = InputError(f"{path} already holds a run. Choose another folder, or delete this one.")
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot use {path} as the output folder: {reason}") from None
    if (path / "result.json").exists():
        raise taken
    try:
        with (path / "status.json").open("x") as file:
            file.write(dump({"format": FORMAT, "status": "starting", "agents": {}}))
    except FileExistsError:
        raise taken from None
    except OSError as error:
        raise InputError(f"cannot write in {path}: {error.strerror}") from None
