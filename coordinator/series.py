"""The record of a live network: a line of `samples.csv` for each sample, beside the last one's result."""

import contextlib
import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Self

from ..protocols.agent.memory import fingerprint
from ..protocols.errors import InputError
from ..protocols.setup.brief import Brief
from ..protocols.wire.results import Figures
from .folder import RunFolder
from .history import FORMAT, to_csv
from .records import read_with
from .result import Member, RunResult

SAMPLES = "samples.csv"
_WRITE_SECONDS = 0.5


class Line(NamedTuple):
    """One node's part in a sample, or with no `agent` the whole of it."""

    sample: int
    agent: str
    status: str
    seconds: float
    steps: int
    residual: float
    missed_deadline: int
    agents_present: int


HEADER = ("format", *Line._fields)


class Series:
    """Its memory does not grow with the number of samples."""

    def __init__(
        self, folder: RunFolder, briefs: list[Brief], now: float | None, is_simulated: bool = False
    ) -> None:
        """`now` is when the network has started, if it has."""
        self._folder, self._members = folder, {brief.name: Member(brief) for brief in briefs}
        self.recorder = folder.recorder(list(self._members.values()), is_simulated)
        self._unwritten: list[Line] = []
        self._last: RunResult | None = None
        self._next_write, self._warning = 0.0, ""
        if now is not None:
            self.recorder.start(now)

    @classmethod
    def in_folder(
        cls, path: Path | None, briefs: list[Brief], now: float, is_simulated: bool = False
    ) -> Self:
        if path is not None and (path / "run.json").exists():
            raise InputError(f"{path} already holds a run. Choose another folder.")
        return cls(RunFolder(path, "" if path is None else fingerprint(briefs)), briefs, now, is_simulated)

    def follow(self, briefs: Sequence[Brief]) -> None:
        for brief in briefs:
            self._members[brief.name].brief = brief
        self.recorder.relink()

    def add_result(self, result: RunResult, has_missed: bool, now: float) -> None:
        if self._folder.path is None:
            return
        present = {name: result.agents[name] for name in result.present or ()}
        for name, agent in present.items():
            member = self._members[name]
            member.pid, member.progress.restarts = agent["pid"], agent["restarts"]
            self._count(member, agent["steps"], agent["bytes_sent"], result.residual)
        steps = max((agent["steps"] for agent in present.values()), default=0)
        line = Line(
            result.sample or 0,
            "",
            result.status,
            result.seconds,
            steps,
            result.residual,
            int(has_missed),
            len(present),
        )
        self._unwritten.append(line)
        self._last = result
        self.tick(now)
        if self._warning:
            result.warnings.append(self._warning)

    def add_figures(self, name: str, pid: int, figures: Sequence[Figures]) -> None:
        member = self._members[name]
        for each in figures:
            self._count(member, each.steps, each.bytes_sent, each.residual)
            measures = each.seconds, each.steps, each.residual, int(each.has_missed), each.present
            self._unwritten.append(Line(each.sample, name, each.status, *measures))
        member.pid = pid

    def tick(self, now: float) -> None:
        if now >= self._next_write:
            self._next_write = now + _WRITE_SECONDS
            self._write(now)
            self._folder.update(self.recorder)

    def finish(self, result: RunResult, now: float) -> RunResult:
        self._write(now)
        result.warnings.extend(filter(None, [self._warning]))
        return self._folder.finish(self.recorder, result)

    def close(self, now: float) -> None:
        with self._folder:
            if self._last is not None:
                self.finish(self._last, now)

    def _count(self, member: Member, steps: int, bytes_sent: int, residual: float) -> None:
        member.progress.steps += steps
        member.progress.bytes_sent += bytes_sent
        member.progress.residual = residual

    def _write(self, now: float) -> None:
        self.recorder.tick(now)
        lines, self._unwritten = self._unwritten, []
        if self._folder.path is None or not lines:
            return
        path = self._folder.path / SAMPLES
        try:
            with path.open("ab") as file:
                file.write(to_csv(lines, () if file.tell() else HEADER).encode())
        except OSError as error:
            self._warning = f"Could not write {path}: {error.strerror}. Some samples are missing from it."


def read_lines(path: Path) -> list[Line]:
    return read_with(path, _from_csv) or []


def _from_csv(data: bytes) -> list[Line]:
    """Raises ValueError if it is damaged. A line that a full disk has cut short is left out."""
    try:
        header, *rows = csv.reader(io.StringIO(data[: data.rfind(b"\n") + 1].decode("utf-8-sig"), newline=""))
    except csv.Error as error:
        raise ValueError(error) from None
    if rows and rows[0] and header[:1] == ["format"] and int(rows[0][0]) > FORMAT:
        raise InputError(f"is of format {rows[0][0]}, and this release reads up to {FORMAT}")
    if tuple(header) != HEADER:
        raise ValueError("other columns")
    lines = []
    for row in rows:
        with contextlib.suppress(ValueError):
            _, sample, agent, status, seconds, steps, residual, missed, present = row
            figures = float(seconds), int(steps), float(residual), int(missed), int(present)
            lines.append(Line(int(sample), agent.removeprefix("'"), status, *figures))
    return lines
