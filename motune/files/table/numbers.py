"""Cells as numbers: decimal points or commas, thousands separators, and the marks that stand for no value."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from motune.errors import InputError, Mistake

_FORMS = {
    decimal: re.compile(
        rf"[+-]?(([1-9]\d{{0,2}}([{thousands} ']\d{{3}})+|\d+)([{decimal}]\d*)?|[{decimal}]\d+)([eE][+-]?\d+)?",
        re.ASCII,
    )
    for decimal, thousands in (".,", ",.")
}
_SIGNS = str.maketrans("−–‐’", "---'")
_NO_VALUE = re.compile(
    r"|-+|—|\?+|\*+|\.|#[a-z/]+[/0]*[!?]?|#+|[+-]?nan|n/?a|n\.a\.|null|none|nil|missing|invalid|error|err|unknown"
    r"|(bad|uncertain|questionable)\b.*|no (good )?(data|value|sample|result)|(comm|calc|scan|unit) (fail\w*|off|down)"
    r"|(i/o |scan )?timeout|shutdown|intf shut|pt created|configure|not connect\w*|out of serv\w*|offline|arc off-line"
    r"|(over|under) ?range",
    re.IGNORECASE,
)
_PLACEHOLDERS = (-999.0, -999.25, -999.9, -9999.0, -99999.0, -999999.0, -32768.0, 9999.0, 99999.0, 999999.0)


@dataclass(frozen=True)
class Column:
    """The cells under one header, and the line of each."""

    header: str
    cells: list[str]
    lines: list[int]

    def refuse(self, row: int, message: str) -> InputError:
        """An error that quotes the cell in `row` and goes on with `message`."""
        cell = self.cells[row]
        return InputError(
            Mistake(self.header, f"{repr(cell[:40]) if cell else 'An empty cell'} {message}", self.lines[row])
        )


def is_number(cell: str) -> bool:
    return any(form.fullmatch(_plain(cell)) for form in _FORMS.values())


def is_gap(cell: str) -> bool:
    """Whether the cell is empty, or a spreadsheet's or historian's mark for no value."""
    return bool(_NO_VALUE.fullmatch(_plain(cell)))


def decimal_signs(cells: Iterable[str]) -> set[str]:
    """The decimal signs that the cells prove. 1.234 and 1,234 prove nothing."""
    readings = ([sign for sign, form in _FORMS.items() if form.fullmatch(cell)] for cell in map(_plain, cells))
    return {signs[0] for signs in readings if len(signs) == 1}


def read_numbers(column: Column, separator: str | None, file_signs: set[str], notices: list[str]) -> np.ndarray:
    """The column's values, with nan for each gap. `file_signs` are the decimal signs seen in the file."""
    cells = [_plain(cell) for cell in column.cells]
    point, comma = (np.array([bool(form.fullmatch(cell)) for cell in cells]) for form in _FORMS.values())
    for row in np.flatnonzero(~point & ~comma).tolist():
        if not is_gap(cells[row]):
            raise column.refuse(row, "is not a number. Write a bare number, or empty the cell to mark a gap.")
    only_point, only_comma = point & ~comma, comma & ~point
    if only_point.any() and only_comma.any():
        earlier, later = sorted((int(only_point.argmax()), int(only_comma.argmax())))
        other = f"'{cells[earlier]}' on line {column.lines[earlier]}"
        raise column.refuse(later, f"has another decimal sign than {other}. Use one sign in the whole column.")
    if only_point.any() or only_comma.any():
        decimal = "." if only_point.any() else ","
    else:
        decimal = _unproven_sign(column, cells, point, separator, file_signs, notices)
    to_python = str.maketrans({" ": "", "'": "", ",": "", ".": ""} | {decimal: "."})
    values = np.array(
        [
            float(cell.translate(to_python)) if sound else np.nan
            for cell, sound in zip(cells, point | comma, strict=True)
        ]
    )
    if np.isinf(values).any():
        raise column.refuse(int(np.isinf(values).argmax()), "is too large a number. Correct it, or empty the cell.")
    thousands = "," if decimal == "." else "."
    if grouped := next(
        (cell for cell, value in zip(cells, values, strict=True) if thousands in cell and value == value), None
    ):
        notices.append(
            f"'{column.header}': '{thousands}' separates thousands, so {grouped} is {grouped.translate(to_python)}."
        )
    return values


def without_placeholders(values: np.ndarray) -> np.ndarray:
    """`values` with nan for numbers such as -9999 and 1e30 that loggers write for none, if far from all others."""
    suspect = np.isin(values, _PLACEHOLDERS) | (np.abs(values) >= 1e30)
    others = np.abs(values[~suspect & ~np.isnan(values)])
    return np.where(suspect & (np.abs(values) / 5 > others.max()), np.nan, values) if others.size else values


def _plain(cell: str) -> str:
    if cell.isascii():
        return cell
    # Only wide forms and spaces are folded: folding 10² would give 102.
    folded = (unicodedata.normalize("NFKC", each) if each.isspace() or each >= "\uff00" else each for each in cell)
    return "".join(folded).translate(_SIGNS)


def _unproven_sign(
    column: Column,
    cells: list[str],
    numeric: np.ndarray,
    separator: str | None,
    file_signs: set[str],
    notices: list[str],
) -> str:
    """The decimal sign of a column that holds only whole numbers and forms such as 1.234 or 1,234."""
    rows = np.flatnonzero(numeric).tolist()
    firsts = {sign: row for sign in ".," for row in reversed(rows) if sign in cells[row]}
    if not firsts:
        return "."
    sign, row = next(iter(firsts.items()))
    hundreds = any(re.fullmatch(r"[+-]?\d{3}", cells[each]) for each in rows)  # 998 beside 1.002 hints at thousands
    customary = sign == ("," if separator == ";" else ".")
    if len(firsts) == 1 and (
        file_signs == {sign} or (not file_signs and (customary or (sign == "." and not hundreds)))
    ):
        if not file_signs and separator == ";":
            notices.append(f"'{column.header}': '{sign}' was taken as the decimal sign, as in {cells[row]}.")
        return sign
    raise column.refuse(
        row,
        "could have a decimal sign or a thousands separator. Save the numbers without thousands separators, "
        "or with a number of decimals other than three.",
    )
