"""A result as a few lines for the terminal."""

import shlex
import textwrap
import unicodedata

import numpy as np

from ..coordinator.mishaps import describe_faults, describe_restarts
from ..coordinator.result import RunResult
from ..protocols.setup.tables import Tables
from ..regression.tables import as_lines

_WIDTH = 80
_MOST_AGENTS = 12
_WIDEST_NAME = 28
"""A longer one shifts only its own row."""
_MOST_BRANCHES = 8
_MOST_COEFFICIENTS = 100


def summarize(result: RunResult) -> str:
    objective = "unknown" if result.objective is None else f"{result.objective:.10g}"
    lines = [
        wrap(f"{result.status}: {result.message}"),
        *(wrap(f"warning: {warning}") for warning in result.warnings),
        "",
        f"method     {result.method}, {result.timing}, {_count(len(result.agents))}",
        *([] if result.method_reason == "you chose it" else [wrap(f"because    {result.method_reason}", 11)]),
        f"time       {result.seconds:.2f} s, of which {result.solve_seconds:.2f} s solving",
        *_circumstances(result),
        f"objective  {objective}",
        f"residual   {result.residual:.1e}",
        *(_grid(result.power) if result.power else ["x          " + vector(result.x, prefix=" " * 11)]),
        *([] if result.price is None else ["price      " + vector(result.price, prefix=" " * 11)]),
        "",
        *([] if result.regression is None else [*as_lines(result.regression, _MOST_COEFFICIENTS), ""]),
    ]
    shown = list(result.agents.items())[:_MOST_AGENTS]
    width = min(max(5, *(_cells(name) for name, _ in shown)), _WIDEST_NAME)
    lines.append(
        f"{'agent':<{width}} {'steps':>8} {'messages':>9} {'sent':>10} {'computing':>10} {'waiting':>9}"
    )
    for name, agent in shown:
        lines.append(
            f"{name}{' ' * (width - _cells(name))} {agent.steps:>8} {agent.messages_sent:>9} "
            f"{agent.bytes_sent / 1e3:>7.0f} kB "
            f"{agent.compute_seconds:>8.2f} s {agent.wait_seconds:>7.2f} s"
        )
    if len(result.agents) > len(shown):
        lines.append(f"... and {len(result.agents) - len(shown)} more (--json lists them all)")
    if result._folder is not None:
        lines += [
            "",
            f"folder     {result._folder}",
            f"report     peeropt report {shlex.quote(result._folder)}",
        ]
    return "\n".join(lines)


def _circumstances(result: RunResult) -> list[str]:
    facts = {
        "leader": result.leader if len(result.agents) > 1 else "",
        "injected": describe_faults(result.faults),
        "restarts": describe_restarts({name: agent.restarts for name, agent in result.agents.items()}),
    }
    return [wrap(f"{label:<10} {text}", 11) for label, text in facts.items() if text]


def _cells(text: str) -> int:
    """Its width in a terminal, where a Chinese letter takes two cells and an accent or a joiner none."""
    shown = (letter for letter in text if unicodedata.category(letter) not in ("Mn", "Me", "Cf"))
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in shown)


def _grid(power: Tables) -> list[str]:
    buses, generators, branches = power["buses"], power["generators"], power["branches"]
    counts = (int(table["in_service"].sum()) for table in (buses, generators, branches))
    lines = ["grid       {:,} buses, {:,} generators and {:,} branches in service".format(*counts)]
    prices = buses["price"][buses["in_service"]]
    if not np.isfinite([*prices, *generators["p"]]).all():
        return lines
    losses, rows = (branches["p_from"] + branches["p_to"]).sum(), np.flatnonzero(branches["congested"])
    full = [f"{branches['from_bus'][row]}-{branches['to_bus'][row]}" for row in rows[:_MOST_BRANCHES]]
    full += [f"and {len(rows) - len(full):,} more"] * (len(rows) > len(full))
    return [
        *lines,
        f"generated  {generators['p'].sum():,.1f} MW, of which branches lose {losses:,.1f}",
        f"price      {prices.min():z.2f} to {prices.max():z.2f} per MWh",
        wrap(f"congested  {', '.join(full) or 'no branch'}", 11),
    ]


def vector(x: np.ndarray, prefix: str = "", where: str = "--json") -> str:
    """`where` has all of it."""
    numbers = [f"{value:.7g}" for value in x]
    shown = numbers if len(x) <= 40 else [*numbers[:12], f"... ({len(x) - 12} more)"]
    lines = textwrap.wrap(f"[{', '.join(shown)}]", _WIDTH - len(prefix))
    lines += [f"{where} has all {len(x):,}"] * (len(shown) < len(x))
    return ("\n" + " " * len(prefix)).join(lines)


def _count(agents: int) -> str:
    return "1 agent" if agents == 1 else f"{agents} agents"


def wrap(text: str, indent: int = 2) -> str:
    return textwrap.fill(
        text, _WIDTH, subsequent_indent=" " * indent, break_long_words=False, break_on_hyphens=False
    )
