"""The expression grammar. Text is parsed into a tree and never executed.

sum     = product { ("+" | "-") product }
product = signed { ("*" | "/") signed }
signed  = { "+" | "-" } power
power   = atom [ "^" signed ]
atom    = number | name | name "[" sum "]" | name "(" arguments ")" | "(" sum ")"
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import reduce

from motune import limits
from motune.errors import suggest
from motune.model.expression import ARITY, Call, Chain, Expression, Name, Number, depth, names_in, to_text, total
from motune.model.symbolic import numeric_value
from motune.model.tokens import ExpressionError, Token, tokenize

_ALIASES = {"ln": "log", "fabs": "abs", "fmin": "min", "fmax": "max", "power": "pow", "arctan2": "atan2"}
_ALIASES |= {f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}
_COMPARISONS = ("<=", ">=", "==", "<", ">", "=")


@dataclass
class Context:
    """What indices may refer to, and how much of the case's size limit is left."""

    constants: Mapping[str, float] = field(default_factory=dict)
    nodes_left: int = limits.EXPRESSION_NODES
    indexing: set[str] = field(default_factory=set)  # the constants that an index or a range has read
    forms: dict[str, int] = field(default_factory=dict)  # further functions, with their numbers of arguments


def element_name(base: str, index: int) -> str:
    """The plain name of `base[index]`."""
    return f"{base}_{index}"


def parse(text: str, context: Context | None = None, indices: Mapping[str, int] | None = None) -> Expression:
    parser = _Parser(text, context, indices)
    expression = parser.whole()
    parser.finish()
    return expression


def parse_relation(
    text: str, context: Context | None = None, indices: Mapping[str, int] | None = None
) -> list[tuple[Expression, str, Expression]]:
    """`a <= b`, `a >= b`, `a == b` or `a <= b <= c`, as one (left, sense, right) for each sign."""
    parser = _Parser(text, context, indices)
    left, relations = parser.whole(), []
    while parser.next.text in _COMPARISONS:
        sense = parser.take().text[0] + "="
        right = parser.whole()
        relations.append((left, sense, right))
        left = right
    parser.finish()
    if not relations:
        raise ExpressionError("a comparison is missing. Write 'a <= b', 'a >= b' or 'a == b'")
    if len(relations) > 2 or (len(relations) == 2 and {each[1] for each in relations} not in ({"<="}, {">="})):
        raise ExpressionError("these comparisons do not form a band. Write 'low <= x <= high', or two entries")
    return relations


def parse_range(text: str, context: Context) -> tuple[str, range]:
    """`1..41`, `j = 1..n` or `7`, as the index's name and its values."""
    parser = _Parser(text, context, None)
    found = parser.range()
    parser.finish()
    return found


def _require_depth(levels: int) -> None:
    if levels > limits.EXPRESSION_DEPTH:
        limit = f"the limit of {limits.EXPRESSION_DEPTH} levels"
        raise ExpressionError(f"the nesting passes {limit}. Move parts into [definitions]")


