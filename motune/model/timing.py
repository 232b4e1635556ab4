"""When a signal is read.

A signal that reads an input belongs to the moment at which that input acts; one of states alone, to the step's end.
Within a step, time is the parameter PHASE, and what jumps there does so at the model's `breaks`.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from motune.model.expression import ZERO, Call, Chain, Expression, Name, Number, total
from motune.model.model import PHASE, Model, names

SAME_TIME = 1e-9  # of a step


def at_start(model: Model, expression: Expression) -> bool:
    """Whether a sum over the steps, or a limit at the samples, takes it at (x_k, u_k) rather than at x_(k+1)."""
    return model.reads_input(expression) or not model.reads_state(expression)


def split_by_moment(model: Model, expression: Expression) -> tuple[Expression, Expression]:
    """A sum as its terms that are taken at a step's start, and those taken at its end."""
    if not (model.reads_input(expression) and model.reads_state(expression)):
        return (expression, ZERO) if at_start(model, expression) else (ZERO, expression)
    match expression:
        case Name(name) if name in model.definitions:
            early, late = split_by_moment(model, model.definitions[name])
        case Call("neg", (inner,)):
            early, late = map(_negated, split_by_moment(model, inner))
        case Chain(operands, operators) if operators[0] in "+-":
            signed = [_negated(e) if sign == "-" else e for sign, e in zip(f"+{operators}", operands, strict=True)]
            parts = zip(*(split_by_moment(model, each) for each in signed), strict=True)
            early, late = (total(each for each in part if each != ZERO) for part in parts)
        case Chain(operands, operators):
            varying = [i for i, each in enumerate(operands) if model.reads_input(each) or model.reads_state(each)]
            if len(varying) > 1 or f"*{operators}"[i := varying[0]] == "/":
                return expression, ZERO
            early, late = (
                ZERO if part == ZERO else Chain((*operands[:i], part, *operands[i + 1 :]), operators)
                for part in split_by_moment(model, operands[i])
            )
        case _:
            return expression, ZERO
    return (expression, ZERO) if late == ZERO else (early, late)


def _negated(expression: Expression) -> Expression:
    return ZERO if expression == ZERO else Call("neg", (expression,))


def shares_of_step(times: Iterable[float]) -> tuple[float, ...]:
    """Where in their steps these times fall, which are counted in steps. Each place once, and without the ends."""
    found: list[float] = []
    for share in sorted(each % 1 for each in times):
        if (found or [0.0])[-1] + 1e3 * SAME_TIME < share < 1 - 1e3 * SAME_TIME:
            found.append(share)
    return tuple(found)


def by_phase(breaks: Sequence[float], pieces: Sequence[Expression]) -> Expression:
    """The first piece up to the first break, and so on."""
    if not breaks:
        return pieces[0]
    condition = Call("lt", (Name(PHASE), Number(breaks[0])))
    return Call("if_else", (condition, pieces[0], by_phase(breaks[1:], pieces[1:])))


def with_taps(model: Model, step: float, measured: Collection[str] = ()) -> Model:
    """Each delayed input, or `measured` parameter, as one earlier value, or for a fraction of a step as two."""
    inputs, written, breaks = names(model.inputs), {}, list(model.breaks)
    earlier: dict[str, tuple[str, int]] = {}

    def tap(signal: str, back: int) -> Expression:
        earlier.update({f"{signal}({back} back)": (signal, back)} if back else {})
        return Name(f"{signal}({back} back)" if back else signal)

    for name, time in model.dead_times.items():
        if (signal := model.delays[name].signal) in (*inputs, *measured) and model.definitions[name] == Name(signal):
            oldest = math.ceil(time / step - 1e3 * SAME_TIME)
            inside = () if model.discrete else shares_of_step([time / step])
            written[name] = by_phase(inside, [tap(signal, oldest - later) for later in range(len(inside) + 1)])
            breaks += inside
    if not earlier:
        return model
    start = model.initial_values()
    values = {name: start[signal] for name, (signal, _) in earlier.items()} | ({PHASE: 0.0} if breaks else {})
    taps, lags = ({k: v for k, v in earlier.items() if (v[0] in inputs) == of_inputs} for of_inputs in (True, False))
    tapped = model.with_parameters(values).with_definitions(written)
    return replace(tapped, taps={**model.taps, **taps}, lags={**model.lags, **lags}, breaks=shares_of_step(breaks))
