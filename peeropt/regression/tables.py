"""A result's `regression` as facts and tables of text, for the terminal and the report alike."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

Regression = Mapping[str, Any]
Rows = list[list[str]]
"""The first is the header."""

_MOST_REFERENCES = 12


def facts(regression: Regression) -> dict[str, str]:
    kind, target, rows = regression["kind"], regression["target"], regression["rows"].values()
    references = [f"{column}={levels[0]}" for column, levels in regression["levels"].items() if levels]
    references[_MOST_REFERENCES:] = ["..."] * (len(references) > _MOST_REFERENCES)
    deviance, freedom = regression["deviance"], regression["degrees_of_freedom"]
    used, dropped = (sum(site[key] for site in rows) for key in ("used", "dropped"))
    positive = f"the {'event' if kind == 'cox' else 'positive class'} is {regression['positive']!r}"
    found = {
        "model": kind
        + f" of {target}" * bool(target)
        + f"; {positive}" * (regression["positive"] is not None),
        "reference": ", ".join(references),
        "rows": f"{used:,} used, {dropped:,} dropped",
        "deviance": "" if deviance is None else f"{deviance:.7g}",
        "AIC": "" if regression["aic"] is None else f"{regression['aic']:.7g}",
    }
    if deviance is not None and freedom is not None:
        found["deviance"] += f" on {freedom:,} degrees of freedom"
    return {name: printable(text) for name, text in found.items() if text}


def tables(regression: Regression) -> list[Rows]:
    """With no standard errors, the ratios fit beside the coefficients."""
    coefficients, ratios = _coefficient_rows(regression), _ratio_rows(regression)
    if ratios and len(ratios[0]) == 2:
        beside = itertools.zip_longest(coefficients, ratios, fillvalue=["", "-"])
        coefficients, ratios = [[*row, ratio] for row, (_, ratio) in beside], []
    return [rows for rows in (coefficients, ratios, _site_rows(regression)) if rows]


def _coefficient_rows(regression: Regression) -> Rows:
    header = ["", "coefficient", "std. error", regression["statistic"], "p", "95% from", "to"]
    formats = {"estimate": ".5g", "standard_error": ".4g", "statistic": ".2f", "p_value": ".2g"}
    return _rows(regression, header, formats | {"lower": ".4g", "upper": ".4g"})


def _ratio_rows(regression: Regression) -> Rows:
    """None for least squares. The intercept's is no ratio, and is left out."""
    if regression["ratio"] is None:
        return []
    formats = dict.fromkeys(("ratio", "ratio_lower", "ratio_upper"), ".4g")
    rows = _rows(regression, ["", regression["ratio"], "95% from", "to"], formats)
    del rows[len(rows) - regression["intercept"] :]
    return rows if rows[1:] else []


def _site_rows(regression: Regression) -> Rows:
    sites = regression["rows"].items()
    counts = ([printable(site), f"{own['used']:,}", f"{own['dropped']:,}"] for site, own in sites)
    return [["site", "rows used", "dropped"], *counts]


def as_lines(regression: Regression, most: int | None = None) -> list[str]:
    """With at `most` so many rows of each table."""
    lines = [f"{name:<10} {text}" for name, text in facts(regression).items()]
    for rows in tables(regression):
        shown = rows if most is None else rows[: most + 1]
        lines += ["", *_aligned(shown)]
        if len(rows) > len(shown):
            lines.append(f"... and {len(rows) - len(shown):,} more (--json lists them all)")
    return lines


def printable(name: str) -> str:
    """A name comes from a file, and must not move a terminal's cursor."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in name)


def _rows(regression: Regression, header: list[str], formats: Mapping[str, str]) -> Rows:
    """Without standard errors, only the first column of numbers is left."""
    table = regression["coefficients"]
    width = len(header) if any(map(_is_known, table["standard_error"])) else 2
    columns = [[_number(value, style) for value in table[key]] for key, style in formats.items()]
    rows = [header, *map(list, zip(map(printable, table["name"]), *columns, strict=True))]
    return [row[:width] for row in rows]


def _is_known(value: float | None) -> bool:
    return value is not None and not math.isnan(value)


def _number(value: float | None, style: str) -> str:
    return format(value, style) if _is_known(value) else "-"


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows]
