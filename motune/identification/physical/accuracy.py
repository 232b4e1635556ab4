"""Choose the cheapest integration whose error is small against what the logs can tell."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from motune.identification.physical.misfit import EXACT, Misfit, Trial
from motune.identification.physical.noise import is_white
from motune.identification.physical.predictor import Mesh

_SMALL = 12  # states and algebraics for which an implicit step can be written out
_ADAPTIVE = Mesh("adaptive")


def stable(misfit: Misfit, trial: Trial) -> Trial:
    """On a mesh that can bear the model's fastest mode, and that is no coarser than before."""
    system, mesh = misfit.system, trial.mesh
    small, algebraic = len(system.scale) <= _SMALL, len(system.scale) > system.count
    if mesh.method == "explicit" and not system.model.discrete:
        parts = math.ceil(min(_pace(misfit, trial) / 1.5, 1e6)) if not algebraic else math.inf
        if parts > (6 if small else 100):
            mesh = Mesh("implicit", 2 - algebraic) if small else _ADAPTIVE
        elif parts > mesh.parts:
            mesh = Mesh("explicit", int(parts))
    trial = replace(trial, mesh=mesh) if mesh != trial.mesh else trial
    if algebraic and mesh != _ADAPTIVE and misfit.errors(trial).max() == np.inf:
        careful = replace(trial, mesh=_ADAPTIVE)
        return careful if misfit.errors(careful).max() < np.inf else trial
    return trial


def is_strained(misfit: Misfit, trial: Trial) -> bool:
    """Whether explicit steps are near their limit of stability, which is 2.78."""
    explicit = trial.mesh.method == "explicit" and not misfit.system.model.discrete
    return explicit and _pace(misfit, trial) > 2.2 * trial.mesh.parts


def refined(misfit: Misfit, trial: Trial) -> Trial:
    """The trial itself if its integration moves no estimate by over a fifth of its standard error; else a finer one."""
    if (safer := stable(misfit, trial)) is not trial or misfit.system.model.discrete:
        return safer
    misses, noise = misfit.misses(trial), misfit.noise(trial)[misfit.signal]
    # Misses that are not white make the standard errors several times larger.
    allowed = 0.04 if is_white(misfit, trial) else 1.0
    while trial.mesh != _ADAPTIVE:
        finer = replace(trial, mesh=_finer(trial.mesh))
        earlier, misses = misses, misfit.misses(finer)
        change = misses - earlier
        if np.sum((change / noise) ** 2) <= allowed or np.mean((change / misfit.spread[misfit.signal]) ** 2) < EXACT**2:
            break
        trial = finer
    return trial


def _finer(mesh: Mesh) -> Mesh:
    return Mesh(mesh.method, 2 * mesh.parts) if mesh.parts < (32 if mesh.method == "implicit" else 64) else _ADAPTIVE


def _pace(misfit: Misfit, trial: Trial) -> float:
    """The fastest mode's rate times a piece's length, at some places where the model is near its logs."""
    rates = [0.0]
    for log, course in zip(misfit.logs, misfit.courses(trial), strict=True):
        far = ~(np.abs(course.states).max(axis=1, initial=0) < 30 + 3 * np.abs(course.states[0]).max(initial=0))
        longest = course.pieces.lengths.max() * trial.mesh.parts
        for k in np.unique(np.linspace(0, max(far.argmax() - 1, 0) if far.any() else len(far) - 1, 12).astype(int)):
            slopes = misfit.system.slopes(course.states[k], *misfit.predictor.arguments(course.rows[k]))[0]
            rates.append(min(longest, 2 * log.interval) * np.abs(np.linalg.eigvals(slopes)).max(initial=0))
    return max(rates)
