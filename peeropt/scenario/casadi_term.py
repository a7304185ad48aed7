"""A `casadi` cost term: a model as `casadi.nlpsol` takes it, with the bounds of its rows."""

import hashlib
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..protocols.arrays import Array
from ..protocols.problems.terms import Symbolic
from .casadi_model import CasadiProgram
from .code import Library, Recipe, Reference
from .fields import Fields
from .symbols import Parameters, read_parameters
from .variables import Variables

_SYMBOLS, _BOUNDS = ("x", "f", "g", "p"), ("lbg", "ubg")


@dataclass(frozen=True)
class _Referred(Recipe):
    reference: Reference

    def load(self) -> CasadiProgram:
        return _program(_table(self.reference, Fields({}, "", self.reference.folder)))


def read_casadi(
    entry: Fields, variables: Variables, parameters: Parameters, library: Library
) -> Callable[[float], Symbolic]:
    entry.allow("kind", "ref", "parameters", *_BOUNDS, *(() if "ref" in entry else _SYMBOLS))
    key, function, model = library.once(entry, lambda: _load(entry, library))
    model = model or entry
    variables.claim(function.numel_in(0), model, "x")
    parameters = read_parameters(entry) if "parameters" in entry else parameters
    numbers = np.hstack([np.zeros(0), *(parameters.values() if function.numel_in(1) else ())])
    if len(numbers) != function.numel_in(1):
        model.fail("p", f"it has {function.numel_in(1)} entries, but `parameters` has {len(numbers)} numbers")
    lower, upper = _bounds(entry, model, function.numel_out(1))
    return lambda share: Symbolic(key, share, True, numbers, lower, upper, variables.places)


def _load(entry: Fields, library: Library) -> tuple[str, Any, Fields | None]:
    """The model's key, its function, and the table that `ref` names, if any."""
    try:
        import casadi  # noqa: F401
    except ImportError:
        entry.fail("kind", "this needs CasADi: install peeropt[casadi]")
    source = entry.raw("ref") if "ref" in entry else None
    if isinstance(source, str):
        source = Reference(source, entry.folder.resolve())
    model = None if source is None else _table(source, entry)
    program = _program(model or entry)
    if isinstance(source, Reference):
        digest, recipe = source.digest(), _Referred(source)
    else:
        digest, recipe = hashlib.sha256(program.function.serialize().encode()).hexdigest()[:12], None
    key = f"its CasADi model {len(library.objects) + 1} ({digest})"
    library.keep(key, program, recipe or program)
    return key, program.function, model


def _table(source: Any, entry: Fields) -> Fields:
    """What `ref` names: the dict, or a function that returns it."""
    with entry.blame("ref"):
        given = source.load() if isinstance(source, Reference) else source
    if callable(given):
        try:
            given = given()
        except Exception as error:
            entry.fail("ref", f"calling it failed: {type(error).__name__}: {error}")
    if not isinstance(given, Mapping):
        entry.fail(
            "ref", f"expected a dict with x and f, as casadi.nlpsol takes, not a {type(given).__name__}"
        )
    model = Fields(given, f"{entry.where}ref: ", entry.folder)
    model.allow(*_SYMBOLS, *_BOUNDS)
    return model


def _program(model: Fields) -> CasadiProgram:
    import casadi

    kind = type(model.raw("x"))
    if kind not in (casadi.SX, casadi.MX):
        model.fail("x", 'expected CasADi symbols, SX or MX; in a file, use ref = "module:name"')
    if "f" not in model and "g" not in model:
        model.fail("f", "a model needs f, g or both")
    x, f, g, p = (_expression(model, key, kind) for key in _SYMBOLS)
    if not x.numel():
        model.fail("x", "it is empty")
    for key, symbols in (("x", x), ("p", p)):
        if not (symbols.is_valid_input() and symbols.is_dense()):
            model.fail(key, "must be plain symbols, joined by casadi.vertcat, and not an expression in them")
    if sum(symbol.numel() for symbol in casadi.symvar(casadi.vertcat(x, p))) != x.numel() + p.numel():
        model.fail("x", "a symbol comes twice in x and p")
    if "f" in model and f.numel() != 1:
        model.fail("f", f"must be one number, but it has {f.numel()} entries")
    try:
        function = casadi.Function("model", [x, p], [f if "f" in model else 0, g], {"allow_free": True})
    except RuntimeError as error:
        model.fail(
            "", "CasADi refuses it: " + re.sub(r"\S+\.cpp:\d+: ", "", str(error).splitlines()[-1])[:300]
        )
    if free := function.get_free():
        model.fail("", f"f or g depends on {', '.join(free[:8])}, which is in neither x nor p")
    return CasadiProgram(function)


def _expression(model: Fields, key: str, kind: Any) -> Any:
    """As a column. A list stands for its entries, one above the other."""
    import casadi

    given = model.raw(key, [])
    try:
        parts = [casadi.vec(kind(part)) for part in (given if isinstance(given, list | tuple) else [given])]
    except (NotImplementedError, RuntimeError, TypeError):
        model.fail(key, f"expected a CasADi expression of the same type as x, {kind.__name__}")
    return casadi.vertcat(*parts) if parts else kind(0, 1)


def _bounds(entry: Fields, model: Fields, rows: int) -> tuple[Array, Array]:
    """Those beside `ref` replace the model's own."""
    if rows and not any(key in table for key in _BOUNDS for table in (entry, model)):
        model.fail("g", "it has neither lbg nor ubg, so it would constrain nothing")
    sides = []
    for key, default in zip(_BOUNDS, (-np.inf, np.inf), strict=True):
        table = entry if key in entry else model
        side = table.vector(key, default, infinite=True, empty=True)
        if side.size not in (1, rows):
            table.fail(key, f"wrong shape: its length is {side.size}, but g has {rows} rows")
        sides.append(np.broadcast_to(side, rows).copy())
    lower, upper = sides
    if (empty := (lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
        model.fail("lbg", f"leaves no room below ubg at g[{empty.argmax()}]")
    return lower, upper
