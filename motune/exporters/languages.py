"""Expressions, names and users' text as source code of another language."""

from __future__ import annotations

import keyword
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace

from motune.model.expression import (
    ARITY,
    Call,
    Chain,
    Expression,
    Name,
    Number,
    children,
    names_in,
    number_text,
    to_text,
    total,
)
from motune.model.model import Model, evaluation_order
from motune.model.symbolic import numeric_value

_LONGEST_SUM = 50  # compilers recurse over a sum and GEKKO limits a line, so a longer one is cut into groups
_LONGEST_NAME = 56


def _ascii(name: str) -> str:
    """Greek letters by their names, accents dropped."""

    def letter(character: str) -> str:
        if character.isascii():
            return character
        words = unicodedata.name(character, "").split()
        if words[:1] == ["GREEK"]:
            spelled = words[-1].lower().replace("lamda", "lambda")
            return spelled.capitalize() if "CAPITAL" in words else spelled
        return "" if unicodedata.combining(character) else f"u{ord(character):x}"

    plain = re.sub(r"\W", "_", "".join(map(letter, unicodedata.normalize("NFKD", name))))[:_LONGEST_NAME]
    return plain if plain[:1].isalpha() else f"v{plain}"


def _python_name(name: str) -> str:
    legal = name.isidentifier() and name == unicodedata.normalize("NFKC", name) and not name.startswith("__")
    return name if legal else _ascii(name)


@dataclass(frozen=True)
class Language:
    functions: Mapping[str, str]  # the name of each function of the grammar that the language has
    identifier: Callable[[str], str]
    reserved: frozenset[str]
    power: str  # an operator, or "" for the function pow
    infinity: str = "inf"
    nan: str = "nan"
    whole_numbers: bool = True  # whether 2 may stand for 2.0
    group: str = "({})"  # a part of a long sum
    corner: str = "corner({number}, {sides})"  # what stands for a convex corner; they are numbered from 1

    def number(self, value: float) -> str:
        if math.isfinite(value):
            return number_text(value) if self.whole_numbers else repr(float(value))
        return self.nan if math.isnan(value) else f"{'-' * (value < 0)}{self.infinity}"


_SAME = {name: name for name in ARITY if name != "pow"}
_C_NAMES = _SAME | {"abs": "fabs", "min": "fmin", "max": "fmax"}
CASADI = Language(
    {name: f"ca.{own}" for name, own in _C_NAMES.items()},
    _python_name,
    frozenset([*keyword.kwlist, "ca", "x", "z", "u", "given", "corner", "inf", "nan", "Point"]),
    "**",
)
_BUILT_FROM_OTHERS = ("sqrt", "min", "max", "atan2", "asinh", "acosh", "atanh")
GEKKO = replace(
    CASADI,
    functions={name: f"m.{name}" for name in _SAME if name not in ("sign", "floor", "ceil", "if_else")}
    | {name: f"gekko_{name}" for name in _BUILT_FROM_OTHERS},
    group="m.Intermediate({})",
    reserved=CASADI.reserved | {"m", *(f"gekko_{name}" for name in _BUILT_FROM_OTHERS)},
)
_MATLAB_WORDS = (
    "break case catch classdef continue do else elseif end end_try_catch end_unwind_protect endarguments endclassdef "
    "endenumeration endevents endfor endfunction endif endmethods endparfor endproperties endspmd endswitch endwhile "
    "for function global if otherwise parfor persistent return spmd switch try until unwind_protect "
    "unwind_protect_cleanup while arguments enumeration events methods properties nargin nargout varargin varargout "
    "ans x z u point corner "
    "given slopes zeros Inf NaN plant_equations plant_jacobian cell2struct mat2cell fieldnames"
)
MATLAB = Language(
    _SAME, _ascii, frozenset([*_MATLAB_WORDS.split(), *_SAME]), "^", "Inf", "NaN", corner="corner({number})"
)
# The prefix keeps names clear of every macro that the including program may have.
C = Language(
    _C_NAMES | {"sign": "motune_sign", "if_else": "motune_if_else", "pow": "pow"},
    lambda name: f"v_{_ascii(name)}",
    frozenset(),
    "",
    "INFINITY",
    "NAN",
    whole_numbers=False,
)


