"""Polynomials whose coefficients are expressions of parameters.

A coefficient carries its value at the case's parameters and at a few others nearby. What holds at all of them is taken
to hold identically, so a structure that is found this way stays right when a scenario or a fit moves a parameter.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import zip_longest

import numpy as np

from motune.model.expression import Call, Chain, Expression, Name, Number, depth, names_in, substitute, to_text
from motune.model.symbolic import numeric_value

_SAMPLES = 3
_CANCELLED = 1e-10  # of the terms of a sum
_DEEPEST = 4  # a deeper expression gets a name, or its copies would grow exponentially


@dataclass(frozen=True, eq=False)
class Coefficient:
    expression: Expression
    values: np.ndarray  # the first is at the case's parameters
    helpers: Mapping[str, Expression] = field(default_factory=dict)  # the definitions that the expression uses

    @property
    def value(self) -> float:
        return float(self.values[0])

    @property
    def inlined(self) -> Expression:
        """Of parameters alone."""
        found = self.expression
        while self.helpers.keys() & set(names_in(found)):
            found = substitute(found, self.helpers)
        return found

    def equals(self, value: float) -> bool:
        return self.expression == Number(value)

    def _joined(self, sign: str, other: Coefficient, values: np.ndarray) -> Coefficient:
        if isinstance(self.expression, Number) and isinstance(other.expression, Number):
            return number(values[0])
        joined, helpers = Chain((self.expression, other.expression), sign), {**self.helpers, **other.helpers}
        if depth(joined) <= _DEEPEST:
            return Coefficient(joined, values, helpers)
        name = f"(coefficient {hashlib.sha256(to_text(joined).encode()).hexdigest()[:12]})"
        return Coefficient(Name(name), values, {**helpers, name: joined})

    def __add__(self, other: Coefficient) -> Coefficient:
        if self.equals(0) or other.equals(0):
            return other if self.equals(0) else self
        values = self.values + other.values
        cancelled = np.abs(values) < _CANCELLED * np.abs(self.values)
        return number(0) if cancelled.all() else self._joined("+", other, np.where(cancelled, 0.0, values))

    def __neg__(self) -> Coefficient:
        match self.expression:
            case Number(value):
                return number(-value)
            case Call("neg", (inner,)):
                return Coefficient(inner, -self.values, self.helpers)
        return Coefficient(Call("neg", (self.expression,)), -self.values, self.helpers)

    def __sub__(self, other: Coefficient) -> Coefficient:
        return self + -other

    def __mul__(self, other: Coefficient) -> Coefficient:
        if self.equals(0) or other.equals(1):
            return self
        return other if other.equals(0) or self.equals(1) else self._joined("*", other, self.values * other.values)

    def __truediv__(self, other: Coefficient) -> Coefficient:
        if self.equals(0) or other.equals(1):
            return self
        if self.expression == other.expression:
            return number(1)
        return self._joined("/", other, self.values / other.values)


def number(value: float) -> Coefficient:
    return Coefficient(Number(float(value) + 0.0), np.full(_SAMPLES, float(value)))


class Samples:
    """Makes coefficients of expressions of these parameters."""

    def __init__(self, parameters: Mapping[str, float]) -> None:
        shifts = np.random.default_rng(0).uniform(0.02, 0.2, (_SAMPLES - 1, len(parameters))).tolist()
        moved = [
            {n: v + each * (v or 1) for (n, v), each in zip(parameters.items(), row, strict=True)} for row in shifts
        ]
        self._points = [parameters, *moved]

    def __call__(self, expression: Expression) -> Coefficient:
        values = np.array([numeric_value(expression, each) for each in self._points])
        values[~np.isfinite(values)] = values[0]
        return Coefficient(expression, values) if names_in(expression) else number(values[0])


Polynomial = tuple[Coefficient, ...]  # the constant first; the last is not identically zero


def trimmed(coefficients: Iterable[Coefficient]) -> Polynomial:
    kept = list(coefficients)
    while kept and kept[-1].equals(0):
        kept.pop()
    return tuple(kept)


def added(left: Polynomial, right: Polynomial) -> Polynomial:
    return trimmed(a + b for a, b in zip_longest(left, right, fillvalue=number(0)))


def multiplied(*factors: Polynomial) -> Polynomial:
    def pair(left: Polynomial, right: Polynomial) -> Polynomial:
        return reduce(added, ((number(0),) * i + tuple(a * b for b in right) for i, a in enumerate(left)), ())

    return reduce(pair, factors, (number(1),))


def divided(top: Polynomial, bottom: Polynomial) -> tuple[Polynomial, Polynomial]:
    """The quotient and the remainder."""
    rest, quotient = list(top), list[Coefficient]()
    while len(rest) >= len(bottom):
        quotient.insert(0, rest.pop() / bottom[-1])
        for i, each in enumerate(bottom[:-1], len(rest) - len(bottom) + 1):
            rest[i] -= quotient[0] * each
    return trimmed(quotient), trimmed(rest)


def padded(polynomial: Polynomial, count: int) -> list[Coefficient]:
    return [*polynomial, *[number(0)] * (count - len(polynomial))]


def roots(polynomial: Polynomial) -> np.ndarray:
    """At the case's parameters."""
    return np.roots([each.value for each in reversed(polynomial)])


def without(factors: Sequence[Polynomial], removed: Sequence[Polynomial]) -> list[Polynomial]:
    """Each of the `removed` cancels one factor that is identically the same."""
    kept = list(factors)
    for each in removed:
        for i, other in enumerate(kept):
            if not added(each, tuple(-c for c in other)):
                del kept[i]
                break
    return kept


def dependences(rows: Sequence[Sequence[Coefficient]], spare: int = 0) -> dict[int, dict[int, Coefficient]]:
    """The rows that are identically sums of the others, with their factors, by Gauss's elimination.

    The last `spare` rows are never used in a sum. Pivots are the largest at the case's parameters.
    """
    count, width = len(rows), len(rows[0]) if rows else 0
    left = {i: [*row, *(number(i == j) for j in range(count))] for i, row in enumerate(rows)}
    while True:
        entries = [(i, j) for i in left if i < count - spare for j in range(width) if not left[i][j].equals(0)]
        if not entries:
            break
        i, j = max(entries, key=lambda at: (left[at[0]][at[1]].value != 0, -at[1], abs(left[at[0]][at[1]].value)))
        pivot = left.pop(i)
        for row in left.values():
            factor = row[j] / pivot[j]
            row[:] = [a - factor * b for a, b in zip(row, pivot, strict=True)]
            row[j] = number(0)
    return {i: {k: -c for k, c in enumerate(row[width:]) if k != i and not c.equals(0)} for i, row in left.items()}
