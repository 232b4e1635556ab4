"""Results as plain HTML tables, which is how a notebook shows them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import Any

from pydantic import BaseModel

_MOST_ROWS, _MOST_LETTERS = 100, 300


def weight_text(value: float) -> str:
    """Six significant digits, and more where that would round a weight just under 1 up to it."""
    return f"{value:.10g}" if 0.9999 < value < 1 else f"{value:.6g}"


def as_html(heading: str, notices: Sequence[str], parts: Iterable[str]) -> str:
    notes = "".join(f"<p><b>Notice:</b> {escape(each)}</p>" for each in notices)
    # The classes keep a notebook from typesetting what stands between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(heading)}</b></p>{notes}{"".join(parts)}</div>'


def field_tables(own: Mapping[str, Any]) -> Iterator[str]:
    """A table of the plain values, and one for each list of records."""
    records = {k: v for k, v in own.items() if isinstance(v, tuple) and v and all(isinstance(e, BaseModel) for e in v)}
    yield html_table("", [], [(name.replace("_", " "), value) for name, value in own.items() if name not in records])
    for name, items in records.items():
        yield html_table(name, list(dict(items[0])), [list(dict(each).values()) for each in items])


def html_table(caption: str, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    if len(rows) > _MOST_ROWS:
        caption = f"{caption} (the first {_MOST_ROWS} of {len(rows)} rows)"
    head = "".join(f"<th>{escape(each)}</th>" for each in header)
    body = "".join(f"<tr>{''.join(f'<td>{_cell(each)}</td>' for each in row)}</tr>" for row in rows[:_MOST_ROWS])
    return f"<table><caption>{escape(caption)}</caption><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _cell(value: Any) -> str:
    text = _plain(value)
    return escape(text if len(text) <= _MOST_LETTERS else text[:_MOST_LETTERS] + "…")


def _plain(value: Any) -> str:
    if isinstance(value, dict | BaseModel):
        return ", ".join(f"{name}: {_plain(each)}" for name, each in dict(value).items())
    if isinstance(value, list | tuple):
        return ", ".join(map(_plain, value[:_MOST_LETTERS]))
    return "–" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
