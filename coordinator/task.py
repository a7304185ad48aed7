"""What a coordinator is given by whoever starts it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from ..protocols.methods.base import Plan
from ..protocols.wire import control
from ..protocols.wire.messages import Verdict

if TYPE_CHECKING:
    from .recorder import Recorder


class Exit(NamedTuple):
    """A node's process has ended."""

    name: str
    pid: int
    cause: str
    will_restart: bool


@dataclass(frozen=True, kw_only=True)
class Task:
    plan: Plan
    """As far as it can be made before the nodes have said what they bring."""
    finish_plan: Callable[[Mapping[str, control.Profile]], tuple[Plan, control.Agreement]]
    digest: str
    """Of the scenario and its settings. Only a run with the same one is taken over."""
    resumes: bool
    wait_seconds: float
    events: Callable[[], Iterable[Exit | Verdict]]
    """Asked often. A verdict ends the run."""
    show: Callable[["Recorder"], None]
    """Called several times a second."""
