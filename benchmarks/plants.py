"""Generated plants of any size, as cases. `plain_plant.py` reads the same tables without motune."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

Case = dict[str, Any]


def _case(states: dict, inputs: dict, rates: dict, error: str, step: float, intervals: int = 30, **more: Any) -> Case:
    """The integral of `error`, against the moves of the inputs."""
    return {
        "states": states,
        "inputs": {name: dict(zip(("initial", "min", "max"), each, strict=True)) for name, each in inputs.items()},
        more.pop("kind", "derivatives"): rates,
        "horizon": {"step": step, "intervals": intervals, "elements": 1},
        "objectives": {"error": {"integral": error}, "moves": {"moves": list(inputs)}},
        "scenarios": {"nominal": {"duration": 20 * step}},
        **more,
    }


def _each(names: list[str], **entry: float) -> dict:
    return {name: {"initial": 0.0, **entry} for name in names}


def _names(letter: str, count: int) -> list[str]:
    return [f"{letter}{i}" for i in range(count)]


def _mean_square(names: list[str], wanted: float) -> str:
    return f"({' + '.join(f'({name} - {wanted})^2' for name in names)}) / {len(names)}"


def rod(n: int) -> Case:
    """Heated at both ends, and radiating."""
    t = _names("T", n)
    line = ["left", *t, "right"]
    rates = {
        b: f"{0.01 * n**2} * ({a} - 2 * {b} + {c}) - 0.02 * {b}^4" for a, b, c in zip(line, t, line[2:], strict=False)
    }
    return _case(_each(t, max=2), {"left": (0, 0, 3), "right": (0, 0, 3)}, rates, _mean_square(t, 1), 1)


def column(n: int) -> Case:
    """Binary distillation from the reboiler up, fed in the middle, started with feed on every stage."""
    x, volatility = _names("x", n), 1 + 6 / n
    y = [f"({volatility} * {each} / (1 + {volatility - 1} * {each}))" for each in x]
    rates = {x[0]: f"((L + 1) * ({x[1]} - {x[0]}) - V * ({y[0]} - {x[0]})) / 2", x[-1]: f"V * ({y[-2]} - {x[-1]}) / 2"}
    for i in range(1, n - 1):
        down = f"{'(L + 1)' if i < n // 2 else 'L'} * ({x[i + 1]} - {x[i]})" + f" + 0.5 - {x[i]}" * (i == n // 2)
        rates[x[i]] = f"({down} + V * ({y[i - 1]} - {y[i]})) * {n / 5}"
    error = f"({x[-1]} - 0.8)^2 + ({x[0]} - 0.2)^2"
    return _case(_each(x, initial=0.5, min=0, max=1), {"L": (2, 1, 6), "V": (2.5, 1, 6)}, rates, error, 1)


def masses(n: int) -> Case:
    """A chain on stiffening springs, whose two ends are moved."""
    p, v = _names("p", n // 2), _names("v", n // 2)
    line, rates = ["left", *p, "right"], dict(zip(p, v, strict=True))
    for a, b, c, speed in zip(line, p, line[2:], v, strict=False):
        springs = f"{a} - 2 * {b} + {c} + ({a} - {b})^3 + ({c} - {b})^3"
        rates[speed] = f"{0.01 * n**2} * ({springs}) - 0.5 * {speed}"
    ends = {"left": (0, -1, 1), "right": (0, -1, 1)}
    return _case(_each(p) | _each(v, min=-0.4, max=0.4), ends, rates, _mean_square(p, 0.5), 0.25)


def dense(n: int) -> Case:
    """Linear and stable, with every state acting on every other."""
    random, x, u = np.random.default_rng(0), _names("x", n), _names("u", 3)
    matrix = np.hstack([random.normal(size=(n, n)) / n**0.5 - 1.2 * np.eye(n), random.normal(size=(n, 3))])
    rates = [" + ".join(f"{c:.5f} * {name}" for c, name in zip(row, x + u, strict=True)) for row in matrix]
    inputs = dict.fromkeys(u, (0, -1, 1))
    return _case(_each(x, initial=1), inputs, dict(zip(x, rates, strict=True)), _mean_square(x, 0), 0.3)


def stiff(n: int) -> Case:
    """Tanks in series with a slow and a very fast species, and an equilibrium as an algebraic equation."""
    a, b, z = (_names(letter, n // 2) for letter in "abz")
    rates, algebraics = {}, {}
    for upstream, slow, fast, bound in zip(["feed", *a], a, b, z, strict=False):
        rates[slow] = f"{n / 10} * ({upstream} - {slow}) - 0.1 * heat * {bound}"
        rates[fast] = f"1000 * (heat * {bound} - {fast})"
        algebraics[bound] = {"initial": 1.0, "equation": f"{bound} + {bound}^3 == 2 * {slow}"}
    inputs, error = {"feed": (1, 0.2, 3), "heat": (1, 0.2, 2)}, f"({b[-1]} - 1.3)^2 + ({a[-1]} - 0.8)^2"
    return _case(_each(a + b, initial=1, min=0), inputs, rates, error, 1, algebraics=algebraics)


def dead_time(n: int) -> Case:
    """Three inputs and three outputs in discrete time. Each input passes through `n` lagged states."""
    gains, updates = np.array([[4.0, 1.8, 5.9], [5.4, 5.7, 6.9], [4.4, 4.4, 7.2]]) / 4, {}
    for j in range(3):
        line = _names(f"u{j}_", n)
        updates |= dict(zip(line, [f"u{j}", *line], strict=False))
    for i, row in enumerate(gains):
        lagged = (f"{gain} * u{j}_{n - 1 - (i + 2 * j) % 4 * n // 6}" for j, gain in enumerate(row))
        updates[f"y{i}"] = f"{0.9 - 0.05 * i} * y{i} + {0.1 + 0.05 * i} * ({' + '.join(lagged)})"
    inputs, error = dict.fromkeys(_names("u", 3), (0, -0.5, 0.5)), _mean_square(_names("y", 3), 1)
    case = _case(_each(list(updates)), inputs, updates, error, 1, n + 20, kind="updates")
    del case["horizon"]["elements"]
    return case


def tubular(n: int) -> Case:
    """An exothermic reaction in a cooled tube, with a limit on the temperature."""
    c, t, rates = _names("c", n // 2), _names("T", n // 2), {}
    for c_in, t_in, share, warmth in zip(["1", *c], ["0", *t], c, t, strict=False):
        reaction = f"0.8 * {share} * exp(2 * {warmth} / (1 + 0.2 * {warmth}))"
        rates[share] = f"{n / 2} * flow * ({c_in} - {share}) - {reaction}"
        rates[warmth] = f"{n / 2} * flow * ({t_in} - {warmth}) + {reaction} + 2 * (jacket - {warmth})"
    inputs = {"flow": (1, 0.5, 2), "jacket": (0, -0.5, 0.5)}
    return _case(_each(c, initial=1, min=0) | _each(t, max=0.6), inputs, rates, f"({c[-1]} - 0.1)^2", 0.1, 40)


def plate(n: int) -> Case:
    """A grid of cells that heat themselves, so that it is unstable, cooled along its four edges."""
    height = round(n**0.5)
    cells = np.array(_names("T", height * (n // height)), dtype=object).reshape(height, -1)
    grid, rates = np.pad(cells, 1), {}
    grid[0], grid[-1], grid[:, 0], grid[:, -1] = edges = _names("u", 4)
    for (i, j), t in np.ndenumerate(cells):
        around = " + ".join(grid[i + 1 + a, j + 1 + b] for a, b in ((0, 1), (1, 0), (0, -1), (-1, 0)))
        rates[t] = f"{0.05 * (height + 1) ** 2} * ({around} - 4 * {t}) + 1.2 * (exp({t}) - 1)"
    states = _each(list(rates), initial=0.1, max=1)
    return _case(states, dict.fromkeys(edges, (0, -1, 1)), rates, _mean_square(list(rates), 0), 0.2)


TUNED_ON: tuple[Callable[[int], Case], ...] = (rod, column, masses, dense, stiff, dead_time)
KEPT_ASIDE: tuple[Callable[[int], Case], ...] = (tubular, plate)
