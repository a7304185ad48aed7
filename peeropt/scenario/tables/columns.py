"""The order of the features, which the first table sets and the others are matched to."""

from dataclasses import dataclass

from ...files.table import fold
from ..fields import Fields
from .source import Origin


@dataclass(frozen=True)
class Header:
    source: str
    origin: Origin
    are_chosen: bool
    names: list[str]


class Order:
    """Of the tables that are fitted by the same unknowns."""

    def __init__(self) -> None:
        self._named: dict[tuple[str, ...], Header] = {}
        """The first table with each set of names."""
        self._unnamed: Header | None = None

    @property
    def first(self) -> Header | None:
        """The one whose names the result has."""
        return next(iter(self._named.values()), self._unnamed)

    def align(self, header: Header, entry: Fields) -> list[str]:
        """Its names in the order of x. Tables with the same names go by name, and others by position."""
        first = self.first
        if header.origin == "array":
            self._unnamed = self._unnamed or header
        else:
            known = self._named.setdefault(tuple(sorted(map(fold, header.names))), header)
            self._require_alike_files(header, entry)
            if known is first or (known is not header and not header.are_chosen):
                own = {fold(name): name for name in header.names} | {name: name for name in header.names}
                return [own.get(name) or own[fold(name)] for name in known.names]
        if first is not None and _is_doubtful(first, header):
            entry.warn(
                "data",
                f"its columns ({_listed(header)}) are matched by position to those of the first table "
                f"({_listed(first)}). Give them the same names to match them by name.",
            )
        return header.names

    def _require_alike_files(self, header: Header, entry: Fields) -> None:
        other = next((other for other in self._named.values() if other.origin == "file"), header)
        odd = sorted({*map(fold, other.names)} ^ {*map(fold, header.names)})
        if odd and header.origin == "file" and not header.are_chosen:
            entry.fail(
                "data",
                f"{header.source} and {other.source} have different columns "
                f"({', '.join(map(repr, odd[:6]))}). List the spare ones in `exclude`, "
                "or give `features` to say which to use, in order.",
            )


def _is_doubtful(first: Header, header: Header) -> bool:
    """`features` in a file is a choice of order, unless it moves a name that both tables have."""
    if "frame" in (first.origin, header.origin):
        return True
    places = {fold(name): place for place, name in enumerate(first.names)}
    return any(places.get(fold(name), place) != place for place, name in enumerate(header.names))


def _listed(header: Header) -> str:
    if header.origin == "array":
        return "with no names"
    return ", ".join([*map(repr, header.names[:8]), *["..."] * (len(header.names) > 8)])
