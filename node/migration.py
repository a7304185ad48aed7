"""State files of earlier releases, brought up to date as they are read."""

from typing import Any

from msgspec import structs

from ..protocols.agent.memory import Memory
from ..protocols.problems.sharing import Sharing
from ..protocols.wire import codec

_BRIEF, _PROBLEM = 3, 1


def memory(saved: Memory) -> Memory:
    """The method's state is laid out as before, behind the wire protocol's version of that time."""
    if saved.state is None:
        return saved
    return structs.replace(saved, state=bytes([codec.VERSION]) + saved.state[1:])


def assignment(fields: list[Any]) -> list[Any] | None:
    """Of format 1. None for a block of Q, as only the coordinator knows who else holds its variables."""
    terms, region, start, rows, coupling = fields[_BRIEF][_PROBLEM]
    if rows is not None:
        return None
    kind, sharing = ("consensus", Sharing.total()) if coupling is None else ("coupled", Sharing.none())
    fields[_BRIEF][_PROBLEM] = [kind, terms, region, start, sharing, coupling]
    return fields
