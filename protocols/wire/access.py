"""Who may connect: a party's keys, and its answers to ZeroMQ's authentication requests (ZAP)."""

import sys
from collections.abc import Collection
from dataclasses import dataclass, field

ZAP_ENDPOINT = "inproc://zeromq.zap.01"


def event_of(frames: list[bytes]) -> int:
    """The event in a socket monitor's message. pyzmq's own reader would import asyncio at every start."""
    return int.from_bytes(frames[0][:2], sys.byteorder)


@dataclass(frozen=True)
class Keys:
    """Raw 32-byte CURVE keys."""

    secret: bytes = field(repr=False)
    public: bytes
    coordinator: bytes
    agents: dict[str, bytes]


class Authenticator:
    def __init__(self, keys: Keys, names: Collection[str]) -> None:
        self._keys = keys.agents
        self._allowed: dict[bytes, str] = {}
        self.refused = 0
        self.admit(names)

    def admit(self, names: Collection[str]) -> None:
        self._allowed |= {self._keys[name]: name for name in names if name in self._keys}

    def answer(self, request: list[bytes]) -> list[bytes]:
        """An admitted peer's frames carry its key as their User-Id."""
        version, number, _, _, _, mechanism, *credentials = request
        if mechanism == b"CURVE" and credentials[0] in self._allowed:
            return [version, number, b"200", b"OK", credentials[0].hex().encode(), b""]
        self.refused += 1
        return [version, number, b"400", b"key not allowed", b"", b""]

    def name_of(self, user_id: str) -> str | None:
        return self._allowed.get(bytes.fromhex(user_id))
