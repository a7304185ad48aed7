"""Unpacks a compressed text file, which is known by its first bytes."""

import io
from pathlib import Path
from typing import Any

from ..protocols.errors import InputError

_ZIP, _GZIP, _XZ, _ZSTANDARD = b"PK\3\4", b"\x1f\x8b", b"\xfd7zXZ\0", b"\x28\xb5\x2f\xfd"
# Its first three bytes are letters that a header could begin with, so the mark of its first block counts too.
_BZIP2 = tuple(b"BZh%d1AY&SY" % level for level in range(1, 10))
_CHUNK = 1 << 22


def unpacked(path: Path, data: bytes, most: int) -> bytes:
    """`data` itself if it is not compressed. No more than `most` bytes are ever unpacked."""
    if not data.startswith((_ZIP, _GZIP, _XZ, _ZSTANDARD, *_BZIP2)):
        return data
    content = io.BytesIO()
    try:
        with _open(path, data) as stream:
            while content.tell() <= most and (chunk := stream.read(_CHUNK)):
                content.write(chunk)
    except InputError:
        raise
    except Exception as error:
        # Each decompressor reports damage through exception types of its own.
        cause = str(error).partition("\n")[0][:200] or type(error).__name__
        raise InputError(f"{path}: cannot be unpacked ({cause}). Compress it again.") from error
    if content.tell() > most:
        raise InputError(f"{path}: it unpacks to more than the limit of {most:,} bytes. Split the data.")
    return content.getvalue()


def _open(path: Path, data: bytes) -> Any:
    import bz2
    import gzip
    import lzma
    import zipfile

    source = io.BytesIO(data)
    if data.startswith(_GZIP):
        return gzip.open(source)
    if data.startswith(_XZ):
        return lzma.open(source)
    if data.startswith(_BZIP2):
        return bz2.open(source)
    if data.startswith(_ZSTANDARD):
        return import_arrow(path).input_stream(source, "zstd")
    archive = zipfile.ZipFile(source)
    # The Finder adds a folder of its own to every archive.
    names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX/" not in name]
    if len(names) != 1:
        raise InputError(f"{path}: the archive holds {len(names)} files. Pack exactly one.")
    return archive.open(names[0])


def import_arrow(path: Path) -> Any:
    try:
        import pyarrow
    except ImportError:
        raise InputError(f"{path}: reading it needs PyArrow. Install peeropt[parquet].") from None
    return pyarrow
