"""Results as plain HTML tables, which is how a notebook shows them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from html import escape
from typing import Any

from pydantic import BaseModel

from motune.results.front import Front, Location, Point, Tuning, trade_offs
from motune.results.stored import Result
from motune.results.validation import Validation

_MOST_ROWS, _MOST_LETTERS = 100, 300


def weight_text(value: float) -> str:
    """Six significant digits, and more where that would round a weight just under 1 up to it."""
    return f"{value:.10g}" if 0.9999 < value < 1 else f"{value:.6g}"


def as_html(result: Result) -> str:
    notices = "".join(f"<p><b>Notice:</b> {escape(each)}</p>" for each in result.notices)
    heading = f"<p><b>{type(result).__name__}: {escape(result.title)}</b></p>"
    # The classes keep a notebook from typesetting what stands between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{heading}{notices}{"".join(_tables(result))}</div>'


def _tables(result: Result) -> Iterator[str]:
    if isinstance(result, Front):
        for method, points in result.fronts.items():
            yield _points(result, method.upper(), points, result.knee)
    elif isinstance(result, Location):
        yield _points(result, "", [each.point for each in result.places], None)
    elif isinstance(result, Tuning):
        values = result.values or [None] * len(result.weights)
        rows = list(zip(_objectives(result), map(weight_text, result.weights), values, strict=True))
        yield _table(
            f"{result.point or 'Weights'}, chosen by {result.chosen_by}", ["objective", "weight", "value"], rows
        )
        if others := result.variables | result.settings:
            yield _table("", ["setting", "value"], list(others.items()))
        for words in (
            trade_offs(result.objectives, result.values, result.weights, result.utopia) if result.values else ()
        ):
            yield f"<p>Here {escape(words)}.</p>"
    elif isinstance(result, Validation):
        yield _summaries(result)
    else:
        yield from _fields(result)


def _objectives(result: Result) -> list[str]:
    return [
        name + " (max)" * maximize + f" [{unit}]" * bool(unit)
        for name, unit, maximize in zip(result.objectives, result.units, result.maximize, strict=True)
    ]


def _points(result: Result, caption: str, points: Sequence[Point], knee: str | None) -> str:
    blank = [None] * len(result.objectives)
    header = ["id", *_objectives(result), *(f"weight on {name}" for name in result.objectives), "status", ""]
    rows = [
        [each.id, *(each.objectives or blank), *(map(weight_text, each.weights) if each.weights else blank)]
        + [each.status, each.reason or ("knee" if each.id == knee else "anchor" * each.anchor)]
        for each in points
    ]
    return _table(caption, header, rows)


def _summaries(result: Validation) -> str:
    blank = [None] * len(result.objectives)
    header = ["scenario", "candidate", *_objectives(result), "failed steps", "verdict", ""]
    rows = [
        [each.scenario, each.candidate, *(each.objectives or blank), each.failed_steps, each.verdict]
        + ["; ".join(filter(None, [each.finding, *each.unmet, "dominated" * each.dominated]))]
        for each in result.summaries
    ]
    return _table("Objectives over the run, as means over the seeds", header, rows)


def _fields(result: Result) -> Iterator[str]:
    """Any other result: a table of its own values, and one for each list of records."""
    own = {name: value for name, value in result if name not in Result.model_fields and value is not None}
    records = {k: v for k, v in own.items() if isinstance(v, tuple) and v and all(isinstance(e, BaseModel) for e in v)}
    yield _table("", [], [(name.replace("_", " "), value) for name, value in own.items() if name not in records])
    for name, items in records.items():
        yield _table(name, list(dict(items[0])), [list(dict(each).values()) for each in items])


def _table(caption: str, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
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
