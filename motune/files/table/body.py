"""The rows below the header: which are samples, and which are units, comments or totals."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from motune.errors import InputError, Mistake
from motune.files.table.header import Header, is_value, split_unit
from motune.files.table.numbers import Column, is_gap
from motune.files.table.sources import Row

_LABEL_ROWS, _FOOTER_ROWS = 5, 10
_SUMMARY = re.compile(r"(grand )?(totals?|summe?|average|avg|mean|min(imum)?|max(imum)?|count|std\w*):?", re.IGNORECASE)
_QUALITY = re.compile(r"quality|status", re.IGNORECASE)


@dataclass(frozen=True)
class Body:
    """The cells and the unit of each column that is read, by its place in the header."""

    columns: dict[int, Column]
    units: dict[int, str]


def read_body(header: Header, signals: Sequence[int], time: Sequence[int], notices: list[str]) -> Body:
    """Collect the columns at the places `signals` and `time`."""
    names = header.row.cells
    places = list(dict.fromkeys([*time, *signals]))
    labels = _label_rows(header)
    if header.rows_above:
        notices.append(f"The column names are on line {header.row.line}; the lines above were skipped.")
    if labels:
        notices.append(f"Skipped {lines_text([row.line for row in labels])} below the names: units, or no numbers.")
    shape = _Shape.of(header)
    quality = [place for place, name in enumerate(names) if _QUALITY.search(name) and place not in places]
    cells: dict[int, list[str]] = {place: [] for place in places}
    lines: list[int] = []
    skipped, doubted = [], []
    footer: list[Row] = []
    not_data = [names, *(row.cells for row in labels)]
    for row in header.source.rows():
        if row.line <= (labels or [header.row])[-1].line:
            continue
        if row.is_comment or row.cells in not_data:
            skipped.append(row.line)
            continue
        shape.check_not_too_long(row)
        # Whether an odd row is a footer or a fault shows only when the file ends or goes on.
        odd = shape.is_short(row) or _is_summary(row, time)
        if footer and (not odd or len(footer) == _FOOTER_ROWS):
            raise shape.refuse(footer[0], time)
        if odd:
            footer.append(row)
            continue
        lines.append(row.line)
        for place in places:
            cells[place].append(_cell(row, place))
        if any(_cell(row, place).lower().startswith(("bad", "uncertain", "questionable")) for place in quality):
            doubted.append(row.line)
    if not lines:
        if footer:
            raise shape.refuse(footer[0], time)
        raise InputError(
            Mistake("", "There are no rows of data below the names. Add a row per sample.", header.row.line)
        )
    if skipped := skipped + [row.line for row in footer]:
        notices.append(f"Skipped {lines_text(skipped)}: comments, repeated names, totals or an unfinished last row.")
    if doubted:
        notices.append(
            f"A quality column doubts {lines_text(doubted)}. The numbers there were used; empty them to mark a gap."
        )
    if not time and lines[-1] - lines[0] >= len(lines):
        notices.append("Blank or skipped lines lie between the rows; with no time column they count as no sample.")
    return Body(
        {place: Column(names[place], cells[place], lines) for place in places},
        {place: split_unit(names[place])[1] or _unit_below(labels, place) for place in places},
    )


def lines_text(lines: Sequence[int]) -> str:
    """'line 4', or 'lines 4, 9, 12 and 20 more'."""
    more = f" and {len(lines) - 5} more" if len(lines) > 5 else ""
    return f"line{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:5]))}{more}"


@dataclass(frozen=True)
class _Shape:
    """How many cells a row of a text file must have, or its values might stand under the wrong names."""

    header: Header
    named: int
    fewest: int

    @classmethod
    def of(cls, header: Header) -> _Shape:
        named = [place for place, name in enumerate(header.row.cells) if name]
        # Columns of remarks at the right may be left off.
        filled = [place for place in named if header.column(place)] or named
        return cls(header, named[-1] + 1, filled[-1] + 1 if header.source.separator else 0)

    def is_short(self, row: Row) -> bool:
        return len(row.cells) < self.fewest

    def check_not_too_long(self, row: Row) -> None:
        separator = self.header.source.separator
        if separator and len(row.cells) > len(self.header.row.cells) and any(row.cells[self.named :]):
            remedy = "Name every column, and quote cells that hold the separator."
            if separator == ",":
                remedy += " If numbers have decimal commas, save the file with semicolons."
            raise InputError(Mistake("", f"{self._counts(row)} {remedy}", row.line))

    def refuse(self, row: Row, time: Sequence[int]) -> InputError:
        if self.is_short(row):
            return InputError(Mistake("", f"{self._counts(row)} Complete the row or delete it.", row.line))
        if time and not is_value(cell := _cell(row, time[0])):
            column = Column(self.header.row.cells[time[0]], [cell], [row.line])
            return column.refuse(
                0, "is not a time. Give a number or a stamp like 2024-01-31 13:45:00, or delete the row."
            )
        return InputError(Mistake("", "This row of totals stands among the samples. Delete it.", row.line))

    def _counts(self, row: Row) -> str:
        return f"This row has {len(row.cells)} cells, but the header has {self.named}."


def _cell(row: Row, place: int) -> str:
    return row.cells[place] if place < len(row.cells) else ""


def _is_summary(row: Row, time: Sequence[int]) -> bool:
    if time:
        return not is_value(_cell(row, time[0]))
    return bool(_SUMMARY.fullmatch(row.cells[0]))


def _label_rows(header: Header) -> list[Row]:
    """The rows of units or descriptions between the names and the first sample. 1 may be a unit too."""
    labels = []
    for row in header.below[:_LABEL_ROWS]:
        values = {cell for cell in row.cells if is_value(cell)}
        like_a_sample = all(
            is_value(cell) or is_gap(cell) or not header.column(at) for at, cell in enumerate(row.cells)
        )
        if values - {"1"} or (values and like_a_sample):
            break
        labels.append(row)
    return labels


def _unit_below(labels: Sequence[Row], place: int) -> str:
    named = [row for row in labels if re.fullmatch(r"(eng\w* ?)?units?:?|uom", row.cells[0], re.IGNORECASE)]
    if named and place == 0 or not labels:
        return ""
    shortest = min(named or labels, key=lambda row: sum(map(len, row.cells)))  # descriptions are longer than units
    unit = _cell(shortest, place)
    unit = unit[1:-1] if re.fullmatch(r"\[.*\]|\(.*\)", unit) else unit
    return "" if is_gap(unit.strip(":=")) else unit
