"""Lists of options in sentences."""

from collections.abc import Sequence

_MOST = 30


def listed(words: Sequence[str]) -> str:
    """Words between commas, with "and" before the last."""
    *first, last = words if len(words) <= _MOST else [*words[:_MOST], f"{len(words) - _MOST} more"]
    return f"{', '.join(first)} and {last}" if first else last


def have_no_effect(options: Sequence[str], reason: str) -> str:
    return f"{listed(options)} {'has' if len(options) == 1 else 'have'} no effect: {reason}."
