"""What a dynamic and a steady problem have in common once they are written as a program."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import casadi as ca
import numpy as np

from motune import limits
from motune.model.buffered import Buffered
from motune.model.corners import calls_of
from motune.model.equations import Equations
from motune.ocp.pieces import Costs, Reader
from motune.ocp.problem import Constraint, Problem
from motune.solvers.ipopt import Ipopt
from motune.solvers.lifting import Lifting
from motune.solvers.program import Block, Instance, Program, stack


class Formulation(ABC):
    """All variables are divided by their scales. `free` names the parameters that may change between solves."""

    program: Program
    nominal: Instance  # the problem as the case states it, with every soft constraint held
    slacks: list[tuple[Constraint, float, np.ndarray]]  # each elastic constraint, its size, its slack variables
    corners: list[tuple[Block, Reader, np.ndarray]]  # where each element's corners have their slacks

    def __init__(self, problem: Problem, free: Sequence[str] = ()) -> None:
        self.problem = problem.scaled()
        self.model = self.problem.model
        self.equations = Equations(self.model, free)
        self.costs = Costs(self.problem, self.equations)

    @abstractmethod
    def guess(self, instance: Instance) -> np.ndarray:
        """The natural first guess."""

    @abstractmethod
    def read(self, variables: np.ndarray, instance: Instance) -> dict[str, np.ndarray]:
        """Every signal and time-invariant variable by name, in the model's units."""

    def tightened(self, variables: np.ndarray, instance: Instance) -> np.ndarray:
        """With each corner's slack at its true value. A solver leaves it above wherever no weight presses on it."""
        for block, tight, slacks in self._tight:
            variables = variables.copy()
            variables[slacks.ravel()] = np.nan_to_num(tight(np.concatenate([variables, instance.data])[block.index])[0])
        return variables

    @cached_property
    def _tight(self) -> list[tuple[Block, Buffered, np.ndarray]]:
        return [
            (block, Buffered(block.element.function(ca.densify(stack(reader.tight))).map(block.count)), slacks)
            for block, reader, slacks in self.corners
            if slacks.size
        ]

    def scattered(self, instance: Instance, number: int) -> np.ndarray:
        """A seeded random point: anywhere between finite bounds, else within a few scales of the natural guess."""
        centre, reach = self.guess(instance), (0.5, 2.0, 5.0)[number % 3]
        boxed = instance.upper - instance.lower < 1e3
        lower = np.where(boxed, instance.lower, np.maximum(instance.lower, centre - reach))
        upper = np.where(boxed, instance.upper, np.minimum(instance.upper, centre + reach))
        return lower + (upper - lower) * np.random.default_rng(number).random(len(centre))

    @cached_property
    def ipopt(self) -> Ipopt:
        """For the many solves of a closed loop, which must not dwell on a hopeless one."""
        return self.solver(iterations=limits.CONTROLLER_ITERATIONS, newton=bool(self.problem.horizon))

    def solver(self, cost_rows: int = 0, iterations: int = limits.SOLVER_ITERATIONS, *, newton: bool = False) -> Ipopt:
        if calls_of(self.model, self.problem.everything, ("hypot",)):
            return Lifting(self.program, cost_rows, iterations)
        return Ipopt(self.program, cost_rows, iterations, newton=newton)

    def allow_violation(self, instance: Instance, constraints: Sequence[Constraint]) -> None:
        for constraint, _, slacks in self.slacks:
            if constraint in constraints:
                instance.upper[slacks] = np.inf

    def violations(self, variables: np.ndarray) -> dict[str, float]:
        """The largest slack of each elastic constraint that uses one, in the constraint's own units."""
        found: dict[str, float] = {}
        for constraint, size, slacks in self.slacks:
            if (largest := float(variables[slacks].max())) > 1e-6:
                found[constraint.name] = max(found.get(constraint.name, 0.0), largest * size)
        return found

    @cached_property
    def cost_sizes(self) -> np.ndarray:
        """Roughly how much each objective varies."""
        estimates = self.cost_sizes_near(self.guess(self.nominal))
        return np.array([each.scale or size for each, size in zip(self.problem.objectives, estimates, strict=True)])

    def cost_sizes_near(self, centre: np.ndarray) -> np.ndarray:
        """Each objective's change when the variables are off by a tenth of their scale."""
        instance, count, random = self.nominal, len(self.problem.objectives), np.random.default_rng(0)
        offsets = [0.1 * random.uniform(-1, 1, len(centre)) for _ in range(6)] + [np.full(len(centre), 0.05)]
        # Stay off the bounds, on which the equations may be undefined: a step that has no room goes the other way.
        lower, upper = (centre + 0.9 * (bound - centre) for bound in (instance.lower, instance.upper))
        for _, _, slacks in self.slacks:
            upper[slacks] = lower[slacks] = centre[slacks]

        def costs(offset: np.ndarray) -> np.ndarray:
            blocked = np.where(offset > 0, upper - centre, centre - lower) < 1e-6
            moved = np.clip(centre + np.where(blocked, -offset, offset), lower, upper)
            return self.program.evaluate(self.tightened(moved, instance), instance.data)[1][:count]

        def typical(values: np.ndarray) -> np.ndarray:
            usable = [each[np.isfinite(each) & (each > 0)] for each in np.abs(values).T]
            return np.array([np.median(each) if each.size else np.inf for each in usable])

        with np.errstate(all="ignore"):
            around = np.array([costs(sign * offset) for offset in offsets for sign in (1, -1)])
            # The centre itself may sit on a pole, such as a ratio's before anything has been fed.
            sizes = typical(around - np.nan_to_num(costs(0 * centre), posinf=0, neginf=0))
        return np.where(np.isfinite(sizes), np.minimum(sizes, 1e3 * typical(around)), 1.0)
