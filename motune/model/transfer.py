"""An expression in s as a sum of terms exp(−θs)·N(s)/(f₁(s)·f₂(s)···), one for each dead time θ.

The factors stay as they were written, so their coefficients stay expressions of parameters. Those of plain numbers are
split at their roots. An expression in z is read in the same way, in discrete time.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from motune import limits
from motune.model.expression import Call, Chain, Expression, Name, Number, names_in, to_text
from motune.model.polynomial import Coefficient, Polynomial, Samples, added, multiplied, number, roots, trimmed, without
from motune.model.tokens import ExpressionError

OPERATOR = "(s)"  # stands for s or z, which a case may use for something else


@dataclass(frozen=True)
class Term:
    gain: Coefficient
    zeros: tuple[Polynomial, ...] = ()
    poles: tuple[Polynomial, ...] = ()  # once it is read, the highest coefficient of each is 1
    dead_time: Coefficient = number(0)

    @property
    def numerator(self) -> Polynomial:
        return multiplied((self.gain,), *self.zeros)

    @property
    def orders(self) -> tuple[int, int]:
        """Of the numerator and the denominator."""
        return sum(len(each) - 1 for each in self.zeros), sum(len(each) - 1 for each in self.poles)


class Reader:
    """Raises ExpressionError for what is no transfer function."""

    def __init__(self, samples: Samples, discrete: bool) -> None:
        self._samples, self._letter = samples, "z" if discrete else "s"
        self.divisors: list[Coefficient] = []  # the realisation divides by these
        self.dropped: list[Coefficient] = []  # highest coefficients that are zero at the case's parameters

    def terms(self, expression: Expression) -> list[Term]:
        found = []
        for term in self._read(expression):
            gain, poles = term.gain, list[Polynomial]()
            for lead, factors in map(self._monic, term.poles):
                gain, poles = gain / lead, poles + factors
            zeros = term.zeros
            if Term(gain, zeros, tuple(poles)).orders[0] > sum(len(each) - 1 for each in poles):
                zeros = tuple(map(self._shortened, zeros))
            found.append(Term(gain, zeros, tuple(poles), term.dead_time))
            above, below = found[-1].orders
            if above > below:
                lag = "a lag such as / (0.1 * s + 1)" if self._letter == "s" else "a delay such as / z"
                raise ExpressionError(
                    f"it is improper: the numerator has degree {above}, the denominator {below}. Add {lag}"
                )
        return found

    def _read(self, expression: Expression) -> list[Term]:
        if OPERATOR not in names_in(expression):
            constant = self._samples(expression)
            if not math.isfinite(constant.value):
                raise ExpressionError(f"{self._text(expression)} is not a finite number. Correct it")
            return [] if constant.equals(0) else [Term(constant)]
        match expression:
            case Name():
                return [Term(number(1), ((number(0), number(1)),))]
            case Call("neg", (inner,)):
                return _product([Term(number(-1))], self._read(inner))
            case Chain(operands, operators) if operators[0] in "+-":
                signed = (
                    Call("neg", (e,)) if sign == "-" else e for sign, e in zip(f"+{operators}", operands, strict=True)
                )
                return _sum([term for each in signed for term in self._read(each)])
            case Chain(operands, operators):
                parts = zip(f"*{operators}", operands, strict=True)
                return reduce(_product, (self._inverse(e) if sign == "/" else self._read(e) for sign, e in parts))
            case Call("pow", (base, exponent)) if OPERATOR not in names_in(exponent):
                power = self._samples(exponent)
                if not (abs(power.value) <= limits.STATES and power.value.is_integer()):
                    raise ExpressionError(
                        f"the power in {self._text(expression)} is no whole number up to {limits.STATES}. Correct it"
                    )
                self.dropped.append(power)
                factor = self._read(base) if power.value >= 0 else self._inverse(base)
                return reduce(_product, [factor] * int(abs(power.value)), [Term(number(1))])
            case Call("exp", (inner,)) if self._letter == "s":
                match self._read(inner):
                    case []:
                        return [Term(number(1))]
                    case [term] if term.orders == (1, 0) and term.dead_time.equals(0) and term.numerator[0].equals(0):
                        return [Term(number(1), dead_time=-term.numerator[1])]
        allowed = "+ - * /, whole powers and exp(-theta * s)" if self._letter == "s" else "+ - * / and whole powers"
        raise ExpressionError(
            f"{self._text(expression)} is no transfer function. Use {self._letter} only with {allowed}"
        )

    def _text(self, expression: Expression) -> str:
        return to_text(expression).replace(OPERATOR, self._letter)[:80]

    def _inverse(self, expression: Expression) -> list[Term]:
        match self._read(expression):
            case [term] if term.gain.value and all(any(c.value for c in each) for each in term.zeros):
                return [Term(number(1) / term.gain, term.poles, term.zeros, -term.dead_time)]
            case [] | [_]:
                raise ExpressionError(f"it divides by {self._text(expression)}, which is zero. Correct it")
        raise ExpressionError(
            "a dead time is added to something in a denominator, which is a loop. Write that with [states] and delay()"
        )

    def _shortened(self, factor: Polynomial) -> Polynomial:
        while len(factor) > 1 and factor[-1].value == 0:
            self.dropped.append(factor[-1])
            factor = factor[:-1]
        return factor

    def _monic(self, factor: Polynomial) -> tuple[Coefficient, list[Polynomial]]:
        """The highest coefficient, and the factors that remain."""
        factor = self._shortened(factor)
        self.divisors.append(lead := factor[-1])
        free = next(i for i, each in enumerate(factor) if not each.equals(0))
        rest = tuple(each / lead for each in factor[free:])
        numeric = len(rest) > 2 and all(isinstance(each.expression, Number) for each in rest)
        return lead, [(number(0), number(1))] * free + (_split(rest) if numeric else [rest] * (len(rest) > 1))


def _split(factor: Polynomial) -> list[Polynomial]:
    """Into real factors of degree 1 and 2. A multiple root comes out of `roots` as a small cluster."""
    found = roots(factor).astype(complex)
    found[np.abs(found) < 1e-12 * np.abs(found).max()] = 0
    close = np.abs(found[:, None] - found) <= 1e-4 * np.abs(found)
    merged = close @ found / close.sum(axis=1)
    exact = np.allclose(np.poly(merged), np.poly(found), rtol=1e-12, atol=0)
    found = np.where(np.abs(merged.imag) < 1e-12 * np.abs(merged), merged.real, merged) if exact else found
    parts = [(-r.real, 1) if not r.imag else (abs(r) ** 2, -2 * r.real, 1) for r in found if r.imag >= 0]
    return [tuple(map(number, each)) for each in parts]


def _product(left: list[Term], right: list[Term]) -> list[Term]:
    if len(left) * len(right) > limits.STATES:
        raise ExpressionError(f"it passes the limit of {limits.STATES} terms. Use a simpler model")
    pairs = [(a, b) for a in left for b in right]
    return _sum(
        [Term(a.gain * b.gain, a.zeros + b.zeros, a.poles + b.poles, a.dead_time + b.dead_time) for a, b in pairs]
    )


def _sum(terms: list[Term]) -> list[Term]:
    """Terms with the same dead time are put over one denominator."""
    kept: list[Term] = []
    for term in terms:
        if max(term.orders) > limits.STATES:
            raise ExpressionError(f"its degree passes the limit of {limits.STATES}. Use a simpler model")
        same = next((each for each in kept if (each.dead_time - term.dead_time).equals(0)), None)
        if same is None:
            kept.append(term)
            continue
        kept.remove(same)
        more, others = without(term.poles, same.poles), without(same.poles, term.poles)
        if top := trimmed(added(multiplied(same.numerator, *more), multiplied(term.numerator, *others))):
            gain, zeros = (top[0], ()) if len(top) == 1 else (number(1), (top,))
            kept.append(Term(gain, zeros, (*same.poles, *more), term.dead_time))
    return kept
