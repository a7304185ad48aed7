"""A scenario, divided into what the coordinator holds and what each agent holds."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..files.table import PARQUET_SUFFIXES
from ..scenario import load, open_document
from ..scenario.draft import Draft
from ..scenario.families import family_of
from .grid import with_listed_areas
from .modules import attach_modules
from .party import Party
from .split import split_entries

_CODE_KINDS = ("python", "casadi")


class Division(NamedTuple):
    coordinator: Party
    agents: dict[str, Party]
    has_agent_files: bool
    warnings: list[str]
    packages: Sequence[str] = ()
    """What the image needs beyond peeropt's own dependencies."""
    links: Sequence[tuple[str, str]] = ()
    """None are listed where they will follow from files that the agents have yet to bring."""


def divide(path: Path, overrides: Mapping[str, Any]) -> Division:
    source, warnings = path.parent, []
    draft = Draft(path, overrides)
    names = draft.names
    links = [(brief.name, other) for brief in draft.plan.briefs for other in brief.place.tells]
    fields = open_document(path, overrides)
    document = {key: fields.raw(key) for key in fields}
    coordinator = Party("scenario.toml", document, source)
    family = family_of(fields)
    if "power" in document:
        document["power"] = with_listed_areas(fields.table("power"))
    if family.name == "partitioned" and any(map(document.get("common", {}).get, ("cost", "constraints"))):
        fields.fail(
            "common",
            "the coordinator will not know the agents' own variables, so move these terms to the agents",
        )
    if "power" in document or not family.takes_agent_files:
        return Division(coordinator, {name: Party("", {}, source) for name in names}, False, [], links=links)

    entries = split_entries(fields) if "split" in document else []
    entries += [entry for entry in _listed(document, "agents") if entry["name"] in names]
    if bare := [f"'{entry['name']}'" for entry in entries if set(entry) == {"name"}]:
        warnings.append(
            f"The scenario gives only a name for {', '.join(bare)}. "
            "If an agent has a file of its own, put that in place of data/SERVICE/agent.toml."
        )
        links = [] if family.name == "partitioned" and "graph" not in document else links
    else:
        # Nothing is yet to come, so what the coordinator would find only in the run can be found now.
        load(path, overrides)
    document.pop("split", None)
    # An absent agent gets no service. It stays on the roster, since the graph may name it.
    absent = {entry["name"]: entry for entry in _listed(document, "agents") if entry["name"] not in names}
    document["agents"] = [
        _outline(absent[name]) if name in absent else {"name": name} for name in draft.roster
    ]

    common = _listed(document.get("common", {}), "cost")
    if own_code := [term for term in common if term["kind"] in _CODE_KINDS]:
        # The coordinator cannot send code. The total is the same whichever agent counts these terms.
        document["common"]["cost"] = [term for term in common if term not in own_code]
        numbers = {"parameters": document["common"].get("parameters", {})}
        moved = [term if term["kind"] == "python" else numbers | term for term in own_code]
        entries[0]["cost"] = _listed(entries[0], "cost") + moved
        kinds = " and ".join(sorted({term["kind"] for term in moved}, reverse=True))
        warnings.append(f"The {kinds} terms of [common] are now in the cost of '{names[0]}'.")

    agents = {entry["name"]: Party("agent.toml", entry, source) for entry in entries}
    references = {
        agents[entry["name"]]: [term["ref"] for term in _listed(entry, "cost") if term["kind"] in _CODE_KINDS]
        for entry in entries
    }
    if ":" in (method := document.get("method", {}).get("name", "")):
        references[coordinator] = [method]
        for party in agents.values():
            party.document["method"] = party.document.get("method", {}) | {"name": method}
            references[party].append(method)
    has_casadi = any(term["kind"] == "casadi" for entry in entries for term in _listed(entry, "cost"))
    tables = [
        term.get("data")
        for owner in (*entries, document.get("common", {}))
        for term in _listed(owner, "cost")
    ]
    has_arrow = any(
        isinstance(table, str) and table.lower().endswith((*PARQUET_SUFFIXES, ".zst")) for table in tables
    )
    packages = ["casadi"] * has_casadi + ["pyarrow"] * has_arrow
    return Division(
        coordinator, agents, True, warnings + attach_modules(references, source, packages), packages, links
    )


def _outline(entry: dict[str, Any]) -> dict[str, Any]:
    return {key: entry[key] for key in ("name", "present", "variables", "shared") if key in entry}


def _listed(table: dict[str, Any], key: str) -> list[dict[str, Any]]:
    """One table may stand for a list of one."""
    value = table.get(key, [])
    return value if isinstance(value, list) else [value]
