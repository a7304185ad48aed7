"""Who takes part in a comparison: each method, at each combination of the settings that vary."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..protocols.errors import InputError
from ..protocols.methods import find_method
from ..scenario import Scenario
from ..scenario.overrides import parse_assignment

Changes = dict[str, Any]

# Any other table would change the problem, and the errors would no longer be from one answer.
_TABLES = ("method", "run", "faults", "graph")
_SET_BY_FLAGS = {"method.name": "--methods", "run.seed": "--seeds"}


def parse_variation(text: str) -> tuple[str, list[Any]]:
    """`KEY=A,B,C`, where a key with no table is the method's."""
    key, _, listed = (part.strip() for part in text.partition("="))
    if not (key and listed.strip(", ")):
        raise InputError(f"--vary {text}: expected KEY=A,B,C, such as step=0.01,0.1")
    key = key if "." in key else f"method.{key}"
    if key in _SET_BY_FLAGS:
        raise InputError(f"--vary {key}: use {_SET_BY_FLAGS[key]} for that")
    if key.partition(".")[0] not in _TABLES:
        raise InputError(f"--vary {key}: only keys of {', '.join(_TABLES)} can vary within one problem")
    values = parse_assignment(f"{key}=[{listed}]")[1]
    if isinstance(values, list):
        return key, values
    return key, [parse_assignment(f"{key}={part}")[1] for part in listed.split(",") if part.strip()]


def list_entrants(
    methods: Sequence[str], variations: Mapping[str, Sequence[Any]], load: Callable[[Changes], Scenario]
) -> dict[str, Changes]:
    """Each one's label, and its changes to the scenario. All are checked before any runs."""
    entrants: dict[str, Changes] = {}
    for method in methods:
        scenario = load({"method.name": method})
        own = {
            f"method.{key}"
            for key in find_method(scenario._briefs[0].method, scenario._library.objects).settings
        }
        keys = [key for key in variations if key in own or not key.startswith("method.")]
        for values in itertools.product(*(variations[key] for key in keys)):
            changes = dict(zip(keys, values, strict=True))
            label = " ".join(
                [method, *(f"{key.partition('.')[2]}={value}" for key, value in changes.items())]
            )
            entrants[label] = {"method.name": method} | changes
            if changes:
                load(entrants[label])
    for key in variations:
        if not any(key in changes for changes in entrants.values()):
            raise InputError(
                f"--vary {key}: none of these methods reads it. `peeropt methods` lists their settings."
            )
    return entrants
