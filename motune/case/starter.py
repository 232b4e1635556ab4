"""The text of a first case for an identified model: a set-point step inside the training data."""

from __future__ import annotations

import json

import numpy as np

from motune.model.identified import IdentifiedModel

_LONGEST = 400  # samples of the step response that are looked at


def _text(value: str) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", " ")


def starter_case(model: IdentifiedModel, title: str, model_file: str) -> str:
    """The set points are where the model comes to rest after a modest step, so that they can be reached."""
    levels = {}
    for each in model.inputs:
        room = max(each.max - each.rest, each.min - each.rest, key=abs)
        levels[each.name] = np.full(
            _LONGEST, each.rest + np.sign(room) * min(0.1 * (each.max - each.min), abs(room) / 2)
        )
    memory = max(each.memory for each in model.outputs)
    runs = model.free_run(
        {each.name: np.append(np.full(memory, each.rest), levels[each.name]) for each in model.inputs}
    )
    setpoints, settling = {}, 0
    for each in model.outputs:
        run, span = runs[each.name], each.max - each.min
        usable = np.isfinite(run).all() and each.min <= run[-1] <= each.max and abs(run[-1] - each.rest) > 1e-3 * span
        setpoints[each.name] = (
            run[-1] if usable else each.rest + 0.1 * span * np.sign(each.min + each.max - 2 * each.rest or 1)
        )
        away = np.flatnonzero(usable & (np.abs(run - run[-1]) > 0.05 * abs(run[-1] - each.rest)))
        settling = max(settling, int(away[-1]) if len(away) else 30)
    intervals = int(np.clip(settling, max(15, 2 * memory), max(60, 3 * memory)))

    def factors(signals: tuple) -> str:
        sizes = (f'{each.name} = "1 / {each.max - each.min or 1:.4g}^2"' for each in signals)
        return _text(signals[0].name) if len(signals) == 1 else f"{{ {', '.join(sizes)} }}"

    last = model.outputs[-1]
    error, span = (abs(setpoints[last.name] - last.rest), model.inputs[0].max - model.inputs[0].min or 1)
    size = (
        model.step * (error**2 if len(model.outputs) == 1 else 1e-2),
        (0.1 * span) ** 2 if len(model.inputs) == 1 else 1e-2,
    )
    lines = [
        "# A start for tuning on an identified model. Put in your own bounds, set points and objectives.",
        f"title = {_text(title)}",
        f"time_unit = {_text(model.time_unit)}",
        "",
        "[model]",
        f"identified = {_text(model_file)}",
        "",
        "[inputs]    # the bounds are the range of the training data",
        *(
            f"{each.name} = "
            f"{{ initial = {each.rest!r}, min = {min(each.min, each.rest)!r}, max = {max(each.max, each.rest)!r} }}"
            for each in model.inputs
        ),
        "",
        "[states]",
        *(f"{each.name} = {{ initial = {each.rest!r} }}" for each in model.outputs),
        "",
        "[setpoints]",
        *(f"{name} = {float(f'{value:.6g}')!r}" for name, value in setpoints.items()),
        "",
        "[horizon]",
        f"step = {model.step!r}",
        f"intervals = {intervals}",
        "",
        "[objectives.tracking]",
        f"track = {factors(model.outputs)}",
        "",
        "[objectives.moves]",
        f"moves = {factors(model.inputs)}",
        "",
        "[controller]    # until you pick weights from the front",
        f"weights = [1, {size[0] / size[1]:.3g}]",
        "",
        "[scenarios.step]",
        f"duration = {float(f'{3 * intervals * model.step:.10g}')!r}",
    ]
    return "\n".join(lines) + "\n"
