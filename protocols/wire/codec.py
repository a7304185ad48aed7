"""The codec: typed structs as MessagePack, behind one byte that gives the protocol's version."""

import struct
from typing import Any, TypeVar

import msgpack
import msgspec
import numpy as np

from ..errors import VersionError, WireError
from ..matrices import is_sparse
from . import sparse, symmetric

VERSION = 3
_PREFIX = bytes([VERSION])
# A first byte above this is taken for noise, and not for a later release.
_MOST_VERSIONS = 32
_TYPES = {1: "<f8", 2: "<i8"}
_SHAPES = [struct.Struct("<" + "I" * dimensions) for dimensions in range(5)]
_SYMMETRIC, _SPARSE = 3, 4

T = TypeVar("T")


def encode(value: object) -> bytes:
    packed: bytes = msgpack.packb(value, default=_plain)
    return _PREFIX + packed


def decode(data: bytes, expected: type[T]) -> T:
    """The struct in `data`. Its arrays are read-only views."""
    if data[:1] != _PREFIX:
        raise VersionError(data[0], VERSION) if data and data[0] < _MOST_VERSIONS else WireError("no message")
    try:
        return msgspec.convert(msgpack.unpackb(memoryview(data)[1:], ext_hook=_array), expected)
    except (ValueError, TypeError, IndexError, struct.error, msgspec.MsgspecError) as error:
        raise WireError(f"malformed message: {error}") from error


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        if symmetric.is_worth_packing(value):
            return msgpack.ExtType(_SYMMETRIC, symmetric.pack(value))
        # The shape follows the numbers, so that they start on an aligned address.
        tail = _SHAPES[value.ndim].pack(*value.shape) + bytes([value.ndim])
        code = 1 if value.dtype.kind == "f" else 2
        return msgpack.ExtType(code, value.astype(_TYPES[code], copy=False).tobytes() + tail)
    if isinstance(value, msgspec.Struct):
        tag, fields = value.__struct_config__.tag, msgspec.structs.astuple(value)
        return fields if tag is None else (tag, *fields)
    if isinstance(value, np.generic):
        return value.item()
    if is_sparse(value):
        return msgpack.ExtType(_SPARSE, sparse.pack(value))
    raise TypeError(f"cannot encode a {type(value).__name__}")


def _array(code: int, data: bytes) -> Any:
    if code == _SPARSE:
        return sparse.unpack(data)
    if code == _SYMMETRIC:
        return symmetric.unpack(data)
    if code not in _TYPES:
        raise ValueError(f"unknown extension type {code}")
    layout = _SHAPES[data[-1]]
    end = len(data) - 1 - layout.size
    return np.frombuffer(data, _TYPES[code], end // 8).reshape(layout.unpack_from(data, end))
