"""The user's own code: `python` cost terms, and methods. It is found on this machine and never sent."""

import hashlib
import importlib
import importlib.util
import inspect
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from ..node.tracebacks import own_frames
from ..protocols.arrays import Array, Indices
from ..protocols.errors import InputError
from ..protocols.problems.custom import OnPart
from .fields import Fields, suggest

PARTS = ("value", "gradient", "hessian", "prox")

T = TypeVar("T")


class Recipe(ABC):
    """Makes an object anew in each process."""

    @abstractmethod
    def load(self) -> Any: ...


@dataclass(frozen=True)
class Reference(Recipe):
    """`module:name`, where the module lies beside the scenario or is installed."""

    text: str
    folder: Path

    def load(self) -> Any:
        module_name, _, name = self.text.partition(":")
        if not all(part.isidentifier() for part in [*module_name.split("."), name]):
            raise InputError(f"'{self.text}' is not of the form module:name")
        try:
            module = _import(module_name, self.folder)
        except (Exception, SystemExit) as error:
            raise InputError(f"cannot import '{module_name}': {_described(error)}") from None
        if not hasattr(module, name):
            known = [key for key in vars(module) if not key.startswith("_")]
            raise InputError(f"'{module_name}' has no '{name}'; {suggest(name, known)}")
        return getattr(module, name)

    def digest(self) -> str:
        """Changes with the name and with the module's file, so that a resumed run notices."""
        file = self.folder.joinpath(*self.text.partition(":")[0].split("."))
        file = file.with_name(f"{file.name}.py")
        return hashlib.sha256(
            self.text.encode() + (file.read_bytes() if file.is_file() else b"")
        ).hexdigest()[:12]


def _described(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}\n{own_frames(error)}".rstrip()


def _import(name: str, folder: Path) -> ModuleType:
    file = folder.joinpath(*name.split(".")).with_suffix(".py")
    # The folder is on the path only while the module loads, so that it can import its neighbours.
    sys.path.insert(0, str(folder))
    try:
        if not file.is_file():
            return importlib.import_module(name)
        # Two scenarios may each have a costs.py, and a file may change between two loads.
        unique = f"{file.stem}_{hashlib.sha256(bytes(file) + file.read_bytes()).hexdigest()[:12]}"
        if unique not in sys.modules:
            spec = importlib.util.spec_from_file_location(unique, file)
            assert spec is not None
            assert spec.loader is not None
            sys.modules[unique] = module = importlib.util.module_from_spec(spec)
            try:
                spec.loader.exec_module(module)
            except BaseException:
                del sys.modules[unique]
                raise
        return sys.modules[unique]
    finally:
        sys.path.remove(str(folder))


@dataclass(frozen=True)
class Functions:
    value: Callable[..., Any] | None = None
    gradient: Callable[..., Any] | None = None
    hessian: Callable[..., Any] | None = None
    prox: Callable[..., Any] | None = None


class _Pair:
    """A function that returns the value and the gradient together."""

    hessian = None

    def __init__(self, function: Callable[[Array], Any]) -> None:
        self._function = function

    def value(self, x: Array) -> Any:
        return self._both(x)[0]

    def gradient(self, x: Array) -> Any:
        return self._both(x)[1]

    def _both(self, x: Array) -> Any:
        result = self._function(x)
        if not (isinstance(result, tuple | list) and len(result) == 2):
            raise TypeError("a cost function must return a pair: (value, gradient)")
        return result


def as_term(given: Any) -> Any:
    """An object with `value` and `gradient`, or with `prox`."""
    if inspect.isclass(given):
        try:
            given = given()
        except Exception as error:
            raise InputError(f"cannot make a {given.__name__}(): {_described(error)}") from None
    has = {part for part in PARTS if callable(getattr(given, part, None))}
    if has >= {"value", "gradient"} or "prox" in has:
        return given
    if not has and callable(given):
        return _Pair(given)
    raise InputError("it needs value(x) and gradient(x), or prox(v, t), or must return (value, gradient)")


@dataclass(frozen=True)
class _Restricted(Recipe):
    source: Any
    places: Indices

    def load(self) -> OnPart:
        return OnPart(as_term(_loaded(self.source)), self.places)


def _loaded(source: Any) -> Any:
    return source.load() if isinstance(source, Recipe) else source


class Library:
    """The code that a scenario names. `recipes` is what another process needs to get the same."""

    def __init__(self) -> None:
        self.objects: dict[str, Any] = {}
        self.recipes: dict[str, tuple[Any, bool]] = {}
        self._made: dict[str, Any] = {}

    def once(self, entry: Fields, make: Callable[[], T]) -> T:
        """A live network reads its tables again after each change, and their code stays as it is."""
        if entry.where not in self._made:
            self._made[entry.where] = make()
        made: T = self._made[entry.where]
        return made

    def add(self, key: str, source: Any, is_term: bool) -> Any:
        given = _loaded(source)
        self.objects[key] = as_term(given) if is_term else given
        self.recipes[key] = (source, is_term)
        return self.objects[key]

    def keep(self, key: str, made: Any, source: Any) -> None:
        """As `add`, for an object that has been made already."""
        self.objects[key], self.recipes[key] = made, (source, False)

    def restrict(self, key: str, places: Indices | None) -> str:
        """Make a term apply to a part of x. Its new key says which, so that a resumed run notices."""
        if places is None:
            return key
        made, source = OnPart(self.objects.pop(key), places), _Restricted(self.recipes.pop(key)[0], places)
        key += f" on part {hashlib.sha256(places.astype('<i8').tobytes()).hexdigest()[:8]}"
        self.keep(key, made, source)
        return key

    def read_term(self, entry: Fields) -> tuple[str, bool]:
        """The key of a `python` term, and whether the term is smooth."""
        parts = {part: entry.raw(part) for part in PARTS if part in entry}
        for part, function in parts.items():
            if not callable(function):
                entry.fail(part, 'expected a function; in a file, use ref = "module:name"')
        source = Functions(**parts) if parts and "ref" not in entry else entry.raw("ref")
        if isinstance(source, str):
            source = Reference(source, entry.folder.resolve())
        key = f"its python term {len(self.objects) + 1}"
        with entry.blame("" if parts else "ref"):
            if isinstance(source, Reference):
                source.load()
                key += f" ({source.digest()})"
            term = self.add(key, source, is_term=True)
        return key, all(callable(getattr(term, part, None)) for part in ("value", "gradient"))
