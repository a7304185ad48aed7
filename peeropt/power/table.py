"""The scenario's `[power]` table."""

from ..scenario.agents import Entry, about, read_entries, read_paces, require_distinct
from ..scenario.families.base import Reading
from ..scenario.fields import Fields, suggest
from ..scenario.holders import connect
from .area import Area
from .areas import Cut, read_areas
from .grid import Grid, read_grid
from .results import Tabulator
from .start import calm_start


def read_cut_grid(table: Fields) -> tuple[Grid, Cut]:
    table.allow("case", "model", "areas", "step_ms")
    path, is_ac = table.path("case"), table.choice("model", ("ac", "dc"), "ac") == "ac"
    with table.blame("case"):
        grid = read_grid(path, is_ac)
    return grid, read_areas(table, grid)


def read_power(document: Fields, kind: str) -> Reading:
    if "common" in document:
        document.fail("common", "with [power], all costs and constraints come from the case")
    table = document.table("power")
    grid, cut = read_cut_grid(table)
    require_distinct(document, cut.names)
    listed = read_entries(document, ("name", "step_ms", "method"))
    require_distinct(document, [fields.text("name") for fields in listed])
    settings = {fields.text("name"): fields for fields in listed}
    for name, fields in settings.items():
        if name not in cut.names:
            fields.fail(
                "name", f"[power] makes the agents, and none is called so; {suggest(name, cut.names)}"
            )

    voltages = calm_start(grid) if grid.is_ac else None
    areas, entries = [Area(grid, cut.owners == index) for index in range(len(cut.names))], []
    for name, area, pace in zip(cut.names, areas, read_paces(table, len(areas)), strict=True):
        fields = settings.get(name, Fields({}, about(document, name), document.folder))
        with table.blame("case"):
            problem = area.problem(kind, voltages)
        spans = {key: span for key, span in area.spans.items() if span}
        entries.append(Entry(name, problem, fields.number("step_ms", pace) / 1e3, fields, variables=spans))
    entries, arcs = connect(
        document,
        entries,
        [area.holding() for area in areas],
        lambda number: f"the angle of bus {grid.buses.numbers[number // 2]}",
    )
    return Reading(entries, arcs, grid.warnings, Tabulator(grid, cut, areas))
