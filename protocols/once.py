"""Remarks for the user, whose cause may recur many times a second."""

from collections.abc import Callable, Iterable

# Remarks can quote what a stranger has sent, so there must be an end to them.
_MOST_REMARKS = 1_000


def once_each(say: Callable[[str], None], said: Iterable[str] = ()) -> Callable[[str], None]:
    """`say`, but silent on what it has said before."""
    known = set(said)

    def tell(remark: str) -> None:
        if remark not in known and len(known) < _MOST_REMARKS:
            known.add(remark)
            say(remark)

    return tell
