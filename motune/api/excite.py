"""The verb `excite`: drive a case's plant with random steps, to make data for identification."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from motune import limits
from motune.api.load import load
from motune.api.shared.arguments import CaseLike
from motune.case import experiments
from motune.case.case import Case
from motune.errors import InputError, Mistake, SolveError, suggest, whole_number
from motune.files.write import create, time_series_csv
from motune.identification import excitation
from motune.loop.instruments import Sensors
from motune.loop.plant import Plant
from motune.loop.scenario import Scenario
from motune.loop.simulator.plant import Simulated
from motune.model.expression import Expression, Number, names_in
from motune.model.model import names
from motune.model.parser import parse
from motune.model.symbolic import numeric_value
from motune.model.tokens import ExpressionError
from motune.progress import Progress, silently

Range = tuple[float | str, float | str]


def excite(
    case: CaseLike,
    *,
    outputs: Sequence[str] = (),
    ranges: Mapping[str, Range] | None = None,
    samples: int = 2000,
    hold: tuple[int, int] = (5, 30),
    log_uniform: bool = False,
    seed: int = 0,
    file: str | Path | None = None,
    progress: Progress = silently,
) -> dict[str, np.ndarray]:
    """A record of `time`, the inputs and the `outputs` (by default the tracked ones), with the case's sensor noise.

    Each input jumps between random levels of its range, by default its bounds, and holds each for `hold` samples. The
    ends of a range may be expressions of earlier inputs, so that inputs move together. `file` must not exist yet.
    """
    case = load(case)
    experiments.require_closed_loop(case)
    problem = case.problem.with_variables_fixed({each.name: each.initial for each in case.problem.model.variables})
    model, inputs = problem.model, names(problem.model.inputs)
    outputs = list(
        outputs or case.file.measurements or problem.tracked_outputs or [n for n in model.shown if n in model.dynamics]
    )
    allowed = [name for name in model.shown if name not in inputs]
    if unknown := [name for name in outputs if name not in allowed]:
        raise InputError(
            Mistake("--outputs", f"'{unknown[0]}' is not an output of the plant. {suggest(unknown[0], allowed)}")
        )
    ends = _ranges(case, ranges or {})
    samples = whole_number("--samples", samples, 2, limits.SIMULATED_STEPS)
    shares = excitation(dict.fromkeys(inputs, (0.0, 1.0)), samples, hold, seed)
    scenario = Scenario("excitation", measurements=next(iter(case.scenarios.values())).measurements)
    sensors, values, levels = Sensors(outputs, model.signals, scenario, seed), model.parameter_values(), []
    for k in range(samples):
        for each in model.inputs:
            low, high = (numeric_value(end, values) for end in ends[each.name])
            if not (-np.inf < low <= high < np.inf) or (log_uniform and low <= 0):
                need = "positive ends, for --log" if log_uniform and low <= 0 else "finite ends, the lower first"
                raise InputError(
                    Mistake(
                        "--range",
                        f'{each.name} spans {low:g} to {high:g}. Give it {need}: --range "{each.name}=LOW..HIGH"',
                    )
                )
            share = shares[each.name][k]
            level = low * (high / low) ** share if log_uniform else low + share * (high - low)
            values[each.name] = float(np.clip(level, each.min, each.max))
        levels.append(np.array([values[name] for name in inputs]))
    run = problem, scenario, seed, samples
    with case.located(), closing(Simulated(case.simulator, *run, outputs) if case.simulator else Plant(*run)) as plant:
        rows = []
        for k, u in enumerate(levels):
            rows.append(np.append(u, sensors.read(plant.signals(plant.u), {})))
            try:
                plant.advance(u)
            except SolveError as error:
                raise SolveError(
                    f"The plant blew up at sample {k}: {error}. Narrow the inputs' --range; "
                    "an unstable plant cannot be excited in open loop."
                ) from None
            progress("exciting the plant", k + 1, samples)
    columns, time = dict(zip([*inputs, *outputs], np.transpose(rows), strict=True)), problem.step * np.arange(samples)
    if file:
        create({Path(file): time_series_csv(time, columns).encode()})
    return {"time": time, **columns}


def _ranges(case: Case, stated: Mapping[str, Range]) -> dict[str, list[Expression]]:
    model = case.problem.model
    if unknown := [name for name in stated if name not in names(model.inputs)]:
        raise InputError(
            Mistake("--range", f"'{unknown[0]}' is not an input. {suggest(unknown[0], names(model.inputs))}")
        )
    found: dict[str, list[Expression]] = {}
    for each in model.inputs:
        ends = stated.get(each.name, (each.min, each.max) if each.reserve is None else (each.initial, each.initial))
        try:
            parsed = [parse(end) if isinstance(end, str) else Number(end) for end in ends]
        except ExpressionError as error:
            raise InputError(Mistake("--range", f"for {each.name}: {error}")) from None
        if strangers := [name for name in names_in(*parsed) if name not in (*found, *model.parameters)]:
            raise InputError(
                Mistake("--range", f"for {each.name}: '{strangers[0]}' is not a parameter or an earlier input")
            )
        found[each.name] = parsed
    return found
