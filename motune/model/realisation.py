"""States for a matrix of transfer functions, with coefficients that stay expressions of parameters.

Each term is split as N/(φψ) = D + P/φ + R/ψ, where φ holds the poles that last (integrating, undamped or unstable) and
ψ those that die out. R/ψ is a chain of sections in observer form, one for each factor. All P/φ of one output share one
section, so they are observable. Of these states, the ones that the Krylov matrix [B, AB, ...] shows to be sums of the
others become definitions, so the rest are controllable. See Kailath, Linear Systems (1980), sections 2.4 and 6.1.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from motune.model.expression import ZERO, Expression, product, total
from motune.model.model import inner_state
from motune.model.polynomial import (
    Coefficient,
    Polynomial,
    added,
    dependences,
    divided,
    multiplied,
    number,
    padded,
    roots,
    trimmed,
    without,
)
from motune.model.transfer import Term

Sum = dict[str, Coefficient]  # of states and signals, by name
_EDGE = 1e-9


@dataclass
class Realisation:
    discrete: bool
    rates: dict[str, Sum] = field(default_factory=dict)  # in discrete time, the next values
    values: dict[str, Sum] = field(default_factory=dict)  # of the outputs, and of the states that were not needed
    lasting: list[str] = field(default_factory=list)  # the states whose poles last
    divisors: list[Coefficient] = field(default_factory=list)

    def add_output(self, output: str, terms: Sequence[tuple[str, Term]]) -> None:
        """Each term with the signal that drives it, which is already delayed."""
        self.values[output], common, shared = {}, list[Polynomial](), list[tuple[str, Polynomial, list[Polynomial]]]()
        for signal, term in terms:
            lasting, fading = self._sorted(term.poles)
            direct, top = divided(term.numerator, multiplied(*term.poles))
            _add(self.values[output], {signal: padded(direct, 1)[0]})
            if lasting:
                own, top = _partial_fractions(top, multiplied(*lasting), multiplied(*fading))
                shared.append((signal, own, lasting))
                common += without(lasting, common)
            if top:
                _add(self.values[output], {self._chain(output, signal, top, fading): number(1)})
        if common:
            tops = [(signal, multiplied(top, *without(common, own))) for signal, top, own in shared]
            self.lasting += (states := self._section(output, multiplied(*common), tops))
            _add(self.values[output], {states[0]: number(1)})

    def _sorted(self, poles: Sequence[Polynomial]) -> tuple[list[Polynomial], list[Polynomial]]:
        """A factor with both kinds of root lasts, and so does one that shares a root with it."""
        found = [roots(each) for each in poles]
        own = [(abs(r) >= 1 - _EDGE if self.discrete else r.real >= -_EDGE * abs(r)).any() for r in found]
        held = np.concatenate([[], *(r for r, each in zip(found, own, strict=True) if each)])
        lasts = [bool(np.isclose(r[:, None], held, rtol=1e-3, atol=0).any()) for r in found]
        return tuple([f for f, each in zip(poles, lasts, strict=True) if each == kind] for kind in (True, False))  # type: ignore[return-value]

    def _chain(self, output: str, signal: str, top: Polynomial, poles: list[Polynomial]) -> str:
        """The first state of top/(f·g) = (q + r/g)/f, with top = q·g + r. Each is in the output's units."""
        first, others = poles[0], multiplied(*poles[1:])
        quotient, rest = divided(top, others)
        tops = [(signal, quotient)]
        if rest:
            gain = number(1) if self.discrete else first[0]
            tops.append((self._chain(output, signal, tuple(c / gain for c in rest), poles[1:]), (gain,)))
        return self._section(output, first, tops)[0]

    def _section(self, output: str, bottom: Polynomial, tops: Sequence[tuple[str, Polynomial]]) -> list[str]:
        """The first of these states is Σ top·signal / bottom."""
        order = len(bottom) - 1
        states = [inner_state(output, len(self.rates) + i) for i in range(order)]
        for i, state in enumerate(states, 1):
            self.rates[state] = dict.fromkeys(states[i : i + 1], number(1))
            for signal, top in [*tops, (states[0], tuple(-each for each in bottom[:-1]))]:
                _add(self.rates[state], {signal: padded(top, order)[order - i]})
        return states

    def reduce(self) -> None:
        """Keep only the lasting states that the signals can move apart."""
        signals = list(dict.fromkeys(n for s in self.lasting for n in self.rates[s] if n not in self.rates))
        block = {state: [self.rates[state].get(each, number(0)) for each in signals] for state in self.lasting}
        rows: list[list[Coefficient]] = [[] for _ in block]
        for _ in self.lasting:
            rows = [row + more for row, more in zip(rows, block.values(), strict=True)]
            if not (found := dependences(rows)):
                return
            block = {
                state: [
                    sum((c * block[n][j] for n, c in self.rates[state].items() if n in block), number(0))
                    for j in range(len(signals))
                ]
                for state in block
            }
        for i, factors in found.items() if self.lasting else ():
            if all(np.isfinite(each.value) for each in factors.values()):
                self.values[self.lasting[i]] = {self.lasting[k]: each for k, each in factors.items()}
                self.divisors += [number(1) / each for each in factors.values()]
                del self.rates[self.lasting[i]]
        self.lasting = [each for each in self.lasting if each in self.rates]


def _partial_fractions(top: Polynomial, lasting: Polynomial, fading: Polynomial) -> tuple[Polynomial, Polynomial]:
    """P and R of top = P·fading + R·lasting."""
    order = len(lasting) - 1
    multiples = [*((number(0),) * k + fading for k in range(order)), top]
    factors = dependences([padded(divided(each, lasting)[1], order) for each in multiples], spare=1)[order]
    own = trimmed(factors.get(k, number(0)) for k in range(order))
    rest = divided(added(top, multiplied((number(-1),), own, fading)), lasting)[0]
    return own, rest[: len(fading) - 1]


def _add(target: Sum, more: Sum) -> None:
    for name, each in more.items():
        target[name] = target.get(name, number(0)) + each
        if target[name].equals(0):
            del target[name]


def written(terms: Sum, meanings: Mapping[str, Expression]) -> Expression:
    return total(part for name, each in terms.items() if (part := product(each.expression, meanings[name])) != ZERO)
