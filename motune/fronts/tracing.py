"""A front on an adequate mesh and scales, as a result."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from motune.ahead import ahead
from motune.case.case import Case
from motune.case.experiments import require_closed_loop
from motune.case.heading import described_signals, heading
from motune.case.tuned import at_operating_point
from motune.errors import SolveError
from motune.files.write import file_name
from motune.fronts.audit import Audited, Discrepancy, audit_ranges, audited, worst
from motune.fronts.conflict import checked_anchors, switches, why_one_point
from motune.fronts.numerics import Numerics, mesh_warning
from motune.fronts.points import as_point, signs
from motune.fronts.scenarios import Draw, described, draws_of, simplifications
from motune.model.memory import inaccuracies
from motune.ocp.ensemble import MEMBER, member_signals
from motune.ocp.failures import explained, infeasible
from motune.ocp.problem import Problem
from motune.ocp.roughness import roughness
from motune.ocp.tradeoff import unmet_constraints
from motune.pareto import indicators
from motune.pareto.anchors import Anchors, NoAnchorError
from motune.pareto.choose import knee
from motune.pareto.front import Fronts, trace_fronts
from motune.pareto.problem import Solution
from motune.progress import Progress
from motune.results.front import Front, Indicators, Mesh, Point, evenness
from motune.results.stored import OperatingPoint, Signal


@dataclass(frozen=True)
class _Traced:
    tradeoff: Audited
    fronts: Fronts
    numerics: Numerics
    errors: dict[Solution, Discrepancy]  # of every point that may be optimal


def _traced(problem: Problem, draws: Sequence[Draw], options: dict[str, Any], progress: Progress) -> _Traced:
    """Again with other scales or a finer mesh until both are adequate. The anchors tell first, and most cheaply."""
    numerics = Numerics(problem, draws)
    while True:
        progress("anchors", 0, 1)
        tradeoff = Audited(numerics.problem, options["starts"], draws)
        try:
            anchors = checked_anchors(tradeoff)
        except NoAnchorError as failure:
            raise _explained(tradeoff, failure) from None
        if numerics.rescale(tradeoff, anchors.solutions):
            continue
        if numerics.refine(worst(tradeoff.discrepancy(each, _ranges(anchors)) for each in anchors.solutions)):
            continue
        fronts = trace_fronts(tradeoff, anchors, options["methods"], options["points"], progress)
        optimal = [
            p for each in fronts.points.values() for p in each if p.verdict.status in ("verified", "unreachable")
        ]
        errors, ranges = {}, _ranges(fronts.anchors)
        with ahead(partial(tradeoff.discrepancy, ranges=ranges), anchors.frame.distinct(p.solution for p in optimal)):
            for done, point in enumerate(optimal, 1):
                errors[point.solution] = tradeoff.discrepancy(point.solution, ranges)
                point.verdict = audited(point.verdict, errors[point.solution])
                progress("simulating the points", done, len(optimal))
        if not numerics.refine(worst(errors.values())):
            return _Traced(tradeoff, fronts, numerics, errors)


def _explained(tradeoff: Audited, failure: NoAnchorError) -> SolveError:
    for draw in tradeoff.draws:
        if unmet := unmet_constraints(draw.problem, partial(_alone, draw)):
            return infeasible(f"Even with the future known, scenario {draw.label}", unmet)
    return explained(tradeoff.stated, failure, tradeoff.read(failure.solution), feasible=bool(tradeoff.draws))


def _alone(draw: Draw, problem: Problem) -> Audited:
    return Audited(problem, None, [replace(draw, problem=problem)])


def _most_telling(tradeoff: Audited, anchors: Anchors) -> int:
    """The draw whose inputs differ most between the anchors."""
    plans, inputs = [tradeoff.read(each) for each in anchors.solutions], tradeoff.stated.model.inputs
    spread = sum(np.ptp([plan[each.name] for plan in plans], axis=0) / each.scale for each in inputs)
    return int(np.bincount(plans[0][MEMBER], spread + 0.0 * plans[0][MEMBER]).argmax())


def _shown_signals(draw: Draw) -> list[Signal]:
    """A set point that the scenario moves is no level line."""
    stated = {name: each.fixed for name, each in draw.scenario.setpoints.items()}
    return [s.model_copy(update={"setpoint": stated.get(s.name, s.setpoint)}) for s in described_signals(draw.problem)]


def _ranges(anchors: Anchors) -> np.ndarray:
    """An objective that does not vary has no range, and is measured against its size."""
    ranges = audit_ranges(anchors.frame)
    return np.where(anchors.constant, np.maximum(np.abs(anchors.frame.utopia), ranges), ranges)


def traced_front(
    case: Case, problem: Problem, fields: dict[str, Any], progress: Progress, draws: Sequence[Draw] = ()
) -> tuple[Front, dict[str, dict[str, np.ndarray]]]:
    """The front, and all signals of each point; with `draws`, of each point in each of them."""
    traced = _traced(problem, draws, fields["options"], progress)
    tradeoff, anchors, sign = traced.tradeoff, traced.fronts.anchors, signs(problem)
    fronts, signals, checked = dict[str, list[Point]](), dict[str, dict[str, np.ndarray]](), []
    shown = _most_telling(tradeoff, anchors) if draws else 0
    for method, points in traced.fronts.points.items():
        ids = [f"{method}-{i:0{max(len(str(len(points) - 1)), 2)}}" for i in range(len(points))]
        fronts[method] = []
        for name, each in zip(ids, points, strict=True):
            plan = tradeoff.read(each.solution) if each.solution.converged else None
            if plan and draws:
                signals |= {f"{name}-{file_name(d.label)}": member_signals(plan, m) for m, d in enumerate(draws)}
                plan = member_signals(plan, shown)
            elif plan:
                signals[name] = plan
            twin = None if each.duplicate_of is None else ids[each.duplicate_of]
            more = {
                "grid": each.grid.tolist(),
                "anchor": each.subproblem is None,
                "rim": each.rim,
                "duplicate_of": twin,
            }
            fronts[method].append(as_point(name, tradeoff, each.solution, each.verdict, plan, **more))
            checked += [name] * (each.solution in traced.errors)

    def normalized(points: Sequence[Point]) -> np.ndarray:
        return anchors.frame.normalized(sign * np.reshape([each.objectives for each in points], (-1, len(sign))))

    verified = [
        each for each in fronts[min(fronts, key=evenness)] if each.status == "verified" and not each.duplicate_of
    ]
    bend = knee(normalized(verified))
    elements, error = traced.numerics.elements or 0, worst(traced.errors.values())
    errors = {"objective_error": error.objectives, "state_error": error.states}
    result = Front(
        **fields,
        anchors=(sign * anchors.values + 0.0).tolist(),
        anchor_weights=tuple((each.weights / each.weights.sum()).tolist() for each in anchors.solutions),
        utopia=(sign * anchors.frame.utopia + 0.0).tolist(),
        nadir=(sign * anchors.values.max(axis=0) + 0.0).tolist(),
        ranges=anchors.frame.ranges.tolist(),
        payoff=(anchors.values - anchors.frame.utopia).T.tolist(),
        knee=None if bend is None else verified[bend].id,
        indicators={
            method: _indicators(
                normalized([p for p in points if p.status in ("verified", "unreachable") and not p.duplicate_of])
            )
            for method, points in fronts.items()
        },
        mesh=Mesh(
            elements=elements, checked=tuple(checked), **{k: v if np.isfinite(v) else None for k, v in errors.items()}
        )
        if elements
        else None,
        scales=traced.numerics.scales,
        signals=tuple(_shown_signals(draws[shown]) if draws else described_signals(problem)),
        over=described(draws, fields["options"]["seeds"], draws[shown].scenario.name) if draws else None,
        fronts={method: tuple(points) for method, points in fronts.items()},
        notices=(
            *case.notices,
            *_notices(traced, problem),
            *simplifications(draws),
            *list(dict.fromkeys(n for each in signals.values() for n in inaccuracies(problem.model, each)))[:1],
            *(mesh_warning(error, elements) if elements and not problem.model.discrete else ()),
        ),
    )
    return result, signals


def front_over(
    case: Case,
    scenarios: Sequence[str],
    seeds: int,
    point: OperatingPoint | None,
    options: dict[str, Any],
    progress: Progress,
) -> tuple[Front, dict[str, dict[str, np.ndarray]]]:
    require_closed_loop(case, runs=False)
    problem, options = at_operating_point(case.problem, point), options | {"scenarios": list(scenarios), "seeds": seeds}
    fields = heading(case, problem, options, point) | {"kind": "transition"}
    return traced_front(case, problem, fields, progress, draws_of(case, scenarios, seeds, point))


def _indicators(points: np.ndarray) -> Indicators:
    return Indicators(
        hypervolume=indicators.hypervolume(points),
        spacing=indicators.spacing(points),
        widest_gap=indicators.widest_gap(points),
    )


def _only_meets_set_points(traced: _Traced) -> bool:
    problem = traced.tradeoff.formulation.problem
    if not problem.tracked or any(each.terms.expressions for each in problem.objectives):
        return False
    equations, wanted = traced.tradeoff.formulation.equations, [problem.setpoints[name] for name in problem.tracked]
    anchors = map(traced.tradeoff.read, traced.fronts.anchors.solutions)
    reached = [[signals[name][0] for name in problem.tracked] for signals in anchors]
    sizes = equations.row_sizes(equations.signals(problem.tracked))
    return bool((np.abs(np.subtract(reached, wanted)) <= 1e-3 * sizes).all())


def _notices(traced: _Traced, stated: Problem) -> Iterator[str]:
    anchors, names, used = traced.fronts.anchors, traced.tradeoff.names, traced.tradeoff.formulation.problem
    kept = anchors.independent()
    if len(kept) < 2:
        yield why_one_point(traced.tradeoff.draws[0].problem if traced.tradeoff.draws else stated)
    elif switch := switches(stated, of_inputs=True):
        yield f"Better points may exist. {switch}"
    verdicts = [point.verdict.status for each in traced.fronts.points.values() for point in each]
    if "failed" in verdicts and (rough := roughness(stated)):
        yield f"Some points failed. {rough}"
    if passing := traced.fronts.passing:
        yield f"{passing} line(s) of the grid pass by the front, with no feasible point on them, and are left out."
    for i in sorted(set(range(len(names))) - set(kept)) if len(kept) > 1 else ():
        partners = " and ".join(
            names[j] for j in range(len(names)) if j != i and (j in anchors.sharing(i) or i in anchors.sharing(j))
        )
        cause = (
            f"does not conflict with {partners}: they share an anchor"
            if partners
            else "is a combination of the others at the anchors"
        )
        cause = "does not conflict with the others: it is the same at every anchor" if anchors.constant[i] else cause
        yield (
            f"The objective {names[i]} {cause}. The pay-off matrix is singular, so NBI, ENNC and NNC run over "
            f"{', '.join(names[j] for j in kept)} and give {names[i]} only a tie-break weight."
        )
    if not stated.horizon and _only_meets_set_points(traced):
        yield (
            "These objectives only track set points, and every anchor meets all of them to 0.1 %, so there is next to "
            "nothing to trade. Add [steady.objectives.NAME] tables, such as a yield to maximise and a cost."
        )
    elif traced.fronts.restarts:
        yield (
            "The problem has local optima: a later solve beat an anchor, and the front was redone from it. "
            "More --starts may find better ones still."
        )
    for name, amount in traced.tradeoff.eased.items():
        yield (
            f"The soft constraint '{name}' cannot be held. Every point violates it by the least that is needed, "
            f"up to {amount:.4g}."
        )
    if stated.horizon and used.timing.elements != (stated.horizon.elements or 1):
        yield (
            f"The mesh was refined to {used.timing.elements} elements in each interval, "
            "to pass the check by accurate integration."
        )
