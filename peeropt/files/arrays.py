"""Matrices and vectors, from NumPy, SciPy, Matrix Market and CSV files."""

import inspect
import io
import math
import re
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ..protocols.errors import InputError
from .notation import CELL_BREAK, whole_cell
from .sheet import Sheet, read_sheet
from .text import open_binary, read_text

MAX_ENTRIES = 50_000_000
# A sparse file can claim any shape in one line, and each row then costs memory. No vector is longer
# than the first. Only a block's Q has more variables than the second, and it stores its diagonal.
_LONGEST_VECTOR, _LONGEST_EMPTY_SIDE = 10_000_000, 1_000_000

_COMPRESSED = (".gz", ".bz2", ".xz", ".zst", ".zip")
_WHOLE = re.compile(whole_cell(r"-?\d+"))
_MTX_REAL = r"-?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|inf|infinity|nan)"


def read_array(path: Path, warn: Callable[[str], None] = lambda _: None) -> NDArray[np.float64]:
    """The file's array as dense float64, in its stored shape. It may hold inf and nan."""
    stored = _read_csv(path, warn) if _suffix(path) == ".csv" else read_matrix(path)
    with np.errstate(all="ignore"):
        return np.asarray(densify(stored, path) if hasattr(stored, "toarray") else stored, np.float64, "C")


def densify(matrix: Any, name: Path | str) -> Any:
    _check_size(name, matrix.shape)
    return matrix.toarray()


def read_matrix(path: Path) -> Any:
    """The file's array as it is stored, dense or sparse."""
    suffix = _suffix(path)
    if suffix not in _READERS:
        raise InputError(f"{path}: unknown type of file. Save the array as one of {', '.join(_READERS)}.")
    try:
        with np.errstate(all="ignore"):
            return _READERS[suffix](path)
    except InputError:
        raise
    except Exception as error:
        # NumPy, SciPy, zipfile and zlib report damage through a dozen unrelated exception types.
        cause = str(error).partition("\n")[0][:200] or type(error).__name__
        raise InputError(f"{path}: not a valid {suffix} file ({cause}). Save it again.") from error


def _suffix(path: Path) -> str:
    """A text file's own, if it is compressed."""
    suffix, inner = path.suffix.lower(), Path(path.stem).suffix.lower()
    return inner if suffix in _COMPRESSED and inner in (".csv", ".mtx") else suffix


def _read_npy(path: Path) -> Any:
    with open_binary(path) as stream:
        _check_header(path, stream)
        stream.seek(0)
        return np.load(stream, allow_pickle=False)


def _read_npz(path: Path) -> Any:
    with open_binary(path) as stream, zipfile.ZipFile(stream) as archive:
        names = archive.namelist()
        is_sparse = {"format.npy", "shape.npy", "data.npy"} <= set(names)
        if not is_sparse and len(names) != 1:
            raise InputError(f"{path}: holds {len(names)} arrays. Save exactly one in each file.")
        stored = {}
        for name in names:
            with archive.open(name) as member:
                stored[name] = _check_header(path, member, is_tag=is_sparse and name == "format.npy")
        if not is_sparse:
            with archive.open(names[0]) as member:
                return np.load(member, allow_pickle=False)
        with archive.open("shape.npy") as member:
            _check_sides(path, np.load(member, allow_pickle=False).tolist(), stored["data.npy"])

    from scipy import sparse

    matrix = sparse.load_npz(path)
    if hasattr(matrix, "check_format"):
        # toarray() trusts the indices, and would write out of bounds for a damaged file.
        matrix.check_format(full_check=True)
    return matrix


def _read_mtx(path: Path) -> Any:
    from scipy.io import mminfo, mmread

    text = read_text(path).rstrip() + "\n"
    data = text.encode()
    rows, columns, entries, layout, field, symmetry = mminfo(io.BytesIO(data))
    if field == "complex":
        raise InputError(f"{path}: holds complex numbers. Save real ones.")
    _check_size(path, (entries,))
    _check_sides(path, (rows, columns), entries)
    if symmetry != "general" and rows != columns:
        raise ValueError(f"a {symmetry} matrix must be square")
    if rows * columns == 0:
        return np.zeros((rows, columns))
    count = _count_mtx_entries(path, text, layout, field)
    if layout == "array" and symmetry != "general":
        entries = rows * (rows - 1 if symmetry == "skew-symmetric" else rows + 1) // 2
    if count != entries:
        raise ValueError(f"its size line calls for {entries} entries, but {count} follow")
    # New SciPy warns unless it is told which sparse type to return, and 1.14 cannot be told.
    options = {"spmatrix": False} if "spmatrix" in inspect.signature(mmread).parameters else {}
    matrix = mmread(io.BytesIO(data), **options)
    if layout == "array":
        return matrix
    if symmetry != "general" and matrix.tocsr().nnz != matrix.nnz:
        raise ValueError(f"a {symmetry} matrix must list each entry once, in one triangle")
    return matrix


