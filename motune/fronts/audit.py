"""A second opinion on a solution, which shares only the case's expressions with the program that found it.

The plant of the closed loop is driven by the solution's inputs. Each interval starts afresh from the solution's own
state, because the plant may be unstable. The objectives and every limit are computed anew from that simulation.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from motune.ahead import recalled
from motune.errors import SolveError
from motune.fronts.scenarios import Draw, members_of
from motune.loop.plant import Plant
from motune.loop.scenario import Scenario
from motune.model.equations import Equations
from motune.model.model import Variable, column, evaluation_order
from motune.model.symbolic import numeric_value
from motune.ocp.ensemble import Ensemble
from motune.ocp.problem import Problem
from motune.ocp.tradeoff import Tradeoff
from motune.ocp.transcription import Transcription
from motune.pareto.anchors import Frame
from motune.pareto.problem import Solution
from motune.pareto.verify import Verdict

TOLERANCE = 1e-3  # of an objective's range; past it the mesh is refined
_WRONG = 10 * TOLERANCE  # past this a point is not verified
_STATES, _LIMITS = 10, 5  # times the tolerance that they are given
_ARTEFACT = 0.1  # of a state's scale: a plan that misses the plant by this much exists only on the mesh
_ACCURACY = 1e-6


@dataclass(frozen=True)
class Discrepancy:
    objectives: float = 0.0  # as a share of the range
    states: float = 0.0  # the largest miss at the end of an interval, as a share of the state's scale
    limits: float = 0.0  # the largest violation, as a share of how far the constraint's expression moves
    words: str = ""  # the worst of the three

    @property
    def largest(self) -> float:
        return max(self.objectives, self.states / _STATES, self.limits / _LIMITS)

    @property
    def objection(self) -> str | None:
        """Why the point cannot be called verified, if it cannot."""
        wrong = max(self.largest, self.limits) > _WRONG
        return f"an accurate simulation of its inputs disagrees: {self.words}" if wrong else None


def worst(found: Iterable[Discrepancy]) -> Discrepancy:
    rows = [(each.objectives, each.states, each.limits) for each in found]
    return Discrepancy(*np.max([(0.0, 0.0, 0.0), *rows], axis=0).tolist())


def audited(verdict: Verdict, found: Discrepancy) -> Verdict:
    objects = found.objection and verdict.status in ("verified", "unreachable")
    return Verdict("failed", found.objection, verdict.weights) if objects else verdict


def audit_ranges(frame: Frame) -> np.ndarray:
    """An objective that hardly varies is measured against its size, as far as a simulation resolves that."""
    return np.maximum(frame.ranges, 1e-3 * np.abs(frame.utopia))


@dataclass(frozen=True, eq=False)
class Replay:
    objectives: np.ndarray
    leeway: float = 0.0
    misses: np.ndarray | None = None  # of the states at each interval's end, scaled
    limits: tuple[tuple[str, float, float], ...] = ()  # name, violation, and what to measure it against


class Audited(Tradeoff):
    def __init__(self, problem: Problem, starts: int | None = None, draws: Sequence[Draw] = ()) -> None:
        """With `draws`, the objectives are means over them, on the mesh and the scales of `problem`."""
        scales = {name: each.scale for name, each in problem.model.by_name.items() if each.scale}
        self.draws = [
            replace(each, problem=each.problem.with_scales(scales).with_elements(problem.timing.elements or 1).scaled())
            for each in draws
        ]
        super().__init__(problem, starts, members_of(self.draws))
        self.stated, self._replays = problem.scaled(), dict[bytes, Replay | None]()

    def is_real(self, solution: Solution) -> bool:
        return self.discrepancy(solution, self.sizes).states < _ARTEFACT

    def discrepancy(self, solution: Solution, ranges: np.ndarray) -> Discrepancy:
        if (key := (np.round(solution.point.variables, 5) + 0.0).tobytes()) not in self._replays:
            self._replays[key] = recalled((id(self), solution.point.variables), lambda: self._attempted(solution))
        if (replay := self._replays[key]) is None or not np.isfinite(replay.objectives).all():
            return Discrepancy(math.inf, math.inf, 0.0, "the plant cannot be integrated along them")
        errors = np.maximum(np.abs(replay.objectives - solution.objectives) - replay.leeway, 0) / ranges
        i, sign = int(errors.argmax()), self.stated.objectives[int(errors.argmax())].sign
        objectives, states = float(errors[i]), 0.0
        words = {
            objectives: f"{self.names[i]} is {sign * replay.objectives[i]:.6g}, not {sign * solution.objectives[i]:.6g}"
        }
        if replay.misses is not None:
            states, carried = float(np.abs(replay.misses).max()), self._carried(solution, replay.misses, ranges)
            model = max([self.stated, *(each.problem for each in self.draws)], key=lambda p: len(p.model.states)).model
            name = model.states[int(np.abs(replay.misses).max(axis=0).argmax())].name
            words[max(states / _STATES, carried)] = f"{name} is off by {100 * states:.2g} % of its scale after one step"
            objectives = max(objectives, carried)
        name, amount, size = max(replay.limits, key=lambda each: each[1] / each[2], default=("", 0.0, 1.0))
        words[amount / size] = f"{name} is violated by {amount:.3g}"
        return Discrepancy(objectives, states, amount / size, words[max(words)])

    def _carried(self, solution: Solution, misses: np.ndarray, ranges: np.ndarray) -> float:
        """What the states' misses do to the weighted cost later on."""
        iterate = solution.point
        if iterate.weights is None or iterate.row_multipliers is None or np.abs(misses).max() < 10 * _ACCURACY:
            return 0.0
        effect = self.formulation.carried(iterate, self.instance, misses)  # type: ignore[attr-defined]
        return float(abs(effect) / (np.abs(iterate.weights[: len(ranges)]) @ ranges))

    def _attempted(self, solution: Solution) -> Replay | None:
        with suppress(SolveError), np.errstate(all="ignore"):
            return self._replayed(solution)
        return None

    def _replayed(self, solution: Solution) -> Replay:
        if isinstance(self.formulation, Ensemble):
            plans = zip(self.draws, self.formulation.read_each(solution.point.variables), strict=True)
            return _mean({d.label: (d.share, replayed(d.problem, d.scenario, d.seed, p, self.eased)) for d, p in plans})
        signals = self.read(solution)
        if not isinstance(self.formulation, Transcription):
            return _at_rest(self.stated, {name: float(each[0]) for name, each in signals.items()}, self.eased)
        return replayed(self.stated, Scenario("plan"), 0, signals, self.eased)


