"""Which process speaks for each agent, and where its neighbours find it."""

import itertools
import math
from dataclasses import dataclass

from ..protocols.setup.brief import Brief
from ..protocols.wire import control
from .control_socket import Incoming

_MISSED_MESSAGES = 6
"""After so many, a node is taken to be dead, and another may have its name."""


@dataclass
class Contact:
    route: bytes
    instance: int
    address: str
    hello: control.Hello
    heard_at: float
    worked_at: float
    """When it last wrote from outside a long step."""
    probed_at: float = -math.inf
    is_connected: bool = True
    answered_at: float = -math.inf
    assigned_route: bytes | None = None
    is_late: bool = False


class Roster:
    def __init__(self, names: list[str], interval: float) -> None:
        """A live node writes once in every `interval`."""
        self._dead_seconds = _MISSED_MESSAGES * interval
        self.names = dict.fromkeys(names)
        self._missing = dict.fromkeys(names)
        self.contacts: dict[str, Contact] = {}
        self._rivals: dict[str, tuple[int, float]] = {}

    def missing(self, most: int) -> list[str]:
        return list(itertools.islice(self._missing, most))

    @property
    def is_complete(self) -> bool:
        return len(self.contacts) == len(self.names)

    def known(self, incoming: Incoming, now: float) -> Contact | None:
        contact = self.contacts.get(incoming.message.name)
        if contact is None or contact.instance != incoming.message.instance:
            return None
        contact.route, contact.heard_at = incoming.route, now
        return contact

    def admit(self, incoming: Incoming, hello: control.Hello, now: float) -> Contact | str | None:
        """The new contact, the reason for a refusal, or None while an earlier process may still be alive."""
        name, instance = incoming.message.name, incoming.message.instance
        if name not in self.names:
            return f"the scenario has no such agent (it has {', '.join(list(self.names)[:20])})"
        earlier = self.contacts.get(name)
        if earlier is not None and now < earlier.heard_at + self._dead_seconds:
            if self._rivals.get(name, (None,))[0] != instance:
                self._rivals[name] = (instance, now)
            if earlier.heard_at > self._rivals[name][1] + self._dead_seconds:
                return "another node has already joined under this name"
            return None
        address = f"{hello.host or incoming.host}:{hello.port}" if hello.port else control.OUTBOUND_ONLY
        contact = Contact(incoming.route, instance, address, hello, now, now)
        self.contacts[name] = contact
        self._missing.pop(name, None)
        return contact

    def addresses(self, brief: Brief) -> dict[str, str]:
        """Of the agent's neighbours, as far as they have joined."""
        others = brief.place.hears | brief.place.tells
        return {other: self.contacts[other].address for other in others if other in self.contacts}

    def introductions(self, brief: Brief) -> list[tuple[bytes, control.Moved]]:
        """What to send on which route, for a latecomer and its neighbours to find each other."""
        contact, addresses = self.contacts[brief.name], self.addresses(brief)
        news = control.Moved({brief.name: contact.address})
        return [
            *((self.contacts[other].route, news) for other in addresses),
            (contact.route, control.Moved(addresses)),
        ]

    def unreachable(self, brief: Brief) -> str | None:
        """If this agent listens nowhere: the reason why one of its links cannot be made, if any."""
        for other in brief.place.hears | brief.place.tells:
            if other in self.contacts and self.contacts[other].address == control.OUTBOUND_ONLY:
                return control.unreachable_pair(brief.name, other)
        return None

    def mark_exited(self, name: str, pid: int) -> None:
        """The process is known to have ended, so its successor need not wait."""
        if name in self.contacts and self.contacts[name].hello.pid == pid:
            self.contacts[name].heard_at -= self._dead_seconds
            self.contacts[name].instance = -1