def _count_mtx_entries(path: Path, text: str, layout: str, field: str) -> int:
    """Check each entry too, since SciPy stops at the first odd character and so reads 1,5 as 1."""
    parts = [r"\d+", r"\d+"] if layout == "coordinate" else []
    if field != "pattern":
        parts.append(r"-?\d+" if "integer" in field else _MTX_REAL)
    entry = re.compile(r"\s+".join(parts), re.I | re.A)
    lines = enumerate((match[0].strip() for match in re.finditer(r".*\n", text)), 1)
    content = ((number, line) for number, line in lines if line and not line.startswith("%"))
    next(content)  # The size line.
    count = 0
    for number, line in content:
        if not entry.fullmatch(line):
            raise InputError(
                f"{path}, line {number}: {line[:40]!r} is not an entry of this {layout} {field} matrix. "
                "Write one entry a line, with a point as the decimal mark."
            )
        count += 1
    return count


def _read_csv(path: Path, warn: Callable[[str], None] = lambda _: None) -> Any:
    sheet = read_sheet(path, mixed_header=False)
    _check_size(path, (len(sheet.lines), len(sheet.columns)))
    if _starts_like_pandas(sheet):
        shown = ",".join([*map(str, range(len(sheet.columns))[:3]), *["..."] * (len(sheet.columns) > 3)])
        warn(
            f"the first row of {path.name}, {shown} on line {sheet.first_line}, was read as numbers, but "
            "looks like the header that pandas writes. If it is, save with header=False; if not, write 0.0."
        )
    return sheet.numbers(range(len(sheet.columns)), finite=False)


def _starts_like_pandas(sheet: Sheet) -> bool:
    """A lone 0 is a common first entry, so it counts only above cells that all have decimals."""
    width = len(sheet.columns)
    if sheet.header is not None or len(sheet.lines) < 2:
        return False
    if not all(sheet.text(column).startswith(f"{column}{CELL_BREAK}") for column in range(width)):
        return False
    return width > 1 or not _WHOLE.search(sheet.text(0), 2)


def _check_header(path: Path, stream: IO[bytes], *, is_tag: bool = False) -> int:
    """Count a .npy stream's entries before any is allocated. A tag is a sparse format's name, such as csr."""
    version = npy.read_magic(stream)
    read_header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.kind not in ("SU" if is_tag else "biuf") or (is_tag and (shape or dtype.itemsize > 64)):
        raise InputError(f"{path}: holds {dtype.name} data. Save real numbers, such as float64.")
    _check_size(path, shape)
    return math.prod(shape)


def _check_sides(path: Path, shape: Sequence[int], stored: int) -> None:
    if max(shape) > MAX_ENTRIES:
        _check_size(path, shape)
    is_vector = math.prod(shape) == max(shape)
    if max(shape) > max(stored, longest := _LONGEST_VECTOR if is_vector else _LONGEST_EMPTY_SIDE):
        raise InputError(
            f"{path}: its shape is {' × '.join(f'{side:,}' for side in shape)}, but it stores only "
            f"{stored:,} entries. A side may exceed their number only up to the limit of {longest:,}."
        )


def _check_size(path: Path | str, shape: Sequence[int]) -> None:
    if max([math.prod(shape), *shape]) > MAX_ENTRIES:
        raise InputError(
            f"{path}: {' × '.join(f'{side:,}' for side in shape)} entries is over the limit of "
            f"{MAX_ENTRIES:,}, zeros included. Use a smaller array."
        )


_READERS: dict[str, Callable[[Path], Any]] = {
    ".npy": _read_npy,
    ".npz": _read_npz,
    ".mtx": _read_mtx,
    ".csv": _read_csv,
}
