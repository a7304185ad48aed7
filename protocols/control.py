"""What a node and the coordinator say to each other. None of it is an iterate in transit."""

from msgspec import Struct

from .brief import Brief
from .messages import Verdict
from .report import Progress, Report


class _Control(Struct, frozen=True, tag=True, array_like=True):
    pass


class Hello(_Control, frozen=True):
    pid: int
    address: str


class Telemetry(_Control, frozen=True):
    progress: Progress


class Finished(_Control, frozen=True):
    report: Report


class Waiting(_Control, frozen=True):
    names: list[str]


class Refusal(_Control, frozen=True):
    reason: str


class Assignment(_Control, frozen=True):
    run: int
    brief: Brief
    addresses: dict[str, str]


class Stop(_Control, frozen=True):
    verdict: Verdict


class Release(_Control, frozen=True):
    """Every agent has finished, so nobody needs this one any more."""


class FromNode(Struct, frozen=True, array_like=True):
    name: str
    instance: int
    """Tells two processes with one name apart."""
    body: Hello | Telemetry | Finished


class FromCoordinator(Struct, frozen=True, array_like=True):
    body: Waiting | Refusal | Assignment | Stop | Release
