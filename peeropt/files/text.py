"""Opens a user's file and decodes it, whichever editor saved it."""

import codecs
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ..protocols.errors import InputError
from .compression import unpacked

MAX_BYTES = 1 << 30

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
# Bytes that cp1252 leaves undefined, a word with no ASCII letter in it, or Shift JIS pairs.
_NOT_WESTERN = re.compile(rb"[\x81\x8d\x8f\x90\x9d]|[\xa1-\xff]{4}|(?:[\x82-\x9f][\x40-\xfc]){3}")


@contextmanager
def open_binary(path: Path) -> Iterator[BinaryIO]:
    """Open a regular file that is neither empty nor too large."""
    try:
        # Looking before opening matters: opening a pipe blocks until someone writes to it.
        status = path.stat()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Correct the path.") from None
    except (OSError, ValueError) as error:
        raise _unreadable(path, error) from None
    if not stat.S_ISREG(status.st_mode):
        kind = "folder" if stat.S_ISDIR(status.st_mode) else "pipe, socket or device"
        raise InputError(f"{path}: this is a {kind}. Give the path of a regular file.")
    if status.st_size == 0:
        raise InputError(f"{path}: the file is empty. Save or export it again.")
    if status.st_size > MAX_BYTES:
        raise InputError(f"{path}: {status.st_size:,} bytes is over the limit of 1 GiB. Split the data.")
    try:
        with path.open("rb") as stream:
            yield stream
    except OSError as error:
        raise _unreadable(path, error) from None


def read_text(path: Path, encoding: str | None = None) -> str:
    """The file's text, unpacked, without a byte-order mark and with every line end as a line feed."""
    with open_binary(path) as stream:
        text = _decode(path, unpacked(path, stream.read(), MAX_BYTES), encoding)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{path}, line {line}: the control character {control[0]!r} suggests a binary file. "
            "Save it as plain UTF-8 text (from a spreadsheet, as CSV)."
        )
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty. Save or export it again.")
    return text


def _decode(path: Path, data: bytes, given: str | None) -> str:
    """A byte-order mark outranks the encoding that is given."""
    encoding = _detect_encoding(data) if given is None or data.startswith(tuple(_MARKS)) else given
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = error.object[: error.start].decode(error.encoding, "replace").count("\n") + 1
    except (LookupError, ValueError):
        raise InputError(f"{path}: the `encoding` {given!r} is unknown. Use one such as cp1251.") from None
    if encoding == given:
        raise InputError(f"{path}, line {line}: this is not text in {given}. Correct `encoding`.")
    if encoding == "utf-8" and _looks_western(data):
        return data.decode("cp1252")
    raise InputError(
        f"{path}, line {line}: the file is binary, or its encoding is mixed or unknown. Save it as "
        "plain UTF-8 text (from a spreadsheet, as CSV), or name a data table's code page in `encoding`."
    )


def _detect_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # In UTF-16, every digit, separator and Latin letter has a zero byte on the same side.
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _looks_western(data: bytes) -> bool:
    """Nearly any bytes decode as cp1252, so rule out those that would come out garbled."""
    partly_utf8 = not data.decode("utf-8", "ignore").isascii()
    return not (partly_utf8 or _NOT_WESTERN.search(data))


def _unreadable(path: Path, error: Exception) -> InputError:
    cause = getattr(error, "strerror", None) or error
    return InputError(f"{path}: cannot be read ({cause}). Correct the path or its permissions.")