def distinct(wanted: Mapping[str, str], taken: Iterable[str] = ()) -> dict[str, str]:
    """A different identifier for each name. One that is legal as it stands keeps its spelling."""
    used, found = set(taken), {}
    for name in sorted(wanted, key=lambda each: wanted[each] != each or each in used):
        candidate, number = wanted[name], 1
        while candidate in used:
            candidate, number = f"{wanted[name]}_{number if number > 1 else ''}", number + 1
        used.add(candidate)
        found[name] = candidate
    return {name: found[name] for name in wanted}


class Source:
    """One model's expressions in one language. `lacking` collects the functions that the language does not have."""

    def __init__(self, model: Model, language: Language, free: Collection[str] = ()) -> None:
        self.model, self.language, self.lacking = model, language, dict[str, None]()
        every = [*model.by_name, *model.parameters, *model.definitions]
        self.names = distinct({name: language.identifier(name) for name in every}, language.reserved)
        values = model.parameter_values()
        self._constants = {name: each for name, each in values.items() if model.depends_on(Name(name)).isdisjoint(free)}
        for name in evaluation_order(model.definitions):
            if self._is_constant(model.definitions[name]):
                self._constants[name] = numeric_value(model.definitions[name], self._constants)

    def assignments(self, table: Mapping[str, Expression], needed: Iterable[str]) -> list[tuple[str, str]]:
        """The `needed` entries of the parameters or definitions, each after those that it uses."""
        wanted = set(needed)
        return [(self.names[name], self(table[name])) for name in evaluation_order(table) if name in wanted]

    def __call__(self, expression: Expression) -> str:
        return to_text(self._translated(expression)).replace("^", self.language.power)

    def _is_constant(self, expression: Expression) -> bool:
        return all(name in self._constants for name in names_in(expression))

    def _translated(self, expression: Expression) -> Expression:
        """A tree that `to_text` prints in the language: whatever is spelled otherwise there has become a name."""
        language = self.language
        if isinstance(expression, Name):
            return Name(self.names[expression.name])
        if isinstance(expression, Number):
            text = Name(language.number(abs(expression.value)))
            return Call("neg", (text,)) if expression.value < 0 else text
        function = expression.function if isinstance(expression, Call) else ""
        if function == "hypot":
            squares = (Call("pow", (each, Number(2.0))) for each in children(expression))
            return self._translated(Call("sqrt", (total(squares),)))
        operator = function in ("", "neg", "lt", "le") or (function == "pow" and bool(language.power))
        if self._is_constant(expression):
            # Python raises, and MATLAB turns complex, where motune's arithmetic gives inf or NaN.
            value = numeric_value(expression, self._constants)
            if not math.isfinite(value) or not (operator or function in language.functions):
                return self._translated(Number(value))
        if isinstance(expression, Chain):
            operands = tuple(map(self._translated, expression.operands))
            return _grouped(Chain(operands, expression.operators), language.group)
        if operator:
            return Call(function, tuple(map(self._translated, expression.arguments)))
        if function not in language.functions:
            condition, *branches = expression.arguments
            if function == "if_else" and self._is_constant(condition):
                return self._translated(branches[not numeric_value(condition, self._constants)])
            self.lacking[function] = None
        arguments = [self(each) for each in expression.arguments]
        name = language.functions.get(function, function)
        return Name(f"{name}({', '.join(['m'] * name.startswith('gekko_') + arguments)})")


def _grouped(chain: Chain, pattern: str) -> Chain:
    if len(chain.operands) <= _LONGEST_SUM or chain.operators[0] not in "+-":
        return chain
    signed = [
        each if sign == "+" else Call("neg", (each,))
        for sign, each in zip(f"+{chain.operators}", chain.operands, strict=True)
    ]
    groups = [signed[first : first + _LONGEST_SUM] for first in range(0, len(signed), _LONGEST_SUM)]
    sums = [Name(pattern.format(" + ".join(map(to_text, group)))) for group in groups]
    return _grouped(Chain(tuple(sums), "+" * (len(sums) - 1)), pattern)


def one_line(text: str) -> str:
    """Text that cannot end a comment which runs to the end of its line."""
    return "".join(each if each.isprintable() else " " for each in text)


def c_comment(text: str) -> str:
    """Text that neither ends nor opens a C comment, nor holds a trigraph or a line splice."""
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", one_line(text)).replace("\\", "\\.")


def c_string(text: str) -> str:
    plain = (chr(b) if 32 <= b < 127 and chr(b) not in '"\\?' else f"\\{b:03o}" for b in text.encode(errors="replace"))
    return f'"{"".join(plain)}"'


def c_macros(names: Iterable[str]) -> dict[str, str]:
    return distinct({name: _ascii(name) for name in names})
