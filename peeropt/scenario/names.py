"""Which text may name an agent or a variable."""

import unicodedata

_LONGEST = 100
# Control characters, line breaks and halves of surrogate pairs.
_REFUSED_CATEGORIES = ("Cc", "Zl", "Zp", "Cs")
# These reorder whatever is printed after them. Joiners and the plain direction marks are part of spelling.
_REORDERING = ("LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI")
_INVISIBLE_CATEGORIES = ("Zs", "Cf")


def objection_to(name: object) -> str | None:
    if isinstance(name, str) and len(name) <= _LONGEST:
        categories = set(map(unicodedata.category, name))
        if (
            categories.difference(_INVISIBLE_CATEGORIES)
            and categories.isdisjoint(_REFUSED_CATEGORIES)
            and not any(unicodedata.bidirectional(letter) in _REORDERING for letter in name)
        ):
            return None
    return f"the name {str(name)[:_LONGEST]!r} must be 1 to {_LONGEST} printable characters"
