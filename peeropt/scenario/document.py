"""A TOML file, as people save it."""

import tomllib
from pathlib import Path
from typing import Any

from ..files.text import read_text
from ..protocols.errors import InputError
from .fields import Fields

FORMAT = 3
"""Of scenarios and of agents' own files."""


def require_known_format(document: Fields, what: str) -> None:
    if document.whole("format", FORMAT) > FORMAT:
        document.fail("format", f"this release reads {what} up to format {FORMAT}; upgrade peeropt")


def read_document(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: its lists or tables are nested too deeply") from None
