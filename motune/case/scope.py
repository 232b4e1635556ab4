"""Turn a case's text into expressions, numbers and names, collecting every mistake on the way."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from motune import limits
from motune.case.forms import Forms
from motune.errors import InputError, Mistake, suggest
from motune.model.analysis import undefined_part
from motune.model.expression import ZERO, Expression, Name, Number, names_in, substitute
from motune.model.parser import Context, element_name, parse, parse_range, parse_relation
from motune.model.symbolic import numeric_value
from motune.model.tokens import ExpressionError

T = TypeVar("T")
_INDEXED = re.compile(r"([^\[\]]+)\[(.+)\]", re.DOTALL)
_IDENTIFIER = re.compile(r"[^\W\d]\w*")
_MOST_MISTAKES = 100


@dataclass(frozen=True)
class Entry(Generic[T]):
    """One name of a table. A key with a range gives an entry for each index."""

    name: str
    key: str
    value: T
    indices: Mapping[str, int]
    position: int = 0
    count: int = 1


class Scope:
    def __init__(self, mistakes: Sequence[Mistake], excused: Sequence[str]) -> None:
        """`excused` lists the keys already found wrong: what follows from their absence is not reported."""
        self.mistakes, self._excused = list(mistakes), [key for key in excused if key]
        self.context = Context({}, forms={"delay": 2})
        self.kinds: dict[str, str] = {}  # every name, with the table that declares it
        self.parameters: dict[str, float] = {}
        self.forms = Forms(self.kinds, self.fail)
        self.evaluated: dict[str, Expression] = {}  # by key: the expressions of parameters that became numbers
        self._lost_names = {_INDEXED.sub(r"\1", key.split(".")[1]) for key in self._excused if "." in key}
        self._lost_table = any("." not in key and key in _DECLARING for key in self._excused)

    def fail(self, key: str, message: str) -> None:
        causes = [key, "objectives"] if key.endswith(".weights") else [key]  # there is one weight for each
        related = (
            cause == each or cause.startswith(each + ".") or each.startswith(cause + ".")
            for cause in causes
            for each in self._excused
        )
        if (self.context.nodes_left < 0 or not any(related)) and Mistake(key, message) not in self.mistakes:
            self.mistakes.append(Mistake(key, message))
        if len(self.mistakes) >= _MOST_MISTAKES or self.context.nodes_left < 0:
            self.check()

    def check(self) -> None:
        if self.mistakes:
            raise InputError(*self.mistakes)

    def entries(self, key: str, table: Mapping[str, T]) -> Iterator[Entry[T]]:
        seen: set[str] = set()
        for written, value in table.items():
            for entry in self._expanded(written, f"{key}.{written}", value):
                if entry.name in seen:
                    self.fail(entry.key, f"'{entry.name}' is given twice in this table. Keep one of them")
                    break
                seen.add(entry.name)
                if len(seen) > limits.NAMES:
                    raise InputError(Mistake(key, f"passes the limit of {limits.NAMES:,} names. Use a smaller model"))
                yield entry

    def _expanded(self, written: str, key: str, value: T) -> list[Entry[T]]:
        indexed = _INDEXED.fullmatch(written.strip())
        name = unicodedata.normalize("NFKC", indexed[1] if indexed else written).strip()
        if not indexed:
            return [Entry(name, key, value, {})]
        try:
            index, values = parse_range(indexed[2], self.context)
        except ExpressionError as error:
            self.fail(key, str(error))
            self._lost_names.add(name)
            return []
        self.context.nodes_left -= len(values)
        if self.context.nodes_left < 0:
            self.fail(
                key, f"the case's ranges pass the limit of {limits.EXPRESSION_NODES:,} symbols. Use a smaller model"
            )
        return [Entry(element_name(name, i), key, value, {index: i}, i - values[0], len(values)) for i in values]

    def declare(self, kind: str, table: Mapping[str, T]) -> list[Entry[T]]:
        declared = []
        for entry in self.entries(kind, table):
            if not _IDENTIFIER.fullmatch(entry.name):
                self.fail(entry.key, "a name must be letters, digits and _, and must not start with a digit. Rename it")
            elif entry.name in self.kinds:
                self.fail(entry.key, f"'{entry.name}' is also in [{self.kinds[entry.name]}]. Rename one of them")
                self._lost_names.add(entry.name)
            else:
                self.kinds[entry.name] = kind
                declared.append(entry)
        return declared

    def of_kinds(self, *kinds: str) -> list[str]:
        """The output of a transfer function counts as a definition."""
        kinds += ("transfer",) * ("definitions" in kinds)
        return [name for name, kind in self.kinds.items() if kind in kinds]

    @property
    def signals(self) -> list[str]:
        return self.of_kinds("states", "inputs", "algebraics", "definitions", "variables")

    def is_lost(self, name: str) -> bool:
        """Whether the name's own entry was left out for a mistake that is already reported."""
        return self._lost_table or name in self._lost_names or re.sub(r"_\d+$", "", name) in self._lost_names

    def named(self, key: str, table: Mapping[str, T], allowed: Collection[str], what: str) -> list[Entry[T]]:
        """The entries of a table whose keys must be among `allowed`."""
        found, known = [], set(allowed)
        for entry in self.entries(key, table):
            if entry.name in known:
                found.append(entry)
            elif not self.is_lost(entry.name):
                elsewhere = f" It is in [{self.kinds[entry.name]}]." if entry.name in self.kinds else ""
                self.fail(entry.key, f"'{entry.name}' is not {what}.{elsewhere} {suggest(entry.name, allowed)}")
        return found

    def expression(self, key: str, text: float | str, indices: Mapping[str, int] | None = None) -> Expression:
        if not isinstance(text, str):
            return Number(text)
        try:
            return self.resolved(key, parse(text, self.context, indices))
        except ExpressionError as error:
            self.fail(key, f"in {quoted(text)}: {error}")
            return ZERO

    def relations(self, key: str, text: str, indices: Mapping[str, int]) -> list[tuple[Expression, str, Expression]]:
        try:
            found = parse_relation(text, self.context, indices)
        except ExpressionError as error:
            self.fail(key, f"in {quoted(text)}: {error}")
            return []
        return [(self.resolved(key, left), sense, self.resolved(key, right)) for left, sense, right in found]

    def resolved(self, key: str, expression: Expression, also: str = "") -> Expression:
        replacements: dict[str, Expression] = {}
        for name in names_in(expression):
            if name in self.kinds or name == also:
                continue
            if name == "t" and not self.is_lost(name):
                replacements[name] = self.forms.time(key)
                continue
            spelt = "".join(map(_spelt_out, name))
            if spelt in self.kinds or spelt == "pi":
                replacements[name] = Name(spelt) if spelt in self.kinds else Number(math.pi)
                continue
            replacements[name] = Number(math.nan)
            if not self.is_lost(name):
                clock = " The time is called t." if name == "time" else ""
                self.fail(key, f"unknown name '{name}'. {suggest(name, self.kinds)}{clock}")
        return self.forms(key, substitute(expression, replacements) if replacements else expression)

    def pick(self, key: str, value: Any, entry: Entry | None) -> Any:
        """The entry's own item, if the value is a list."""
        if not isinstance(value, list):
            return value
        if entry and entry.indices and len(value) == entry.count:
            return value[entry.position]
        wanted = f"{entry.count} values" if entry and entry.indices else 'a range in its key, such as "x[1..3]"'
        self.fail(key, f"a list of {len(value)} does not fit here. It needs {wanted}")
        return 1.0

    def number(self, key: str, value: Any, entry: Entry | None = None) -> float:
        """A number, or an expression of parameters. NaN after a mistake."""
        value = self.pick(key, value, entry)
        if not isinstance(value, str):
            return float(value)
        before = len(self.mistakes)
        expression = self.expression(key, value, entry.indices if entry else None)
        moving = [name for name in names_in(expression) if name not in self.parameters]
        if moving:
            self.fail(
                key,
                f"'{moving[0]}' is in [{self.kinds[moving[0]]}], but only parameters may stand here"
                if moving[0] in self.kinds
                else "changes with time, but only parameters may stand here",
            )
        if moving or len(self.mistakes) > before:
            return math.nan
        self.evaluated[key] = expression
        if not before and (fault := undefined_part(expression, self.parameters)):
            self.fail(key, f"{fault}. It must be a finite number")
        return numeric_value(expression, self.parameters)

    def positive(self, key: str, value: Any, entry: Entry | None = None, *, or_zero: bool = False) -> float:
        number = self.number(key, value, entry)
        if number < 0 or (number == 0 and not or_zero):
            self.fail(key, f"must be {'0 or more' if or_zero else 'above 0'}, not {number:g}")
            return math.nan
        return number


_DECLARING = ("parameters", "states", "inputs", "algebraics", "variables", "definitions", "transfer", "model")


def quoted(text: str) -> str:
    return f'"{" ".join(text[:70].split())}{"..." if len(text) > 70 else ""}"'


def _spelt_out(letter: str) -> str:
    """rho for ρ, so that an equation pasted from a paper finds a parameter typed in Latin letters."""
    words = unicodedata.name(letter, "").split()
    if words[:1] != ["GREEK"]:
        return letter
    spelt = words[-1].lower().replace("lamda", "lambda")
    return spelt.capitalize() if "CAPITAL" in words else spelt
