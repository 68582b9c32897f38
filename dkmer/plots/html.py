"""A result's summary in a notebook. Every value is escaped."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

PREVIEW_ROWS = 10
_LONGEST = 200


def summary(title: str, facts: dict[str, Any], caption: str, rows: Sequence[Sequence[Any]]) -> str:
    """The facts that are single values, and beside them a preview whose first row is its header."""
    single = [(name, one) for name, one in facts.items() if isinstance(one, str | int | float)]
    preview = f"<caption>{_text(caption)}</caption>{_rows(rows[:1], 'th')}{_rows(rows[1:], 'td')}"
    tables = [_rows(single, "td"), preview][: 1 + (len(rows) > 1)]
    # MathJax would take a name between dollar signs for a formula.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><strong>{_text(title)}</strong>'
        '<div style="display: flex; flex-wrap: wrap; gap: 2em; align-items: start">'
        + "".join(f"<table>{table}</table>" for table in tables)
        + "</div></div>"
    )


def _rows(rows: Iterable[Sequence[Any]], tag: str) -> str:
    cells = ("".join(f"<{tag}>{_text(value)}</{tag}>" for value in row) for row in rows)
    return "".join(f"<tr>{row}</tr>" for row in cells)


def _text(value: Any) -> str:
    if isinstance(value, float):
        return "NA" if value != value else f"{value:.4g}"
    text = f"{value:,}" if type(value) is int else str(value)
    return escape(text if len(text) <= _LONGEST else f"{text[:_LONGEST]}…").replace(
        "$", "<span>$</span>"
    )
