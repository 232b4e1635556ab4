"""Find the header of a data file, the columns that were asked for, and the time column."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

import numpy as np

from motune.errors import InputError, Mistake, suggest
from motune.files.table.numbers import is_gap, is_number
from motune.files.table.sources import Row, Source
from motune.files.table.times import has_clock, is_stamp, time_unit

_HEAD_ROWS = 200
_NAME_AND_UNIT = re.compile(r"(.+?)\s*(?:\((.*)\)|\[(.*)\]|(?:,| /)\s*(\S+)| (°.|%))")
_TIME_NAME = re.compile(
    r"(?:(?:elapsed |sim |simulation |date |run )?time(?: ?stamp)?|date(?:time)?|datum|elapsed|zeit|zeitstempel"
    r"|uhrzeit|temps|tiempo|tempo|tijd|tid|t)(?:[ /](?:in )?(?P<unit>\w+))?|(?P<bare>seconds|minutes|hours|days)"
)


@dataclass(frozen=True)
class Header:
    """The row of names in one reading of a file, and the first rows below it."""

    source: Source
    row: Row
    below: list[Row]
    rows_above: int

    def column(self, place: int) -> list[str]:
        """The first values in a column, as far as they are numbers or timestamps."""
        cells = (row.cells[place] for row in self.below if place < len(row.cells))
        return [cell for cell in cells if is_value(cell)]


def is_value(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell)


@lru_cache(4096)
def split_unit(header: str) -> tuple[str, str]:
    """'Flow [m3/h]' as ('Flow', 'm3/h')."""
    header = " ".join(header.replace("（", "(").replace("）", ")").lstrip("#% ").split())
    parts = _NAME_AND_UNIT.fullmatch(header) if len(header) < 300 else None
    return (parts[1], (parts[parts.lastindex or 0]).strip()) if parts else (header, "")


def unit_in_time_name(header: str) -> str | None:
    """The unit in a name such as 't_s' or 'minutes'."""
    named = _TIME_NAME.fullmatch(_folded(split_unit(header)[0]))
    return time_unit(named["unit"] or named["bare"] or "") if named else None


def find_header(sources: Sequence[Source], names: Sequence[str], notices: list[str]) -> Header:
    """The reading and the row that hold most of `names`."""
    ranked, failures = [], []
    for source in sources:
        try:
            head = list(islice(source.rows(), _HEAD_ROWS))
        except InputError as error:
            failures.append(error)
            continue
        if head:
            ranked.append(_best_row(source, head, names))
    # Spaces separate cells only where nothing else does.
    if any(header.source.separator not in (None, " ") and len(header.row.cells) > 1 for _, header in ranked):
        ranked = [each for each in ranked if each[1].source.separator != " "]
    if failures and not any(rank[0] for rank, _ in ranked):
        raise failures[0]
    if not ranked:
        raise InputError("The file is empty. It needs a row of column names and then a row per sample.")
    rank, best = max(ranked, key=lambda each: each[0])
    rivals = [each.source.sheet for other, each in ranked if each is not best and other[0] == rank[0] > 0]
    if rivals and best.source.sheet:
        notices.append(f"The sheet '{best.source.sheet}' was read, although '{rivals[0]}' has the columns too.")
    if not rank[0] and all(map(is_value, filter(None, best.row.cells))):
        raise InputError(Mistake("", "The columns have no names. Add a first row that names them.", best.row.line))
    return best


def find_columns(header: Header, names: Sequence[str]) -> dict[str, int]:
    """The place of each name in the header."""
    cells, line = header.row.cells, header.row.line
    places: dict[str, int] = {}
    mistakes = []
    for name in dict.fromkeys(names):
        found = _closest(name, cells)[1]
        twin = next((other for other, place in places.items() if [place] == found), None)
        if not found:
            known = [cell[:40] for cell in cells if cell]
            mistakes.append(Mistake(name, f"There is no such column. {suggest(name, known)}", line))
        elif len(found) > 1:
            both = " and ".join(f"{place + 1} ('{cells[place]}')" for place in found[:2])
            mistakes.append(Mistake(name, f"This could be columns {both}. Give each a name of its own.", line))
        elif twin:
            mistakes.append(Mistake(name, f"This is the same column as '{twin}'. Name each column once.", line))
        else:
            places[name] = found[0]
    if mistakes:
        raise InputError(*mistakes)
    return places


def find_optional(header: Header, names: Sequence[str], taken: Collection[int]) -> list[str]:
    """The names that have a column which is not `taken`. Of those that fit one column, the closest gets it."""
    cells, best = header.row.cells, dict[int, tuple[int, str]]()
    for name in names:
        distance, places = _closest(name, cells)
        for place in set(places) - set(taken):
            best[place] = min(best.get(place, (distance, name)), (distance, name))
    found = {name for _, name in best.values()}
    return [name for name in names if name in found]


def find_time(header: Header, named: int | None, signals: Sequence[int], notices: list[str]) -> tuple[int, ...]:
    """The places of the time column: none, one, or that of a date and that of a time of day."""
    cells = header.row.cells
    firsts = {place: header.column(place) for place in range(len(cells))}
    stamps = [place for place, values in firsts.items() if values and is_stamp(values[0])]
    dates = [place for place in stamps if not any(map(has_clock, firsts[place]))]
    clocks = [place for place in stamps if re.match(r"\d+:", firsts[place][0])]
    if len(dates) == len(clocks) == 1 and named in (None, dates[0], clocks[0]):
        return dates[0], clocks[0]
    if named is not None:
        return (named,)
    full = [place for place in stamps if place not in dates]
    if len({tuple(firsts[place]) for place in full}) > 1:
        both = " and ".join(f"{place + 1} ('{cells[place]}')" for place in full[:2])
        message = f"Columns {both} hold different times. Name the time column, or export all on one time base."
        raise InputError(Mistake("", message, header.row.line))
    by_name = [
        place for place in firsts if place not in stamps and _is_time(cells[place], firsts[place], place in signals)
    ]
    found = [*full[:1], *by_name, *dates]
    twins = [place for place in by_name if _folded(cells[place]) == _folded(cells[found[0]])]
    if len({tuple(firsts[place]) for place in twins}) > 1:
        message = "Several columns of this name hold different times. Export all signals on one time base."
        raise InputError(Mistake(cells[found[0]], message, header.row.line))
    if len(found) > 1:
        notices.append(f"Time was taken from '{cells[found[0]]}' and not from '{cells[found[1]]}'.")
    return tuple(found[:1])


def _best_row(source: Source, head: list[Row], names: Sequence[str]) -> tuple[tuple[int, bool], Header]:
    """The header in one reading, and how good that reading is."""
    best, best_rank = 0, (-1, False, False, 0)
    for number, row in enumerate(head):
        values = sum(map(is_value, row.cells))
        if best_rank[0] == len(names) and 2 * values >= sum(map(bool, row.cells)):
            break
        matched = sum(bool(_closest(name, row.cells)[1]) for name in names) if values < len(row.cells) else 0
        named_time = any(_has_time_name(cell) for cell in row.cells)
        rank = (matched, not values, named_time, sum(not is_gap(cell) for cell in row.cells) - values)
        # Details above a table may repeat a name, so of equal rows the later one counts, if it has names at all.
        if rank > best_rank or (matched and rank == best_rank and row.cells != head[best].cells):
            best, best_rank = number, rank
    header = Header(source, head[best], head[best + 1 :], best)
    return (best_rank[0], source.separator != " " and len(header.row.cells) > 1), header


@lru_cache(4096)
def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").lstrip("#% ").split())


def _closest(name: str, cells: Sequence[str]) -> tuple[int, list[int]]:
    """How closely `name` is matched, and where: exactly, without a unit, or then in any case and spacing."""
    name = name.strip()
    bare = [split_unit(cell)[0] for cell in cells]
    # t is time and T a temperature, so that one is never taken for the other.
    loose = _folded(name) if name not in ("t", "T") else None
    ways = (name, cells), (name, bare), (loose, map(_folded, cells)), (loose, map(_folded, bare))
    for distance, (wanted, spellings) in enumerate(ways):
        if places := [place for place, spelling in enumerate(spellings) if spelling and spelling == wanted]:
            return distance, places
    return len(ways), []


def _has_time_name(header: str) -> bool:
    named = _TIME_NAME.fullmatch(_folded(split_unit(header)[0]))
    return bool(named and (not named["unit"] or time_unit(named["unit"])))


def _is_time(header: str, firsts: list[str], is_signal: bool) -> bool:
    name, unit = split_unit(header)
    if not _has_time_name(header):
        return False
    if not re.fullmatch(r"t([ _/].*)?", name, re.IGNORECASE):
        return True
    # T and T_s may be temperatures: they must rise like time to count as time.
    if unit:
        return time_unit(unit) is not None
    if name[0] == "t" and not is_signal:
        return True
    try:
        steps = np.diff([float(cell.replace(",", ".")) for cell in firsts])
    except ValueError:
        return False
    return not is_signal and bool(steps.size and steps.min() > 0 and np.ptp(steps) <= 0.02 * steps.max())