def _mean(parts: Mapping[str, tuple[float, Replay]]) -> Replay:
    misses = [np.asarray(each.misses) for _, each in parts.values()]
    width = max(each.shape[1] for each in misses)  # a plant's dead times may need more states
    return Replay(
        np.sum([share * each.objectives for share, each in parts.values()], axis=0),
        sum(share * each.leeway for share, each in parts.values()),
        np.vstack([np.pad(each, ((0, 0), (0, width - each.shape[1]))) for each in misses]),
        tuple((f"{name} in {label}", *rest) for label, (_, each) in parts.items() for name, *rest in each.limits),  # type: ignore[misc]
    )


def replayed(
    problem: Problem, scenario: Scenario, seed: int, signals: Mapping[str, np.ndarray], eased: Mapping[str, float]
) -> Replay:
    """`eased` says by how much the soft constraints may be violated."""
    design = {each.name: float(signals[each.name][0]) for each in problem.model.variables}
    count, model = problem.timing.intervals, problem.model

    def table(group: Iterable[Variable]) -> np.ndarray:
        return np.reshape([signals[each.name] for each in group], (-1, count + 1)).T

    plant = Plant(problem, scenario, seed, count, _ACCURACY, design)
    x, z, u, dynamics = table(model.states), table(model.algebraics), table(model.inputs)[:-1], plant.model
    moves, v = np.diff(u, axis=0, prepend=plant.u[None]), np.array(list(design.values()))
    plant.note(u)
    passed = dynamics.passed(np.vstack([plant.x, x[1:-1]]), z[:-1], u, moves, v, plant.schedule(range(count)))
    reached = passed.x + [plant.shake() for _ in range(count)]
    plant.x, plant.z, plant.u, plant.sample = x[-1], z[-1], u[-1], count
    ending, finals = plant.ending()
    sizes = dynamics.constraint_sizes
    spans = np.clip(np.nan_to_num(np.ptp(passed.margins, axis=0)), 1e-2 * sizes, sizes)
    held = [*zip(dynamics.constraints, passed.violations.max(axis=0), spans, strict=True)]
    held += [(each.constraint, each.amount, 0.1 * each.size) for each in finals]
    limits = [
        (c.name, max(amount - 1.05 * eased.get(c.name, 0.0), 0.0), size) for c, amount, size in held if not c.priced
    ]
    limits += _input_limits(model.inputs, u, moves)
    misses = (reached - x[1:]) / column(model.states, "scale")
    return Replay(passed.costs.sum(axis=0) + ending, float(passed.leeway.sum()), misses, tuple(limits))


def _input_limits(inputs: Iterable[Variable], u: np.ndarray, moves: np.ndarray) -> Iterator[tuple[str, float, float]]:
    for each, values, changes in zip(inputs, u.T, moves.T, strict=True):
        size = 1e-2 * (each.scale or 1.0)
        yield f"the bound of {each.name}", max(each.min - values.min(), values.max() - each.max, 0.0), size
        yield f"the move limit of {each.name}", max(np.abs(changes).max() - each.max_move, 0.0), size


def _at_rest(problem: Problem, signals: Mapping[str, float], eased: Mapping[str, float]) -> Replay:
    """A static or steady point, by plain arithmetic on the expressions."""
    model = problem.model
    values = model.parameter_values() | {name: signals[name] for name in model.by_name}
    for name in evaluation_order(model.definitions):
        values[name] = numeric_value(model.definitions[name], values)
    written = [
        sum(c * (values[y] - problem.setpoints[y]) ** 2 for y, c in terms.track.items())
        + sum(numeric_value(each, values) for each in terms.expressions.values())
        for terms in problem.all_terms
    ]
    constraints, equations = problem.bounds_as_constraints().constraints, Equations(model)
    sizes, price, limits = equations.row_sizes(equations.vector(each.expression for each in constraints)), 0.0, []
    for each, size in zip(constraints, sizes, strict=True):
        value = numeric_value(each.expression, values)
        amount = abs(value) if each.equality else max(value, 0.0)
        price += each.penalty * amount + each.quadratic_penalty * amount**2
        limits += [] if each.priced else [(each.name, max(amount - 1.05 * eased.get(each.name, 0.0), 0.0), 1e-2 * size)]
    own = np.array([each.sign for each in problem.objectives]) * written[:-1]
    return Replay(own + written[-1] + price, limits=tuple(limits))
