"""The hosts file: which machine runs which agents."""

import ipaddress
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..protocols.wire.control import unreachable_pair
from ..scenario.document import read_document
from ..scenario.fields import Fields, suggest

FORMAT = 3
FIRST_PORT = 7600

_FOLDER = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,62}")
_HOST_NAME = re.compile(r"([\w-]{1,63}\.)*[A-Za-z][\w-]{0,62}\.?", re.ASCII)


@dataclass(frozen=True)
class Host:
    name: str
    address: str | None
    """None if nobody dials it: it is outbound-only, or the only machine, where Compose's network serves."""
    agents: Sequence[str]
    has_coordinator: bool
    port: int = FIRST_PORT
    outbound_only: bool = False

    @property
    def is_ipv6(self) -> bool:
        return ":" in (self.address or "")

    @property
    def ports(self) -> range:
        return range(self.port, self.port + self.has_coordinator + len(self.agents))


def read_hosts(path: Path, names: Sequence[str], links: Iterable[tuple[str, str]]) -> list[Host]:
    document = Fields(read_document(path), f"{path}: ", path.parent)
    if document.whole("format", FORMAT) > FORMAT:
        document.fail("format", f"this release reads hosts files up to format {FORMAT}; upgrade peeropt")
    document.allow("format", "hosts")
    hosts: list[Host] = []
    homeless = dict.fromkeys(names)
    for entry in document.tables("hosts"):
        host = _host(entry)
        for agent in host.agents:
            if agent not in names:
                entry.fail("agents", f"the scenario has no agent '{agent}'; {suggest(agent, names)}")
            if agent not in homeless:
                entry.fail("agents", f"'{agent}' is listed twice")
            del homeless[agent]
        for other in hosts:
            if other.name.lower() == host.name.lower():
                entry.fail("name", f"two hosts are called '{host.name}'")
            if host.address and other.address == host.address and set(other.ports) & set(host.ports):
                entry.fail("port", f"'{other.name}' has the same address, and uses some of the same ports")
        hosts.append(host)
    if homeless:
        listed = ", ".join(f"'{name}'" for name in list(homeless)[:8])
        document.fail("hosts", f"no host runs {listed}{', ...' if len(homeless) > 8 else ''}")
    if sum(host.has_coordinator for host in hosts) != 1:
        document.fail("hosts", "exactly one host must have coordinator = true")
    hidden = {agent for host in hosts if host.outbound_only for agent in host.agents}
    for link in links:
        if hidden.issuperset(link):
            document.fail("hosts", unreachable_pair(*link))
    return hosts


def _host(entry: Fields) -> Host:
    entry.allow("name", "address", "agents", "coordinator", "port", "outbound_only")
    outbound_only = entry.flag("outbound_only", False)
    host = Host(
        entry.text("name"),
        None if outbound_only else _address(entry),
        entry.texts("agents") if "agents" in entry else [],
        entry.flag("coordinator", False),
        entry.whole("port", FIRST_PORT, least=1024),
        outbound_only,
    )
    if outbound_only and host.has_coordinator:
        entry.fail("outbound_only", "every node dials the coordinator, so its host must accept connections")
    if not _FOLDER.fullmatch(host.name):
        entry.fail("name", "names a folder, so use up to 63 letters and digits, with . _ or - between them")
    if not host.ports:
        entry.fail("", "this host runs nothing; give it agents, or coordinator = true")
    if host.ports[-1] > 65535:
        entry.fail("port", f"this host needs ports up to {host.ports[-1]}, and the last is 65535")
    return host


def _address(entry: Fields) -> str:
    """It is not looked up, since it need only resolve on the machines that take part."""
    address = entry.text("address")
    try:
        number = ipaddress.ip_address(address.removeprefix("[").removesuffix("]"))
    except ValueError:
        if not _HOST_NAME.fullmatch(address):
            entry.fail("address", f"'{address}' is not a host name or an IP address (a port goes in `port`)")
        address = address.lower()
        is_local = address.rstrip(".") == "localhost"
    else:
        address, is_local = str(number), number.is_loopback or number.is_unspecified
    if is_local:
        entry.fail("address", f"other machines and containers cannot reach this one at {address}")
    return address
