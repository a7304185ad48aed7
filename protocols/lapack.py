"""SciPy's LAPACK routines, and the few factorizations that we build on them.

Importing `scipy.linalg` takes as long as importing NumPy, nearly all of it for parts that an agent never
uses. So its compiled module is loaded alone, where it lies as we expect it.
"""

import contextlib
import importlib.machinery
import importlib.util
import sys
from typing import Any

import numpy as np

from .arrays import Array, Indices

_COMPILED = "scipy.linalg._flapack"


def _load() -> Any:
    scipy = None if "scipy.linalg" in sys.modules else importlib.util.find_spec("scipy")
    folders = [f"{folder}/linalg" for folder in (scipy and scipy.submodule_search_locations) or ()]
    spec = importlib.machinery.PathFinder.find_spec(_COMPILED, folders)
    if spec and spec.loader:
        with contextlib.suppress(ImportError):
            spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
            # SciPy then imports it in its own way, if it is needed whole after all.
            sys.modules.pop(_COMPILED, None)
            return module
    return importlib.import_module("scipy.linalg.lapack")


lapack = _load()


def cholesky(matrix: Array) -> Array:
    """The factor in the upper triangle. Raises LinAlgError unless the matrix is positive definite."""
    factor, failed = lapack.dpotrf(matrix, clean=0) if len(matrix) else (matrix, 0)
    if failed:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return np.asarray(factor)


def solve_factored(factor: Array, rhs: Array) -> Array:
    return np.asarray(lapack.dpotrs(factor, rhs)[0]) if rhs.size else np.zeros(rhs.shape)


def pivoted_diagonal(matrix: Array) -> tuple[Array, Indices]:
    """Of the QR factorization with pivoting: R's diagonal, and the order of the columns."""
    if not matrix.size:
        return np.zeros(0), np.arange(matrix.shape[1])
    room = int(lapack.dgeqp3(matrix, lwork=-1)[-2][0])
    packed, order, *_ = lapack.dgeqp3(matrix, lwork=room)
    return packed.diagonal(), order - 1
