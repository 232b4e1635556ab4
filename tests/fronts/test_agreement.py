"""On random small plants, the front, the closed loop and the CasADi export agree with a simulation written here."""

import os
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import motune
from tests.exporters.running import module_of

STEP, COUNT = 0.5, 5
SEEDS = [pytest.param(each, marks=[pytest.mark.slow] * (each >= 3)) for each in range(int(os.getenv("PLANTS", "9")))]


@dataclass
class Plant:
    """In units of size 1: x' or x+ = a x + b u + e p - 0.1 x³, y = c x + d u <= top, and a bill of p u."""

    kind: str
    a: np.ndarray
    b: np.ndarray
    e: np.ndarray
    c: np.ndarray
    d: float
    start: np.ndarray
    top: float
    prices: np.ndarray
    sizes: dict

    @classmethod
    def drawn(cls, seed):
        random, kind = np.random.default_rng(seed), ("discrete", "continuous", "dae")[seed % 3]
        a = 0.4 * random.normal(size=(2, 2))
        a += (random.uniform(0.5, 1.05) if kind == "discrete" else random.uniform(-1, 0.2)) * np.eye(2)
        a -= np.eye(2) * np.trace(a) / 6
        b, e, start = random.uniform(0.3, 1, 2), 0.1 * random.normal(size=2), 0.2 * random.normal(size=2)
        sizes = {name: 10.0 ** random.integers(-6, 7) for name in ("x0", "x1", "u", "y", "p")}
        d = random.choice([0, random.uniform(0.3, 1)], p=[0.25, 0.75])
        return cls(kind, a, b, e, random.uniform(0.2, 1, 2), d, start, 0.9, random.uniform(0.2, 1, COUNT), sizes)

    def case(self):
        size = self.sizes
        x, u, p = [f"(x{i} / {size[f'x{i}']})" for i in (0, 1)], f"(u / {size['u']})", f"(p / {size['p']})"
        y = f"{size['y']} * ({self.c[0]} * {x[0]} + {self.c[1]} * {x[1]}{f' + {self.d} * {u}' * bool(self.d)})"
        laws = {
            f"x{i}": f"{size[f'x{i}']} * (({row[0]}) * {x[0]} + ({row[1]}) * {x[1]} + {self.b[i]} * {u}"
            f" + ({self.e[i]}) * {p} - 0.1 * {x[i]}^3)"
            for i, row in enumerate(self.a)
        }
        output = {"algebraics": {"y": {"initial": 0, "equation": f"2 * y == y + {y}"}}}
        steps = [[k * STEP, float(each * size["p"])] for k, each in enumerate(self.prices) if k]
        return (output if self.kind == "dae" else {"definitions": {"y": y}}) | {
            "parameters": {"p": float(self.prices[0] * size["p"])},
            "states": {f"x{i}": float(self.start[i] * size[f"x{i}"]) for i in (0, 1)},
            "inputs": {"u": {"initial": 0, "min": -2 * size["u"], "max": 2 * size["u"]}},
            "updates" if self.kind == "discrete" else "derivatives": laws,
            "setpoints": {"y": size["y"]},
            "constraints": {"top": f"y <= {self.top * size['y']}"},
            "horizon": {"step": STEP, "intervals": COUNT},
            "objectives": {"error": {"track": "y"}, "bill": {"integral": f"p * u + {size['p'] / size['u']} * u^2"}},
            "scenarios": {
                "still": {"duration": STEP * COUNT},
                "prices": {"duration": STEP * COUNT, "plant": {"p": {"steps": steps}}, "preview": ["p"]},
            },
        }

    def simulated(self, inputs, prices):
        """The objectives in the case's units, and the highest y."""
        x, error, highest, inputs = self.start, 0.0, -np.inf, np.array(inputs[:COUNT]) / self.sizes["u"]
        for u, p in zip(inputs, prices, strict=True):

            def law(x, u=u, p=p):
                return self.a @ x + self.b * u + self.e * p - 0.1 * x**3

            def slopes(_, both, u=u):
                return [*law(both[:2]), (self.c @ both[:2] + self.d * u - 1) ** 2]

            if self.kind == "discrete":
                y = self.c @ x + self.d * u if self.d else self.c @ law(x)
                x, error, highest = law(x), error + STEP * (y - 1) ** 2, max(highest, y)
            else:
                path = solve_ivp(slopes, (0, STEP), [*x, error], t_eval=[0, STEP], rtol=1e-9, atol=1e-11).y
                x, error, highest = path[:2, -1], path[2, -1], max(highest, *(self.c @ path[:2] + self.d * u))
        bill = STEP * (prices * inputs + inputs**2).sum() * self.sizes["p"] * self.sizes["u"]
        return np.array([error * self.sizes["y"] ** 2, bill]), highest


def assert_as_simulated(plant, front, prices):
    assert [each.status for each in front.points] == ["verified"] * len(front.points)
    for point in front.points:
        objectives, highest = plant.simulated(point.trajectory["u"], prices)
        assert (objectives - point.objectives) / front.ranges == pytest.approx([0, 0], abs=2e-3)
        assert highest <= plant.top + 1e-3


@pytest.mark.parametrize("seed", SEEDS)
def test_front_loop_and_export_agree_with_a_simulation(seed):
    plant = Plant.drawn(seed)
    case, near = motune.load(plant.case()), 2e-3 * plant.sizes["u"]
    front, over = motune.front(case, points=4), motune.front(case, points=4, scenarios="prices")
    assert_as_simulated(plant, front, np.full(COUNT, plant.prices[0]))
    assert_as_simulated(plant, over, plant.prices)

    for each, scenario, prices in ((front, "still", np.full(COUNT, plant.prices[0])), (over, "prices", plant.prices)):
        tuning = motune.pick(case, point=1, front=each)
        result = motune.validate(case, weights=tuning, scenarios=scenario, exported="casadi", jobs=1)
        inputs, planned = result.trajectory(result.runs[0])["u"], each.point(1).trajectory["u"]
        assert inputs[0] == pytest.approx(planned[0], abs=near)
        assert result.runs[0].objectives == pytest.approx(plant.simulated(inputs, prices)[0], rel=1e-5)
        assert result.exported.largest_input_difference < 1e-6 and not result.failed

    control = module_of(motune.export(case, to="casadi", weights=motune.pick(case, point=1, front=front)))
    first = control.make_controller()(plant.start * [plant.sizes["x0"], plant.sizes["x1"]])
    assert first[0] == pytest.approx(front.point(1).trajectory["u"][0], abs=near)
