"""Which of a model's wrong parameters are worth estimating, and can be told apart by the sensors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from motune.errors import InputError, SolveError
from motune.loop.assemble import Assembly
from motune.loop.estimators.kalman import operating_point, scaled_system
from motune.loop.settings import RandomWalk
from motune.model.model import column

_MINOR = 0.01  # of the largest effect
_TRIES = 6  # each builds a model
_REFUSALS = (InputError, SolveError, np.linalg.LinAlgError)


def estimable(assembly: Assembly, errors: Mapping[str, float]) -> list[str]:
    """A set that the check before a run accepts, with the largest effect first."""
    ranked = _by_effect(assembly, errors)
    if _accepted(assembly, ranked):
        return ranked
    chosen: list[str] = []
    for name in ranked[:_TRIES]:
        if _accepted(assembly, [*chosen, name]):
            chosen.append(name)
    return chosen


def _by_effect(assembly: Assembly, errors: Mapping[str, float]) -> list[str]:
    """On the next states and the readings at the set point, where a time constant or a dead time has none."""
    effects = dict.fromkeys(errors, 0.0)
    with suppress(*_REFUSALS):
        belief = _estimating(assembly, list(errors)).belief
        sizes = [errors.get(name, 1.0) for name in belief.estimated]
        a, c = scaled_system(belief, np.append(column(belief.model.states, "scale"), sizes), *operating_point(belief))
        largest = np.abs(np.vstack([a[: belief.state_count], c / belief.sensor_scales[:, None]])).max(axis=0)
        effects = {name: float(np.nan_to_num(largest[belief.names.index(name)])) for name in errors}
    notable = (name for name, effect in effects.items() if effect >= _MINOR * max(effects.values()))
    return sorted(notable, key=lambda name: -effects[name])


def _accepted(assembly: Assembly, parameters: Sequence[str]) -> bool:
    with suppress(*_REFUSALS):
        _estimating(assembly, parameters).check()
        return True
    return False


def _estimating(assembly: Assembly, parameters: Sequence[str]) -> Assembly:
    """The walks have no size, so that all seeds share the models that are built."""
    settings = assembly.phase.estimator
    changes = {
        "parameters": settings.parameters | dict.fromkeys(parameters, RandomWalk(std=0.0)),
        "kind": settings.kind if assembly.traits.weighs_noise or settings.kind == "auto" else "ekf",
    }
    return Assembly(assembly.experiment, replace(assembly.phase, estimator=settings.overridden(changes)))