class _Parser:
    def __init__(self, text: str, context: Context | None, indices: Mapping[str, int] | None) -> None:
        self.tokens = tokenize(text)
        self.context = context or Context()
        self.indices = dict(indices or {})
        self.position = self.depth = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def take(self) -> Token:
        token = self.next
        self.position += token.kind != "end"
        self.context.nodes_left -= 1
        if self.context.nodes_left < 0:
            raise ExpressionError(
                f"the case's expressions pass the limit of {limits.EXPRESSION_NODES:,} symbols. Use a smaller model"
            )
        return token

    def expect(self, sign: str) -> None:
        if self.next.text != sign:
            raise self.unexpected(f"'{sign}'")
        self.take()

    def finish(self) -> None:
        if self.next.kind != "end":
            raise self.unexpected("the end")

    def unexpected(self, wanted: str) -> ExpressionError:
        token, before = self.next, self.tokens[max(self.position - 1, 0)]
        if token.kind == "end":
            return ExpressionError(f"the expression ends where {wanted} is expected. Complete it")
        if self.at_decimal_comma():
            return self.decimal_comma()
        follows_value = self.position and (before.kind != "sign" or before.text in ")]")
        if follows_value and (token.kind != "sign" or token.text in "(√"):
            return ExpressionError(
                f"an operator is missing between '{before.text}' and '{token.text}'. "
                f"For a product write {before.text} * {token.text}"
            )
        return ExpressionError(f"'{token.text}' stands where {wanted} is expected. Remove it, or add what is missing")

    def at_decimal_comma(self) -> bool:
        if self.next.text != "," or not self.position:
            return False
        before, after = self.tokens[self.position - 1], self.tokens[self.position + 1]
        return before.kind == after.kind == "number" and not after.spaced and "." not in before.text + after.text

    def decimal_comma(self) -> ExpressionError:
        whole, fraction = self.tokens[self.position - 1].text, self.tokens[self.position + 1].text
        return ExpressionError(
            f"'{whole},{fraction}' looks like a decimal comma. Write {whole}.{fraction} with a point "
            "(no thousands separators; a space after a comma between arguments)"
        )

    @contextmanager
    def nested(self) -> Iterator[None]:
        self.depth += 1
        _require_depth(self.depth)
        yield
        self.depth -= 1

    def chain(self, signs: tuple[str, str], operand: Callable[[], Expression]) -> Expression:
        operands, operators = [operand()], []
        while self.next.text in signs:
            operators.append(self.take().text)
            operands.append(operand())
        return Chain(tuple(operands), "".join(operators)) if operators else operands[0]

    def sum(self) -> Expression:
        return self.chain(("+", "-"), self.product)

    def whole(self) -> Expression:
        """One bracket can hold several levels of the tree, and all that reads a tree recurses through them."""
        expression = self.sum()
        _require_depth(depth(expression))
        return expression

    def product(self) -> Expression:
        return self.chain(("*", "/"), self.signed)

    def signed(self) -> Expression:
        with self.nested():
            negative = False
            while self.next.text in ("+", "-"):
                negative ^= self.take().text == "-"
            result = self.atom()
            if self.next.text == "^":
                self.take()
                result = Call("pow", (result, self.signed()))
            return Call("neg", (result,)) if negative else result

    def atom(self) -> Expression:
        if self.next.kind not in ("number", "name") and self.next.text not in ("(", "√"):
            raise self.unexpected("a number, a name or '('")
        kind, text, _ = self.take()
        if kind == "number":
            if not math.isfinite(float(text)):
                raise ExpressionError(f"{text[:30]} is not a finite number. Use one below 1e308")
            return Number(float(text))
        if text == "√":
            with self.nested():
                return Call("sqrt", (self.atom(),))
        if text == "(":
            inner = self.sum()
            self.expect(")")
            return inner
        if self.next.text == "(":
            return self.call(text)
        if self.next.text == "[":
            self.take()
            name = element_name(text, self.index())
            self.expect("]")
            return Name(name)
        return Number(float(self.indices[text])) if text in self.indices else Name(text)

    def index(self) -> int:
        forms, self.context.forms = self.context.forms, {}
        try:
            expression = self.sum()
        finally:
            self.context.forms = forms
        unknown = [name for name in names_in(expression) if name not in self.context.constants]
        if unknown:
            raise ExpressionError(
                f"'{unknown[0]}' cannot be part of an index. Use whole numbers, the index of the key's range, "
                "or a parameter that is a plain number"
            )
        self.context.indexing.update(names_in(expression))
        value = numeric_value(expression, self.context.constants)
        if not (0 <= value < 1e9 and value == int(value)):
            raise ExpressionError(f"the index {to_text(expression)} is {value:g}. Make it a whole number from 0 up")
        return int(value)

    def range(self) -> tuple[str, range]:
        name = "i"
        if self.next.kind == "name" and self.tokens[self.position + 1].text == "=":
            name = self.take().text
            self.take()
        first = last = self.index()
        if self.next.text == "..":
            self.take()
            last = self.index()
        if not 0 <= last - first < limits.NAMES:
            raise ExpressionError(f"the range {first}..{last} must rise, over at most {limits.NAMES:,} values")
        return name, range(first, last + 1)

    def call(self, written: str) -> Expression:
        function = written if written in self.context.forms else _ALIASES.get(written, written)
        self.expect("(")
        if function == "sum":
            return self.summation()
        if function not in (known := (*ARITY, "log2", "hypot", "mod", *self.context.forms)):
            raise ExpressionError(
                f"'{written}' is not a function. {suggest(written, known)} For a product write {written} * (...)"
            )
        arguments = [self.condition() if function == "if_else" else self.sum()]
        while self.next.text == ",":
            # min(0,5, x) and exp(0,5) hide a decimal comma; min(0,5) and max(x-1,0) do not.
            if self.at_decimal_comma() and (ARITY.get(function) == 1 or self.arguments_left() + len(arguments) > 2):
                raise self.decimal_comma()
            self.take()
            arguments.append(self.sum())
        self.expect(")")
        wanted = {**ARITY, "log2": 1, **self.context.forms}.get(function, 2)
        if function in ("min", "max") and 2 < len(arguments) <= 10:
            return reduce(lambda left, right: Call(function, (left, right)), arguments)
        if len(arguments) != wanted:
            raise ExpressionError(f"{written} takes {wanted} argument(s), not {len(arguments)}. Correct the call")
        if function == "log2":
            return Chain((Call("log", (arguments[0],)), Call("log", (Number(2.0),))), "/")
        if function == "mod":
            whole = Call("floor", (Chain(tuple(arguments), "/"),))
            return Chain((arguments[0], Chain((arguments[1], whole), "*")), "-")
        if function == "hypot":
            return Call("sqrt", (total(Call("pow", (each, Number(2.0))) for each in arguments),))
        return Call(function, tuple(arguments))

    def arguments_left(self) -> int:
        depth = commas = 0
        for token in map(self.tokens.__getitem__, range(self.position, len(self.tokens))):
            depth += (token.text == "(") - (token.text == ")")
            commas += token.text == "," and depth == 0
            if depth < 0:
                break
        return commas

    def condition(self) -> Expression:
        left = self.sum()
        if self.next.text not in ("<", "<=", ">", ">="):
            raise self.unexpected("<, <=, > or >=")
        sense, right = self.take().text, self.sum()
        return Call("le" if "=" in sense else "lt", (left, right) if "<" in sense else (right, left))

    def summation(self) -> Expression:
        if self.next.kind != "name" or self.tokens[self.position + 1].text != "=":
            raise ExpressionError("sum needs a range first. Write sum(j = 1..8, x[j])")
        name, values = self.range()
        self.expect(",")
        start, outer, terms = self.position, self.indices, []
        for value in values:
            self.position, self.indices = start, {**outer, name: value}
            terms.append(self.sum())
        self.indices = outer
        self.expect(")")
        return total(terms)
