"""The steady-state target and the terminal cost, as C."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from motune.embedded.chain import Chain, Shape
from motune.embedded.estimator import riccati_work
from motune.embedded.memory import Field, Needs, arrays, scalars
from motune.embedded.text import Text
from motune.errors import SolveError
from motune.loop.controllers.aim import Aim
from motune.loop.controllers.base import Decision, Situation
from motune.loop.feedback import Feedback
from motune.model.model import names
from motune.ocp.pieces import VIOLATION
from motune.ocp.riccati import Riccati
from motune.ocp.stages import under_way
from motune.ocp.target import MET, SCATTERED
from motune.solvers.program import stack


def first_target(aim: Aim, feedback: Feedback) -> Any:
    """The variables of the target that the built-in controller takes at the case's own start."""
    belief, mean = aim.belief, feedback.assembly.first_guess()
    known = [
        0 if name in belief.model.taps else each
        for name, each in zip(belief.known, belief.equations.nominal, strict=False)
    ]
    rows = np.array([[*known, *mean[belief.state_count :]]]), np.array([list(feedback.setpoints.values())])
    try:
        situation = Situation(mean[: belief.state_count], feedback.past, *rows, {})
        return aim.forked().target(situation, 0, Decision(feedback.acting)).iterate.variables
    except SolveError:
        return ()


def write_target(aim: Aim, situation: int, first: Any, text: Text, needs: Needs) -> dict[str, list[Field]]:
    """Returns the structures that it works in. `first` holds variables from which the first search starts."""
    finder, problem = aim.finder, aim.solvers.whole.problem
    steady, levels = finder.steady, [finder.steady.nominal.copy()]
    steady.allow_violation(levels[0], finder.pins)
    eased = levels[0].copy()
    steady.allow_violation(eased, steady.problem.constraints)
    levels += [eased] * bool((eased.upper != levels[0].upper).any())
    program, count = steady.program, len(steady.scales)
    chain = Chain("TARGETS", program, levels, text, needs)
    chain.write(np.arange(program.size + program.data_size), exact=True, quadratic=False)

    element, equations = program.blocks[0].element, steady.equations
    edges = np.cumsum([0, *map(len, steady.model.groups)]).tolist()
    point = [*ca.vertsplit(element.local[:count] * steady.scales, edges), element.local[program.size :]]
    signals = equations.function(equations.signals(problem.tracked), equations.signals(aim.outputs))
    tracked, outputs = signals(*point)
    wanted = point[-1][len(aim.belief.free) :][: len(aim.outputs), 0]
    slacks = stack([element.local[int(at[0])] for pin, _, at in steady.slacks if pin in finder.pins])
    report = stack(
        [point[0], point[2], tracked, outputs, (slacks > MET) * (outputs - wanted), element.costs[VIOLATION]]
    )
    text.function("target_report", [element.local], [ca.densify(report)])
    errors, slopes = finder.errors(*point)
    lower, upper = levels[0].lower[:count], levels[0].upper[:count]
    text.function(
        "target_errors", [element.local], [errors, ca.densify(ca.diag(steady.scales * (lower < upper)) @ slopes.T)]
    )
    needs.at_least(work=errors.numel() * (count + errors.numel() + 2) + count)

    order, nominal = list(problem.setpoints), steady.nominal
    starts = [steady.guess(nominal), *(steady.scattered(nominal, 1 + each) for each in range(SCATTERED))]
    text.define(
        OUTPUTS=len(aim.outputs), TARGET_VARIABLES=program.size, TARGET_DATA=program.data_size, MODEL_VARIABLES=count
    )
    text.define(TARGET_INPUTS_AT=edges[2], TARGET_LEVELS=len(levels), PINNED_ROWS=errors.numel(), SCATTERED=SCATTERED)
    text.tables("double", TARGET_STARTS=starts, TARGET_LOWER=lower, TARGET_UPPER=upper, TARGET_WEIGHTS=finder.weights)
    text.define(STORED_TARGET=len(first))
    text.table("double", "FIRST_TARGET", first)
    text.tables(
        "position",
        SETPOINT_OF_OUTPUT=[order.index(name) for name in aim.outputs],
        SETPOINT_OF_INPUT=[order.index(name) if name in order else -1 for name in names(problem.model.inputs)],
    )
    target = arrays(
        "double", variables=program.size + program.data_size, multipliers=chain.side_count, report=report.numel()
    ) + scalars("int", "found", "sure")
    own = arrays(
        "double",
        start=program.size + program.data_size,
        asked=2 * situation,
        searched=2 * len(aim.outputs),
        searched_at=2,
    )
    own += [*arrays("mpc_target", ends=2), *scalars("mpc_target", "last", "other"), *scalars("int", "searches")]
    return {"mpc_target": target, "mpc_aim": chain.fields(program.size + program.data_size) + own}


def write_terminal(riccati: Riccati, known: list[str], plan: Chain, positions: np.ndarray) -> list[Field]:
    """Returns its fields."""
    whole, text = riccati.transcription, plan.text
    inputs, states, element = names(whole.model.inputs), len(whole.x_scale), whole.stage.element
    roles = [*((j, 1) for j in range(len(inputs))), *under_way(whole.model), *((j, 0) for j in range(len(inputs)))]
    at, size = {role: states + i for i, role in enumerate(roles)}, whole.end.terminal_size
    place = [1 + i if i < states else 0 for i in range(element.outer_size)]
    for position, role in riccati.roles.items():
        place[position] = 1 + at[role]
    end = element.inner_size - states - len(whole.z_scale)
    following = [*range(end, end + states), *(-1 - at[j, back - 1] for j, back in roles if back)]
    shape = Shape(0, size, tuple(place), tuple(range(states, states + len(inputs))), tuple(following))
    plan.shape(shape, "REGULATED")
    taps = {name: at[inputs.index(signal), back] for name, (signal, back) in whole.model.taps.items()}
    distance = [*whole.x[-1], *(whole.all_u[-back, j] for j, back in roles if back)]
    text.tables(
        "position",
        TAP_PLACE=[taps.get(name, -1) for name in known],
        INPUT_OF_PLACE=[-1] * states + [j for j, _ in roles],
        END_STATE=positions[distance],
        END_LOCAL=[whole.program.blocks[1].outer[0].tolist().index(each) for each in distance],
    )
    both = size + len(inputs)
    plan.needs.at_least(work=(size + both + 1) * both + max(plan.stored(shape)[0], riccati_work(size, len(inputs))))
    rough = arrays("float", regulated_rough=plan.stored(shape)[1])
    return arrays("double", regulator=len(inputs) * both) + rough + scalars("int", "regulated")
