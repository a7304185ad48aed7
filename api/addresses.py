"""Addresses as users write them, turned into ZeroMQ endpoints."""

import ipaddress
import socket
from urllib.parse import urlsplit

from .protocols.errors import InputError


def endpoint(address: str, flag: str, *, listening: bool, insecure: bool = False) -> str:
    """`HOST:PORT`, with or without `tcp://`, as an endpoint with a numeric host.

    ZeroMQ would retry a name that does not resolve for ever, and in silence.
    """
    try:
        parts = urlsplit(address if "://" in address else f"tcp://{address}")
        host = parts.hostname
        port = 0 if parts.netloc.endswith(":*") else parts.port
    except ValueError:
        host = port = None
    if not host or parts.scheme != "tcp" or parts.path or not (port or listening):
        raise InputError(f"{flag}: '{address}' is not an address such as 127.0.0.1:5555")
    number = resolve("0.0.0.0" if host == "*" else host, flag)
    if listening and not insecure and not ipaddress.ip_address(number.strip("[]")).is_loopback:
        raise InputError(
            f"{flag}: {address} can be reached from other machines, and links are not encrypted. "
            "On a network that you trust, pass --insecure."
        )
    return f"tcp://{number}:{port or 0}"


def resolve(host: str, flag: str) -> str:
    try:
        found = socket.getaddrinfo(host.strip("[]"), None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise InputError(f"{flag}: cannot resolve the host name '{host}'") from None
    family, *_, (number, *_) = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return f"[{number}]" if family == socket.AF_INET6 else str(number)


def advertised_host(bound: str, advertise: str | None) -> str:
    host = bound.removeprefix("tcp://").rpartition(":")[0]
    if advertise is not None:
        return resolve(advertise, "--advertise")
    if host in ("0.0.0.0", "[::]"):
        raise InputError(
            "--bind names every interface, so --advertise must say where neighbours find this node"
        )
    return host
