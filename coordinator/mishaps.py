"""What befell a run, in the words that the summary and the report share."""

from collections.abc import Mapping

_MOST_NAMED = 8
_FAULTS = {
    "loss": "{:.3g}% of messages lost",
    "duplicate": "{:.3g}% of messages doubled",
    "skip": "{:.3g}% of steps skipped",
    "delay_ms": "delays of up to {:g} ms",
}


def describe_faults(faults: Mapping[str, float]) -> str:
    return ", ".join(
        text.format(faults[key] * (100 if "%" in text else 1))
        for key, text in _FAULTS.items()
        if key in faults
    )


def describe_restarts(restarts: Mapping[str, int]) -> str:
    """`restarts` has each agent's count."""
    parts = [name if count == 1 else f"{name} {count} times" for name, count in restarts.items() if count]
    more = f", and {len(parts) - _MOST_NAMED:,} more" if len(parts) > _MOST_NAMED else ""
    return f"{sum(restarts.values()):,} ({', '.join(parts[:_MOST_NAMED])}{more})" if parts else ""
