"""Key folders: one for each party, holding its own secret and everyone's public keys."""

import contextlib
import hashlib
import json
import os
import shutil
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from urllib.parse import quote

import zmq
from zmq.utils import z85

from ..files.text import read_text
from ..protocols.errors import InputError
from ..protocols.wire.access import Keys

FORMAT = 1
COORDINATOR = "coordinator"
_LONGEST_FILE_NAME = 255
"""In bytes, on nearly every file system."""


def folder_name(name: str) -> str:
    """The agent's name itself, unless that could not name a folder."""
    safe = "".join(quote(letter, safe="") if letter in '/\\:*?"<>|%' else letter for letter in name)
    safe = "%2E" + safe[1:] if safe.startswith(".") else safe
    try:
        os.fsencode(safe)
    except UnicodeEncodeError:
        safe = quote(safe, safe="% ")
    if len(encoded := os.fsencode(safe)) <= _LONGEST_FILE_NAME:
        return safe
    # A name's own % is quoted, so this ending is no other agent's whole name.
    ending = f"%~{hashlib.sha256(name.encode()).hexdigest()[:16]}"
    return encoded[: _LONGEST_FILE_NAME - len(ending)].decode(sys.getfilesystemencoding(), "ignore") + ending


def generate(names: Sequence[str]) -> tuple[Keys, dict[str, Keys]]:
    """The coordinator's keys, and each agent's."""
    own, *pairs = ([z85.decode(key) for key in zmq.curve_keypair()] for _ in range(len(names) + 1))
    agents = {name: public for name, (public, _) in zip(names, pairs, strict=True)}
    nodes = {
        name: Keys(secret, public, own[0], agents)
        for name, (public, secret) in zip(names, pairs, strict=True)
    }
    return Keys(own[1], own[0], own[0], agents), nodes


def write_keys(names: Sequence[str], out: Path, folder_of: Callable[[str], str] = folder_name) -> None:
    folders = [COORDINATOR, *map(folder_of, names)]
    if len({folder.casefold() for folder in folders}) < len(folders):
        raise InputError(
            f"with keys, the agents' names must differ by more than case, and none may be '{COORDINATOR}'"
        )
    if taken := [folder for folder in folders if os.path.lexists(out / folder)]:
        raise InputError(
            f"{out / taken[0]} exists already, and keys are never overwritten. Choose another folder."
        )
    coordinator, nodes = generate(names)
    agents = {name: key.hex() for name, key in coordinator.agents.items()}
    public = json.dumps({"format": FORMAT, COORDINATOR: coordinator.public.hex(), "agents": agents}, indent=1)
    try:
        # Half a set of keys is of no use, and would stand in the way of the next attempt.
        with contextlib.ExitStack() as undo:
            for folder, keys in zip(folders, [coordinator, *nodes.values()], strict=True):
                (out / folder).mkdir(parents=True)
                undo.callback(shutil.rmtree, out / folder, ignore_errors=True)
                (out / folder / "public.json").write_text(public + "\n")
                with open(
                    out / folder / "secret.json", "x", opener=lambda path, flags: os.open(path, flags, 0o600)
                ) as file:
                    file.write(json.dumps({"format": FORMAT, "secret": keys.secret.hex()}) + "\n")
            undo.pop_all()
    except OSError as error:
        raise InputError(f"cannot write keys in {out}: {error.strerror}") from None


def read_keys(folder: Path, name: str | None) -> Keys:
    """The keys of an agent, or with no name the coordinator's. `folder` is that party's, or holds it."""
    inner = folder / (COORDINATOR if name is None else folder_name(name))
    folder = inner if inner.is_dir() and not (folder / "secret.json").exists() else folder
    texts = [read_text(folder / file) for file in ("secret.json", "public.json")]
    try:
        secrets, publics = map(json.loads, texts)
        if max(secrets["format"], publics["format"]) > FORMAT:
            raise ValueError("they are of a newer format")
        secret, coordinator = _key(secrets["secret"]), _key(publics[COORDINATOR])
        agents = {agent: _key(key) for agent, key in publics["agents"].items()}
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{folder} does not hold valid keys ({error}). Make them with `peeropt keys`."
        ) from None
    public = z85.decode(zmq.curve_public(z85.encode(secret)))
    if public != (coordinator if name is None else agents.get(name)):
        owners = {key: f"agent '{agent}'" for agent, key in agents.items()} | {coordinator: "the coordinator"}
        wanted = "the coordinator" if name is None else f"agent '{name}'"
        raise InputError(
            f"wrong key: {folder} holds that of {owners.get(public, 'someone else')}, not of {wanted}"
        )
    return Keys(secret, public, coordinator, agents)


def _key(text: str) -> bytes:
    key = bytes.fromhex(text)
    if len(key) != 32:
        raise ValueError("a key has the wrong length")
    return key
