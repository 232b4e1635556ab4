"""Starts that differ from one another, for retries and for the search for a better optimum."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from motune.errors import SolveError
from motune.ocp.riccati import Regulator, Riccati
from motune.ocp.target import Target, nearest_steady_state
from motune.ocp.transcription import Transcription
from motune.solvers.program import Instance, Iterate

Law = Callable[[int, np.ndarray, np.ndarray], np.ndarray]  # (interval, state, the inputs so far) -> input


class Guesses:
    """For a horizon. 0: held at the start; 1: held at the target; 2: half the horizon solved, then the linear law;
    3: the plant left alone; then random inputs."""

    def __init__(self, transcription: Transcription) -> None:
        self.whole, self.riccati = transcription, Riccati(transcription)

    @cached_property
    def _own_target(self) -> Target | None:
        return nearest_steady_state(self.whole.problem) if self.whole.problem.setpoints else None

    @cached_property
    def _half(self) -> Transcription:
        problem = self.whole.problem
        horizon = replace(problem.timing, intervals=(problem.timing.intervals + 1) // 2)
        paths = tuple(each for each in problem.constraints if not each.final)
        return Transcription(
            replace(problem, horizon=horizon, constraints=paths), self.whole.equations.free, terminal=True
        )

    def __call__(
        self, number: int, instance: Instance, weights: np.ndarray, target: Target | None = None
    ) -> np.ndarray:
        whole, count = self.whole, self.whole.intervals
        if number == 0:
            # Slightly off, since a symmetric plant at rest is a stationary point, from which no solver would move.
            variables = whole.guess(instance)
            variables[whole.u[whole.moves_at]] += 1e-3
            return np.clip(variables, instance.lower, instance.upper)
        if number in (1, 2) and (target := target or self._own_target):
            if number == 1:
                return whole.along(instance, np.tile(target.x, (count, 1)), np.tile(target.u, (count, 1)))
            with suppress(SolveError):
                return self._extended(instance, weights, self.riccati.regulator(target.x, target.u, instance, weights))
        if number == 3:
            return self.rollout(instance, lambda k, x, past: past[-1] + 0.01 * whole.u_scale * (k == 0))
        drawn = whole.scattered(instance, number)
        inputs, span = whole.inputs(drawn), max(count // (1 + number % 4), 1)
        variables = self.rollout(instance, lambda k, x, past: inputs[k - k % span])
        variables[whole.v] = drawn[whole.v]
        return variables

    def _extended(self, instance: Instance, weights: np.ndarray, regulator: Regulator) -> np.ndarray:
        half = self._half
        short, (x, u, parameters, setpoints) = half.nominal.copy(), self.whole.placement(instance)
        half.place(short, x, u, parameters[: half.intervals + 1], setpoints[: half.intervals])
        half.set_terminal_cost(short, regulator.centre, regulator.matrix)
        outcome = half.ipopt.minimize(short, np.append(weights[:-2], [1.0, weights[-1]]), Iterate(half.guess(short)))
        planned = half.inputs(outcome.iterate.variables) if outcome.converged else u[:0]
        return self.rollout(instance, lambda k, x, u: planned[k] if k < len(planned) else regulator.law(x, u))

    def rollout(self, instance: Instance, law: Law, *, strict: bool = False) -> np.ndarray:
        """Simulate under `law`, clipped to the inputs' bounds.

        Where the plant leaves its bounds or cannot be simulated, the guess stays where it was; `strict` instead
        ignores the bounds of states and raises SolveError.
        """
        whole, sampled = self.whole, self.riccati.sampled
        variables, (x, past, parameters, _) = whole.guess(instance), whole.placement(instance)
        for k, (inputs, inner) in enumerate(zip(whole.u, whole.inner, strict=True)):
            if k in whole.moves_at:
                variables[inputs] = np.clip(
                    law(k, x, past) / whole.u_scale, instance.lower[inputs], instance.upper[inputs]
                )
            u = variables[inputs] * whole.u_scale
            past = np.vstack([past[1:], u])
            parameters = whole.parameters(variables, instance) if whole.model.taps else parameters
            try:
                found = sampled.inner(x, u, parameters[k])
                inside = (
                    (instance.lower[inner] <= found) & (found <= instance.upper[inner]) & (np.abs(found) < 1e3)
                ).all()
                if not (strict or inside):
                    raise SolveError("out of bounds")
                variables[inner], x = found, sampled.end_state(found)
            except SolveError:
                if strict:
                    raise
                variables[inner] = variables[whole.inner[max(k - 1, 0)]]
        return whole.tightened(variables, instance)
