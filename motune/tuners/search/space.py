"""Weights and settings as pymoo's variables, and the first population."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.core.variable import Choice, Integer, Real

from motune.case.schema import Setting
from motune.pareto.indicators import farthest_first
from motune.results.front import Front, Values

Genes = dict[str, Any]

_LEAST_SHARE = 1e-9  # as at the front's anchors: with a weight of 0 the controller's plan need not be unique


@dataclass(frozen=True)
class _Range:
    low: float
    high: float
    log: bool
    integer: bool

    def variable(self) -> Any:
        if self.integer and not self.log:
            return Integer(bounds=(int(self.low), int(self.high)))
        return Real(bounds=(self.gene(self.low), self.gene(self.high)))

    def gene(self, value: Any) -> float | None:
        """Of the nearest value in the range."""
        if isinstance(value, bool) or not isinstance(value, int | float):
            return None
        value = min(max(value, self.low), self.high)
        return math.log(value) if self.log else round(value) if self.integer else float(value)

    def value(self, gene: float) -> float:
        value = float(f"{math.exp(gene):.12g}") if self.log else float(gene)  # so that exp(log(0.1)) is 0.1
        value = min(max(value, self.low), self.high)
        return round(value) if self.integer else value


@dataclass(frozen=True)
class _Choices:
    choices: list[Any]

    def variable(self) -> Any:
        return Choice(options=list(range(len(self.choices))))

    def gene(self, value: Any) -> int | None:
        return self.choices.index(value) if value in self.choices else None

    def value(self, gene: int) -> Any:
        return self.choices[int(gene)]


class Space:
    """With a front the weights are searched too.

    Weights times the front's ranges are shares of 1, free of units. Each gene g in [0, 1] takes the part
    g² / (g² + (1 − g)²) of what the objectives before it left, which gives room to the very unequal weights near
    the anchors.
    """

    def __init__(self, settings: Mapping[str, Setting], front: Front | None) -> None:
        self.front = front
        self.settings = {
            key: _Choices(each.choices)
            if each.choices
            else _Range(each.min or 0.0, each.max or 0.0, each.log, each.integer)
            for key, each in settings.items()
        }
        self._shares = [f"share {i}" for i in range(len(front.objectives) - 1)] if front else []
        self.variables = {name: Real(bounds=(0.0, 1.0)) for name in self._shares}
        self.variables |= {key: each.variable() for key, each in self.settings.items()}
        self._ranges = np.array(front.ranges if front else ())
        self._verified: dict[Values, Values] = {}  # by their genes, so that rounding cannot move a front's point

    def settings_of(self, genes: Genes) -> dict[str, Any]:
        return {key: each.value(genes[key]) for key, each in self.settings.items()}

    def weights_of(self, genes: Genes) -> Values:
        own = tuple(float(genes[name]) for name in self._shares)
        if own in self._verified:
            return self._verified[own]
        shares, left = [], 1.0
        for gene in own:
            whole = gene**2 + (1 - gene) ** 2
            shares.append(left * gene**2 / whole)
            left *= (1 - gene) ** 2 / whole
        weights = np.maximum([*shares, left], _LEAST_SHARE) / self._ranges
        return tuple((weights / weights.sum()).tolist())

    def genes_of(self, weights: Values) -> Genes:
        shares = np.array(weights) * self._ranges
        roots = [(math.sqrt(shares[i]), math.sqrt(shares[i + 1 :].sum())) for i in range(len(self._shares))]
        genes = tuple(taken / (taken + left) if taken else 0.0 for taken, left in roots)
        self._verified[genes] = weights
        return dict(zip(self._shares, genes, strict=True))

    def random(self, count: int, rng: np.random.Generator) -> list[Genes]:
        drawn = {name: each.sample(count, random_state=rng) for name, each in self.variables.items()}
        return [{name: values[i] for name, values in drawn.items()} for i in range(count)]

    def informed(self, count: int, own: Mapping[str, Any], rng: np.random.Generator) -> list[Genes]:
        """Half are verified points as they stand, with the case's `own` settings; the rest have random settings."""
        members = self.random(count, rng)
        stated = {key: gene for key, each in self.settings.items() if (gene := each.gene(own[key])) is not None}
        points = self.front.distinct_verified() if self.front else []
        if not self.front or not points:
            return [members[0] | stated, *members[1:]]
        places = self.front.normalized([each.objectives for each in points])
        spread = [self.genes_of(points[i].weights or ()) for i in farthest_first(places, count)]
        exact = spread[: count // 2] if self.settings else spread
        start = [member | genes | stated for member, genes in zip(members, exact, strict=False)]
        rest = members[len(start) :]
        return start + [each | spread[i % len(spread)] if self.settings else each for i, each in enumerate(rest)]
