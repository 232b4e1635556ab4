"""Seeded random programs, and plain IPOPT on the same equations. The two share the functions and nothing else."""

from functools import cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from motune.solvers.program import Block, Element, Instance, Layout, Program, Square, side_by_side, stack

FLAWS = ("none", "repeated row", "no interior", "fixed variable", "unseen variable", "equality", "infeasible")
WEIGHTS = np.array([3.0, 1.0])
CONTROLS, STAGES = 2, 5
LINEAR, BENT, TWO, LAGGED, WIDE = (0, 3, 1), (0.3, 3, 1), (0.3, 3, 2), (0.3, 3, 2, 12), (0.3, 12, 1)
QUIET = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-11, "bound_relax_factor": 1e-12}}


class Answer(NamedTuple):
    status: str
    cost: float
    costs: np.ndarray
    variables: np.ndarray


class Chains:
    """Stages that each take two implicit steps. Their coefficients are data, so one program serves every seed.

    `bend` makes the steps nonlinear, or concave too if it is negative. The first control also acts through `lags`
    lagged states, each on a scale of its own. Several chains lie side by side, each in a block of its own.
    """

    def __init__(self, bend, states=3, chains=1, lags=0):
        self.states, self.lags = states, lags
        layout, blocks = Layout(), []
        self.controls, self.inner = (
            layout.take(chains, STAGES, CONTROLS),
            layout.take(chains, STAGES, 2 * states + lags),
        )
        size, element = layout.end, _stage(bend, states, lags)
        for controls, inner in zip(self.controls, self.inner, strict=True):
            starts = np.vstack([layout.take(states + lags), inner[:-1, states:]])
            coefficients = layout.take(element.local.numel() - element.variables.numel())
            blocks.append(Block(element, side_by_side(STAGES, starts, controls, inner, coefficients)))
        self.program = Program(size, layout.end - size, blocks)
        self.limits = np.array([rows[:, -2:] for rows in self.program.rows])
        x, data, rows, costs = ca.SX.sym("x", size), ca.SX.sym("data", layout.end - size), [], 0
        for block in blocks:
            for index in block.index:
                own = ca.Function("stage", [element.local], [element.rows, element.costs])(ca.vertcat(x, data)[index])
                rows, costs = [*rows, own[0]], costs + own[1]
        weights, g = ca.SX.sym("weights", 2), ca.vertcat(*rows, costs)
        problem = {"x": x, "p": ca.vertcat(data, weights), "f": ca.dot(weights, costs), "g": g}
        self._plain = ca.nlpsol("plain", "ipopt", problem, QUIET)
        multipliers = ca.SX.sym("multipliers", self.program.row_count)
        slope = ca.gradient(problem["f"] + ca.dot(multipliers, g[:-2]), x)
        self._conditions = ca.Function("conditions", [x, problem["p"], multipliers], [g[:-2], slope])

    def drawn(self, seed, flaw="none"):
        random, program, n = np.random.default_rng(seed), self.program, self.states
        data = []
        for _ in self.controls:
            b, c, price = random.normal(size=(CONTROLS, n)), random.normal(size=(n + CONTROLS, 2)), np.ones(CONTROLS)
            if flaw == "repeated row":
                c[:, 1] = c[:, 0]
            if flaw == "no interior":
                c[:, 1] = -c[:, 0]
            if flaw == "unseen variable":
                b[1], c[-1], price[1] = 0, 0, 0
            a = (random.normal(size=(n, n)) / n**0.5 - 0.7 * np.eye(n)) * (random.random((n, n)) < 4 / n)
            data += [
                0.03 * random.normal(size=n + self.lags),
                a.ravel(),
                b.ravel(),
                c.ravel(),
                random.normal(size=n),
                price,
            ]
        lower, upper = np.full((2, program.size), [[-np.inf], [np.inf]])
        row_lower, row_upper = np.zeros((2, program.row_count))
        lower[self.controls], upper[self.controls] = -random.uniform(0.3, 2), random.uniform(0.3, 2)
        upper[self.inner[..., 0]] = upper[self.inner[..., n]] = random.uniform(0.15, 1)
        lower[self.inner[..., 2 * n + 1 : 2 * n + 2]] = -0.25
        row_lower[self.limits], row_upper[self.limits] = -np.inf, random.uniform(0.2, 1)
        if flaw == "no interior":
            row_upper[self.limits] = 0
        if flaw == "fixed variable":
            lower[self.controls[:, 2, 0]] = upper[self.controls[:, 2, 0]] = 0.05
        if flaw == "equality":
            row_lower[self.limits[:, -1, 0]] = row_upper[self.limits[:, -1, 0]] = 0.05
        if flaw == "infeasible":
            lower[self.inner[:, 0, -1]] = 50
        return Instance(np.concatenate(data), lower, upper, row_lower, row_upper)

    def plain(self, instance, weights=WEIGHTS, most=(np.inf, np.inf), start=0):
        """`most` bounds the costs."""
        found = self._plain(
            x0=start,
            p=np.append(instance.data, weights),
            lbx=instance.lower,
            ubx=instance.upper,
            lbg=np.append(instance.row_lower, [-np.inf, -np.inf]),
            ubg=np.append(instance.row_upper, most),
        )
        status = self._plain.stats()["return_status"]
        return Answer(status, float(found["f"]), found["g"].full().ravel()[-2:], found["x"].full().ravel())

    def errors(self, instance, iterate):
        """How far the iterate is from feasible, and with its own multipliers from stationary."""
        x, p = iterate.variables, np.append(instance.data, iterate.weights)
        rows, slope = (each.full().ravel() for each in self._conditions(x, p, iterate.row_multipliers))
        outside = [instance.lower - x, x - instance.upper, instance.row_lower - rows, rows - instance.row_upper]
        return np.concatenate(outside).max(), np.abs(slope + iterate.bound_multipliers).max()


def _stage(bend, n, lags):
    x, u, middle, end = (ca.SX.sym("local", size) for size in (n, CONTROLS, n, n))
    a, b, c = ca.SX.sym("a", n, n), ca.SX.sym("b", n, CONTROLS), ca.SX.sym("c", 2, n + CONTROLS)
    goal, price = ca.SX.sym("goal", n), ca.SX.sym("price", CONTROLS)
    lagged, shifted = ca.SX.sym("lagged", lags), ca.SX.sym("shifted", lags)
    push = b @ u + (lagged[2] - lagged[-1] if lags else 0)
    steps = [new - old - 0.25 * (a @ new + push - abs(bend) * new**3) for old, new in ((x, middle), (middle, end))]
    steps += [3 * (shifted[i] - (0.5 + i % 3) * (lagged[i - 1] if i else u[0])) for i in range(lags)]
    squares = [Square([1, 0], each) for each in ca.vertsplit(end - goal)]
    squares += [Square([0.01, 1], each) for each in ca.vertsplit(price * u)]
    data = stack([*map(ca.vec, (a, b, c)), goal, price])
    other = stack([min(bend, 0) * 3 * u[1] ** 2, 0])
    outer, inner = stack([x, lagged, u]), stack([middle, end, shifted])
    return Element(outer, inner, data, stack(steps), c @ stack([end, u]), other, squares)


chains = cache(Chains)
