"""Reading back what a run folder holds. Anything wrong with a file is bad input that names it."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import msgspec

from ..protocols.errors import InputError
from .history import Row, from_csv
from .result import FORMAT

TELEMETRY = "telemetry.csv"
NETWORK = "network.json"

T = TypeVar("T")


class _Versioned(msgspec.Struct):
    format: int


def read_json(path: Path, kind: type[T]) -> T | None:
    """None if there is no such file."""

    def parse(data: bytes) -> T:
        if (version := msgspec.json.decode(data, type=_Versioned).format) > FORMAT:
            raise InputError(f"is of format {version}, and this release reads up to {FORMAT}")
        return msgspec.json.decode(data, type=kind)

    return read_with(path, parse)


def read_rows(path: Path) -> list[Row]:
    return read_with(path, from_csv) or []


def read_with(path: Path, parse: Callable[[bytes], T]) -> T | None:
    try:
        if path.exists() and not path.is_file():
            raise InputError("is not a file")
        return parse(path.read_bytes())
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path} {error}") from None
    except (ValueError, RecursionError, msgspec.MsgspecError):
        raise InputError(f"{path} is damaged") from None
