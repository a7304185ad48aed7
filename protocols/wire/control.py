"""What a node and the coordinator say to each other. None of it is an iterate in transit."""

from msgspec import Struct, field

from ..agent.trace import Trace
from ..live.seats import Seats
from ..setup.brief import Brief, Spans
from ..setup.model import Sample
from .messages import Verdict
from .results import AgentReport, Figures, Progress

OUTBOUND_ONLY = ""
"""The address of a node that listens nowhere."""


def unreachable_pair(first: str, second: str) -> str:
    return (
        f"agents '{first}' and '{second}' are neighbours, but both are outbound-only, so neither can dial "
        "the other. Put a reachable agent between them. It needs no data: add an [[agents]] entry with only "
        'a name, and link the others to it in graph.edges, or list it first and set graph.shape = "star"'
    )


class Agreement(Struct, frozen=True, array_like=True):
    """What sites with tables of data must have in common."""

    intercept: bool | None = None
    columns: list[str] | None = None
    classes: tuple[float | str, ...] = ()
    shared_columns: dict[str, list[str]] = field(default_factory=dict)
    """In a partitioned problem: the columns of tables that are fitted by shared variables, by their names."""
    levels: dict[str, list[str]] = field(default_factory=dict)
    """Of each categorical column, in order, by its name in small letters."""
    positive: float | str | None = None


class Profile(Struct, frozen=True, array_like=True):
    """All that the coordinator learns of a node's own agent file."""

    size: int = 0
    """The number of variables, or 0 if the file does not say."""
    least_size: int = 0
    agreement: Agreement = field(default_factory=Agreement)
    columns_are_chosen: bool = False
    resources: int = 0
    """The rows of `uses`."""
    features: int = 0
    """What it demands of a method."""
    shared: dict[str, int] | None = None
    """In a partitioned problem: the shared names and their lengths. The sizes above are then 0."""
    samples: list[Sample] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class _Control(Struct, frozen=True, tag=True, array_like=True):
    pass


class Hello(_Control, frozen=True):
    pid: int
    host: str | None
    """Where neighbours find the node. None: where the coordinator sees it."""
    port: int
    """0 if it listens nowhere."""
    profile: Profile | None
    run: int
    """The unfinished run that it belongs to, or 0. A restarted coordinator takes it over."""
    scenario: str
    is_running: bool
    is_live: bool = False
    """Whether it solves one sample after another."""


class Telemetry(_Control, frozen=True):
    progress: Progress
    trace: Trace | None = None


class Finished(_Control, frozen=True):
    report: AgentReport
    trace: Trace | None = None
    shared: Spans = field(default_factory=dict)
    """Where the shared variables lie in the report's x."""


class Waiting(_Control, frozen=True):
    names: list[str]
    run: int
    """The run that has begun, or 0."""


class Refusal(_Control, frozen=True):
    """Its layout is the same in every version, so that a node of another one can be told why."""

    reason: str


class Assignment(_Control, frozen=True):
    run: int
    scenario: str
    """A digest of the coordinator's scenario and settings."""
    brief: Brief
    agreement: Agreement
    addresses: dict[str, str]
    is_late: bool
    """Whether the other agents may have begun without this process."""
    resumes: bool
    seats: Seats = ()


class Present(_Control, frozen=True):
    """The coordinator is there. If it does not know the node, it wants a hello."""

    knows_you: bool


class Moved(_Control, frozen=True):
    addresses: dict[str, str]


class Gone(_Control, frozen=True):
    name: str
    cause: str


class Stop(_Control, frozen=True):
    verdict: Verdict
    epoch: int = 0
    """A checked verdict holds only for this epoch."""


class Release(_Control, frozen=True):
    """The result is complete, so nobody needs this node any more."""


class Call(_Control, frozen=True):
    """A `Network` begins a sample."""

    sample: int
    brief: Brief | None
    """None if it is the same as before."""
    absent: list[str]
    seconds: float
    has_new_start: bool


class Solved(_Control, frozen=True):
    sample: int
    report: AgentReport


class Samples(_Control, frozen=True):
    """A live node's telemetry: the samples since the last, and its seats if they may be news."""

    figures: list[Figures] = []
    seats: Seats = ()


class Seating(_Control, frozen=True):
    seats: Seats


class Farewell(_Control, frozen=True):
    """A `Node` leaves, with its last sample if it has had any."""

    sample: int
    report: AgentReport | None
    present: list[str]
    shared: Spans


Upward = Hello | Telemetry | Finished | Solved | Samples | Farewell
Downward = Waiting | Refusal | Assignment | Present | Moved | Gone | Stop | Release | Call | Seating


class FromNode(Struct, frozen=True, array_like=True):
    name: str
    instance: int
    """Tells two processes with one name apart."""
    body: Upward


class FromCoordinator(Struct, frozen=True, array_like=True):
    body: Downward
