"""An optimal control problem as plain data."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from motune.model.expression import (
    ZERO,
    Call,
    Chain,
    Expression,
    Name,
    Number,
    children,
    minus,
    names_in,
    number_text,
    substitute,
    times,
    total,
)
from motune.model.model import Model, names
from motune.model.scaling import with_scales
from motune.model.symbolic import numeric_value


@dataclass(frozen=True)
class Terms:
    """∫ [Σ track·(y − set point)² + integral] dt + Σ_k Σ moves·(u_k − u_(k−1))² + final(t_N) + value."""

    track: Mapping[str, float] = field(default_factory=dict)
    moves: Mapping[str, float] = field(default_factory=dict)
    integral: Expression | None = None
    final: Expression | None = None
    value: Expression | None = None

    @property
    def expressions(self) -> dict[str, Expression]:
        found = {"integral": self.integral, "final": self.final, "value": self.value}
        return {key: each for key, each in found.items() if each is not None}

    def integrand(self, setpoints: Mapping[str, Expression]) -> Expression:
        squares = (times(c, Call("pow", (minus(Name(y), setpoints[y]), Number(2.0)))) for y, c in self.track.items())
        return total([*squares, self.integral or ZERO])


@dataclass(frozen=True)
class Objective:
    name: str
    terms: Terms
    maximize: bool = False
    unit: str = ""
    scale: float | None = None  # how much it varies, where solutions have shown the estimate to be wrong

    @property
    def sign(self) -> float:
        return -1.0 if self.maximize else 1.0


@dataclass(frozen=True)
class Constraint:
    """`expression` ≤ 0, or = 0. A band is two constraints of one name."""

    name: str
    expression: Expression
    equality: bool = False
    final: bool = False
    soft: bool = False  # held where it can be, and violated least where it cannot
    penalty: float = 0.0  # with a penalty, violation is bought at this price per interval instead
    quadratic_penalty: float = 0.0
    priority: int | None = None  # the supervisor releases the lowest first

    @property
    def priced(self) -> bool:
        return bool(self.penalty or self.quadratic_penalty)

    @property
    def elastic(self) -> bool:
        return self.soft or self.priced or self.priority is not None


@dataclass(frozen=True)
class Horizon:
    step: Expression  # a number, unless the final time is free
    intervals: int
    control_intervals: int | None = None
    blocks: int | tuple[int, ...] = 1
    elements: int | None = None  # collocation elements per interval; None refines until the mesh check passes
    quadrature: Literal["integral", "nodes"] = "integral"

    @property
    def moves_at(self) -> list[int]:
        """The intervals at whose start the inputs may change."""
        end = min(self.control_intervals or self.intervals, self.intervals)
        if isinstance(self.blocks, int):
            return list(range(0, end, self.blocks))
        return [start for i in range(len(self.blocks)) if (start := sum(self.blocks[:i])) < end]


@dataclass(frozen=True)
class Problem:
    """The one definition behind the front and the controller. With no horizon it is static or steady."""

    model: Model
    objectives: tuple[Objective, ...]
    regularization: Terms = Terms()
    constraints: tuple[Constraint, ...] = ()
    setpoints: Mapping[str, float] = field(default_factory=dict)
    horizon: Horizon | None = None

    @property
    def objective_names(self) -> list[str]:
        return [each.name for each in self.objectives]

    @property
    def all_terms(self) -> list[Terms]:
        return [*(each.terms for each in self.objectives), self.regularization]

    @property
    def expressions(self) -> list[Expression]:
        """Those of the constraints and of the objectives' terms."""
        written = [each for terms in self.all_terms for each in terms.expressions.values()]
        return [*written, *(each.expression for each in self.constraints)]

    @property
    def everything(self) -> list[Expression]:
        """All that a solver evaluates."""
        return [
            *self.model.dynamics.values(),
            *self.model.equations.values(),
            *self.expressions,
            *map(Name, self.tracked),
        ]

    @property
    def tracked(self) -> list[str]:
        return list(dict.fromkeys(name for terms in self.all_terms for name in terms.track))

    @property
    def tracked_outputs(self) -> list[str]:
        inputs = names(self.model.inputs)
        return [name for name in self.tracked if name not in inputs]

    @property
    def timing(self) -> Horizon:
        if self.horizon is None:
            raise ValueError("this problem has no horizon")
        return self.horizon

    @property
    def sums_over_nodes(self) -> bool:
        """Whether an integral is step × a sum over the steps, of terms taken as `model.timing` says."""
        return self.model.discrete or self.timing.quadrature == "nodes"

    @property
    def step(self) -> float:
        """The length of an interval; with a free final time, at the variables' initial values."""
        if isinstance(self.timing.step, Number):
            return self.timing.step.value
        values = self.model.parameter_values() | {each.name: each.initial for each in self.model.variables}
        return numeric_value(self.timing.step, values)

    def integrands(self, setpoints: Mapping[str, Expression]) -> list[Expression]:
        """Of each objective in its minimised form, with the regularization."""
        shared = self.regularization.integrand(setpoints)
        return [total([times(each.sign, each.terms.integrand(setpoints)), shared]) for each in self.objectives]

    def limits(self) -> dict[str, tuple[float, float]]:
        """The bounds of single signals, whether written as bounds or as path constraints such as `y <= 3`."""
        model, values = self.model, self.model.parameter_values() if self.constraints else {}
        found = {name: (each.min, each.max) for name, each in model.by_name.items()}
        for each in (each for each in self.constraints if not each.final and not each.equality):
            difference = isinstance(each.expression, Chain) and each.expression.operators == "-"
            below, above = children(each.expression) if difference else (each.expression, ZERO)
            for signal, level, is_upper in ((below, above, True), (above, below, False)):
                if isinstance(signal, Name) and signal.name not in values and set(names_in(level)) <= values.keys():
                    (low, high), value = found.get(signal.name, (-math.inf, math.inf)), numeric_value(level, values)
                    found[signal.name] = (low, min(high, value)) if is_upper else (max(low, value), high)
        return found

    def scaled(self) -> Problem:
        step = self.step if self.horizon else 1.0
        duration = step * self.horizon.intervals if self.horizon else 1.0
        return replace(self, model=with_scales(self.model, self.setpoints, step, duration))

    def with_scales(self, scales: Mapping[str, float]) -> Problem:
        """By the name of a variable, or by `objective.` and that of an objective."""
        model = self.model.with_variables({name: {"scale": each} for name, each in scales.items()})
        objectives = tuple(replace(o, scale=scales.get(f"objective.{o.name}", o.scale)) for o in self.objectives)
        return replace(self, model=model, objectives=objectives)

    def with_elements(self, elements: int) -> Problem:
        return replace(self, horizon=replace(self.timing, elements=elements))

    def with_variables_fixed(self, values: Mapping[str, float]) -> Problem:
        """The design chosen: its variables become parameters, and a free step a number."""
        if not values:
            return self
        fixed = replace(self, model=self.model.with_parameters(values))
        signals = set(fixed.model.signals) | set(names(fixed.model.variables))
        moving = signals - set(fixed.model.definitions)
        constraints = tuple(each for each in self.constraints if fixed.model.depends_on(each.expression) & moving)
        return replace(fixed, constraints=constraints, horizon=replace(self.timing, step=Number(fixed.step)))

    def renamed(self, new_names: Mapping[str, str]) -> Problem:
        """Make the objectives, constraints and set points refer to other signals of the model."""
        replacements = {old: Name(new) for old, new in new_names.items()}

        def rewrite(terms: Terms) -> Terms:
            written = {key: substitute(each, replacements) for key, each in terms.expressions.items()}
            track = {new_names.get(name, name): factor for name, factor in terms.track.items()}
            return replace(terms, track=track, **written)  # type: ignore[arg-type]

        return replace(
            self,
            objectives=tuple(replace(each, terms=rewrite(each.terms)) for each in self.objectives),
            regularization=rewrite(self.regularization),
            setpoints={new_names.get(name, name): value for name, value in self.setpoints.items()},
            constraints=tuple(replace(c, expression=substitute(c.expression, replacements)) for c in self.constraints),
        )

    def bounds_as_constraints(self, only: Collection[str] | None = None) -> Problem:
        """The bounds of all states and algebraics, or of `only` these, moved into the constraints."""
        chosen = [each for each in (*self.model.states, *self.model.algebraics) if only is None or each.name in only]
        found = []
        for each in chosen:
            name = Name(each.name)
            if math.isfinite(each.min):
                found.append(Constraint(f"{each.name} >= {number_text(each.min)}", minus(Number(each.min), name)))
            if math.isfinite(each.max):
                found.append(Constraint(f"{each.name} <= {number_text(each.max)}", minus(name, Number(each.max))))
        model = self.model.with_variables(dict.fromkeys(names(chosen), {"min": -math.inf, "max": math.inf}))
        return replace(self, model=model, constraints=(*self.constraints, *found))


def digest(*things: object) -> str:
    """A fingerprint of plain data, the same in every process."""
    return hashlib.sha256(repr(things).encode()).hexdigest()[:16]
