"""The rows of cells in a data file: one reading per worksheet, or per separator that a text file might use."""

from __future__ import annotations

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from motune import limits
from motune.errors import InputError, Mistake
from motune.files.text import decode, read_bytes

_SEPARATORS = "\t;,| "
_UNPACKED_BYTES = 5 * limits.DATA_FILE_BYTES
_COMMENT = re.compile(r"```|# |% |//")


class Row(NamedTuple):
    """The cells of a line or worksheet row, without the spaces around them."""

    line: int
    cells: list[str]

    @property
    def is_comment(self) -> bool:
        return bool(_COMMENT.match(self.cells[0]))


@dataclass(frozen=True)
class Source:
    """One way to read a file. `rows` starts from the top each time and leaves out blank rows."""

    rows: Callable[[], Iterator[Row]]
    separator: str | None = None
    sheet: str | None = None


def open_sources(path: Path) -> tuple[list[Source], tuple[str, ...]]:
    """The readings of a file, the likeliest first, and the notices from decoding it."""
    content = read_bytes(path, limits.DATA_FILE_BYTES)
    if content.startswith(b"PK\x03\x04"):
        return _worksheets(content), ()
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old or password-protected Excel file. Save it as .xlsx or CSV, with no password.")
    decoded = decode(content, str(path))
    _check_rows(decoded.text.count("\n"))
    declared = re.match(r'"?sep=(.)"?[,;\t ]*\n', decoded.text, re.IGNORECASE)
    separators = declared[1] if declared and declared[1] in _SEPARATORS else _SEPARATORS
    return [Source(partial(_text_rows, decoded.text, each), separator=each) for each in separators], decoded.notices


def _check_rows(count: int) -> None:
    if count > limits.DATA_ROWS + 1:
        raise InputError(f"The file has more than the limit of {limits.DATA_ROWS:,} rows. Shorten or split it.")


def _text_rows(text: str, separator: str) -> Iterator[Row]:
    lines = (match.group() for match in re.finditer(r".*\n|.+", text))
    if separator == " ":
        lines = (line.replace("\t", " ").strip().removeprefix("# ") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # A stray quote swallows the rows after it, and they would be lost without a word.
            if reader.line_num > line and any(
                re.search(rf"\n.*\d{re.escape(separator)} *-?\d", each) for each in cells
            ):
                raise csv.Error("a quoted cell runs on into the next rows")
            if any(stripped := [cell.strip() for cell in cells]):
                yield Row(line, stripped)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(Mistake("", f'This row cannot be read ({error}). Look for an unclosed ".', line)) from None


def _worksheets(content: bytes) -> list[Source]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked <= _UNPACKED_BYTES:
            with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not touch values
                book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible")
            return [Source(partial(_sheet_rows, sheet), sheet=sheet.title) for sheet in sheets]
    except Exception as error:  # openpyxl raises whatever its zip and XML parsers raise
        raise _damaged(error) from None
    raise InputError(f"The workbook unpacks to more than the limit of {_UNPACKED_BYTES:,} bytes. Shorten or split it.")


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some exporters record a wrong size, which would cut the table short
    rows = sheet.iter_rows(values_only=True)

    def next_values() -> Any:
        with warnings.catch_warnings(action="ignore"):  # openpyxl meets a sheet's extensions only while reading it
            return next(rows, None)

    try:
        for line, values in enumerate(iter(next_values, None), start=1):
            _check_rows(line)
            if any(cells := [_as_text(_as_duration(value, sheet.parent.epoch)) for value in values]):
                yield Row(line, cells)
    except InputError:
        raise
    except Exception as error:
        raise _damaged(error) from None


def _damaged(error: Exception) -> InputError:
    return InputError(f"This is not a sound .xlsx workbook ({error}). Save it again as .xlsx or CSV.")


def _as_duration(value: object, epoch: datetime.datetime) -> object:
    """In a clock's format such as h:mm, a duration of a day or more arrives as a date just after the `epoch`."""
    if not isinstance(value, datetime.datetime) or not epoch <= value < epoch.replace(year=epoch.year + 10):
        return value
    # Excel counts a 29 February 1900, so days 59 and 60 both arrive as the 28th. They stay dates, to be refused.
    if value.date() == datetime.date(1900, 2, 28):
        return value
    return value - epoch - datetime.timedelta(days=value < datetime.datetime(1900, 3, 1))


def _as_text(value: object) -> str:
    """A worksheet value in a spelling that cannot be read in two ways."""
    match value:
        case None:
            return ""
        case float():
            return f"{value:.16e}"
        case datetime.date() | datetime.time():
            return value.isoformat()
        case datetime.timedelta():
            minutes, seconds = divmod(value.total_seconds(), 60)
            return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(value).strip()
