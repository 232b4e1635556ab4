"""The weighted sum of a problem's objectives as one set of terms, and in words."""

from __future__ import annotations

from collections.abc import Sequence

from motune.model.expression import Call, Expression, Name, Number, minus, number_text, times, to_text, total
from motune.model.model import names
from motune.ocp.problem import Problem, Terms
from motune.results.export import Cost


def weighted_terms(problem: Problem, weights: Sequence[float]) -> Terms:
    """The regularization is part of every objective, so its factor is the sum of the weights."""
    factors = [*(w * each.sign for w, each in zip(weights, problem.objectives, strict=True)), sum(weights)]
    parts = list(zip(factors, problem.all_terms, strict=True))
    squares: dict[str, dict[str, float]] = {"track": {}, "moves": {}}
    for kind, summed in squares.items():
        for factor, terms in parts:
            for name, own in getattr(terms, kind).items():
                summed[name] = summed.get(name, 0.0) + factor * own
    written = {
        kind: total(found)
        for kind in ("integral", "final", "value")
        if (found := [times(f, terms.expressions[kind]) for f, terms in parts if f and kind in terms.expressions])
    }
    return Terms(squares["track"], squares["moves"], **written)


def formula(problem: Problem, terms: Terms) -> str:
    """In the case file's grammar, with integral(...), sum(...), move(...) and final(...) around it."""

    def squares(factors: dict[str, float]) -> list[str]:
        return [text if factor == 1 else f"{number_text(factor)} * {text}" for text, factor in factors.items()]

    errors = {_squared(minus(Name(y), Number(problem.setpoints[y]))): c for y, c in terms.track.items()}
    running = " + ".join([*squares(errors), *([to_text(terms.integral)] if terms.integral else [])])
    moves = " + ".join(squares({f"move({name})^2": factor for name, factor in terms.moves.items()}))
    parts = [
        running and (f"integral({running})" if problem.horizon else running),
        moves and f"sum({moves})",
        terms.final and f"final({to_text(terms.final)})",
        terms.value and to_text(terms.value),
    ]
    return " + ".join(each for each in parts if isinstance(each, str) and each).replace("+ -", "- ") or "0"


def _squared(expression: Expression) -> str:
    return to_text(Call("pow", (expression, Number(2.0))))


def meaning(problem: Problem) -> str:
    """What the words in a formula stand for."""
    if not problem.horizon:
        return "The weights apply to the unscaled objectives, a maximised one negated."
    integral = (
        "the step times a sum: of terms that read an input at (x_k, u_k) for k = 0..N-1, and of terms of states alone "
        "at k = 1..N"
        if problem.sums_over_nodes
        else "the true time integral over the horizon, with inputs held in each interval"
    )
    return (
        f"integral() is {integral}; sum() runs over the steps, and the first move counts from the previous input. "
        "There is no factor 1/2, weights are not squared, and signals are in their own units."
    )


def described_cost(problem: Problem, weights: Sequence[float]) -> Cost:
    terms, inputs = weighted_terms(problem, weights), names(problem.model.inputs)
    penalties = {
        each.name: (sum(weights) * each.penalty, sum(weights) * each.quadratic_penalty)
        for each in problem.constraints
        if each.priced
    }
    prices = [
        f" + sum({number_text(linear)} * violation({name}) + {number_text(square)} * violation({name})^2)"
        for name, (linear, square) in penalties.items()
    ]
    return Cost(
        formula=f"minimise {formula(problem, terms)}{''.join(prices)}",
        Q={name: weight for name, weight in terms.track.items() if name not in inputs},
        R={name: weight for name, weight in terms.track.items() if name in inputs},
        moves=dict(terms.moves),
        setpoints={name: problem.setpoints[name] for name in terms.track},
        expressions={kind: to_text(each) for kind, each in terms.expressions.items()},
        penalties=penalties,
        objectives={each.name: formula(problem, each.terms) for each in problem.objectives},
        step=problem.step if problem.horizon else None,
        intervals=problem.horizon.intervals if problem.horizon else None,
    )
