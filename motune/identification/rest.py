"""How a fitted model behaves off its record: where it rests, whether it settles, and whether it strays."""

from __future__ import annotations

import numpy as np
from scipy.optimize import least_squares

from motune.identification.record import Record
from motune.model.identified import IdentifiedModel


def with_rest_point(model: IdentifiedModel) -> IdentifiedModel:
    """The model resting at its steady state for the mean input.

    Where that lies outside the training range (a level integrates, say), the inputs move too, as little as will do.
    """
    signals, split = model.signals, len(model.inputs)
    offsets, scales = np.array([(signal.offset, signal.scale) for signal in signals]).T
    bounds = (np.array([(signal.min, signal.max) for signal in signals]).T - offsets) / scales
    memory = max(output.memory for output in model.outputs)

    def drift(scaled: np.ndarray) -> np.ndarray:
        held = {each.name: np.full(memory + 1, at) for each, at in zip(signals, offsets + scales * scaled, strict=True)}
        run = model.free_run(held, held)
        return np.array([(run[each.name][each.memory] - held[each.name][0]) / each.scale for each in model.outputs])

    means = np.zeros(len(signals))
    found = least_squares(
        lambda outputs: 1e6 * drift(np.r_[means[:split], outputs]), means[split:], bounds=bounds[:, split:]
    )
    rest = np.r_[means[:split], found.x]
    if np.abs(drift(rest)).max() > 1e-10:
        rest = least_squares(lambda scaled: np.r_[1e6 * drift(scaled), 1e-2 * scaled], means, bounds=bounds).x
    resting = [
        signal.model_copy(update={"rest": float(value)})
        for signal, value in zip(signals, offsets + scales * rest, strict=True)
    ]
    return model.model_copy(update={"inputs": tuple(resting[:split]), "outputs": tuple(resting[split:])})


def straying_notices(model: IdentifiedModel, record: Record) -> list[str]:
    """A notice for each network that leaves the data far behind when the record's inputs are played backwards."""
    inputs = zip(model.inputs, record.scaled_inputs, strict=True)
    run = model.free_run({signal.name: signal.offset + signal.scale * scaled[::-1] for signal, scaled in inputs})
    return [
        f"The network for '{output.header}' leaves the measured range far behind on inputs like those in the record. "
        "Unless the plant integrates, raise the penalty, try another seed, or log a longer test."
        for output in model.outputs
        if output.neurons
        and np.abs(run[output.name] - (output.min + output.max) / 2).max() > 1.5 * (output.max - output.min)
    ]


def settling_notices(model: IdentifiedModel, record: Record) -> list[str]:
    """A notice for each output that runs away or keeps moving when inputs seen in the record are held."""
    samples = min(3 * record.samples, 20_000)
    order = np.argsort(record.scaled_inputs[0])
    notices: dict[str, str] = {}
    for seen in order[[len(order) // 2, len(order) // 10, -len(order) // 10]]:
        levels = {
            signal.name: signal.offset + signal.scale * scaled
            for signal, scaled in zip(model.inputs, record.scaled_inputs[:, seen], strict=True)
        }
        run = model.free_run({name: np.full(samples, level) for name, level in levels.items()})
        for output in model.outputs:
            tail = run[output.name][-samples // 4 :]
            if not (np.abs(tail) < 1e200).all() or np.ptp(tail) > 0.05 * (output.max - output.min):
                held = ", ".join(f"{name} = {level:.4g}" for name, level in levels.items())
                notices.setdefault(
                    output.name,
                    f"The model of '{output.header}' does not settle with the inputs held at {held}. That is right "
                    "for a plant that integrates, oscillates or is unstable; otherwise log longer holds or lower na.",
                )
    return list(notices.values())
