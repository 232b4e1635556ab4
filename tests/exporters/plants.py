"""Small plants that between them use every feature that an export must carry."""

import copy
import tomllib
from pathlib import Path

WEIGHTS = (0.7, 0.3)

_TANKS = {
    "parameters": {"c": 0.8, "area": "2 * c"},
    "states": {"h1": {"initial": 1.0, "min": 0.01}, "h2": {"initial": 0.6, "min": 0.01}},
    "inputs": {"q": {"initial": 0.8, "min": 0, "max": 3}, "w": {"initial": 0.1, "min": 0, "max": 1}},
    "definitions": {"out": "c * sqrt(h2)", "between": "c * sqrt(h1)", "power": "q * h1"},
    "derivatives": {"h1": "(q - between) / area", "h2": "between + w - out"},
    "setpoints": {"h2": 1.4, "out": 0.9, "q": 0.7, "w": 0.1, "power": 1.0},
    "horizon": {"step": 0.5, "intervals": 6},
    "objectives": {"level": {"track": "h2"}, "effort": {"track": ["q", "w"]}},
}
_DISCRETE = {
    "states": {"a": {"initial": 1.0}, "b": {"initial": -0.5, "min": -0.7}},
    "inputs": {"v": {"initial": 0.2, "min": -2, "max": 2}},
    "updates": {"a": "1.1 * a + 0.3 * b", "b": "0.9 * b + 0.4 * v + 0.05 * sin(a)"},
    "setpoints": {"a": 0},
    "horizon": {"step": 0.25, "intervals": 6},
    "objectives": {"error": {"track": "a"}, "effort": {"integral": "(v + 0.2 * b)^2", "moves": {"v": 0.05}}},
}
_MOVES = {"level": {"track": "h2"}, "effort": {"track": {"q": 0.2, "w": 1}, "moves": {"q": 0.5, "w": 2}}}
_SMOOTH = (
    "sin(y) + cos(y) + tan(y/4) + asin(y/4) + acos(y/4) + atan(y) + sinh(y) + cosh(y) + tanh(y) + asinh(y) "
    "+ acosh(y + 2) + atanh(y/4) + exp(-y^2) + log(y + 2) + log10(y + 2) + sqrt(y + 2) + abs(y - 5) + erf(y) "
    "+ atan2(y, 2) + min(y, 5) + max(y, -5) + 2^y + (y + 2)^-1.5 + (-y)^2 + 1/2 "
    "+ floor(p) * if_else(p > 3, 1/(p - 2.5), 2)"
)
_JUMPS = " + sign(y + 3) + floor(y/9 + 1.5) + ceil(y/9 + 1.5) + if_else(y <= 4, y, log(y - 4))"


def changed(base, **tables):
    return copy.deepcopy(base | tables)


def _fault(name):
    return tomllib.loads((Path(__file__).parents[1] / "faults" / f"{name}.toml").read_text(encoding="utf-8"))


def _functions(expression):
    return {
        "parameters": {"p": 2.5},
        "states": {"y": {"initial": 0.2, "min": -0.9, "max": 2}},
        "inputs": {"v": {"initial": 0, "min": -3, "max": 3}},
        "definitions": {"mix": expression},
        "derivatives": {"y": "v - mix / 30"},
        "setpoints": {"y": 1, "mix": 20},
        "horizon": {"step": 0.3, "intervals": 4},
        "objectives": {"error": {"track": {"y": 1, "mix": 0.001}}, "effort": {"integral": "v^2"}},
    }


HOSTILE = 'a "b" \'c\' """ */ /* ??/ %s {{ 7 }} %{ =1+1 \\N{ coding: nonsense \\'
PLANTS = {
    "tracking": _TANKS,
    "moves": changed(
        _TANKS,
        inputs={"q": _TANKS["inputs"]["q"] | {"max_move": 0.1}, "w": _TANKS["inputs"]["w"]},
        objectives=_MOVES,
    ),
    "blocking": changed(_TANKS, horizon={"step": 0.5, "intervals": 7, "blocks": [1, 2, 2]}, objectives=_MOVES),
    "own horizon": changed(_TANKS, controller={"intervals": 4, "control_intervals": 1}, objectives=_MOVES),
    "long horizon": {
        "states": {"a": 0.0, "b": 0.0},
        "inputs": {"v": 0.0},
        "definitions": {"y": "-9.6 * a + 10.6 * b"},
        "derivatives": {"a": "(v - a) / 10", "b": "(a - b) / 5"},
        "setpoints": {"y": 1},
        "horizon": {"step": 1, "intervals": 300, "control_intervals": 1, "quadrature": "nodes"},
        "objectives": {"error": {"track": "y"}, "effort": {"moves": "v"}},
    },
    "nodes": changed(
        _TANKS,
        horizon={"step": 0.5, "intervals": 6, "quadrature": "nodes", "elements": 2},
        objectives={"level": {"track": ["out", "power"]}, "effort": _MOVES["effort"]},
    ),
    "economic": changed(
        _TANKS,
        objectives={
            "yield": {"integral": "out", "final": "h2 - 0.3 * q^2", "maximize": True},
            "energy": {"integral": "power^2 + 3 * w^2"},
        },
        regularization={"moves": {"q": 0.05}, "track": {"w": 0.1}},
    ),
    "constraints": changed(
        _TANKS,
        constraints={
            "pump": "power <= 0.95",
            "total": "q + w <= 1.45",
            "end": {"expression": "h2 == 1.25", "final": True},
        },
    ),
    "bounds": changed(
        _TANKS,
        states={"h1": {"initial": 1.0, "min": 0.01, "max": 1.04, "scale": 3}, "h2": {"initial": 0.6, "min": 0.01}},
        horizon={"step": 0.5, "intervals": 2, "elements": 2},
    ),
    "equality": changed(_TANKS, constraints={"ratio": "w == 0.3 * power"}),
    "priced": changed(
        _TANKS,
        constraints={
            "high": {"expression": "h2 <= 1.0", "penalty": 0.05, "quadratic_penalty": 0.2},
            "near": {"expression": "q == 1", "quadratic_penalty": 0.1},
            "end": {"expression": "h1 >= 1.5", "final": True, "penalty": 0.02},
        },
    ),
    "soft": changed(_TANKS, constraints={"low": {"expression": "h2 >= 1.1", "soft": True}}, objectives=_MOVES),
    "dae": changed(
        _TANKS,
        algebraics={
            "flow": {"initial": 1, "min": 0, "max": 1.05, "equation": "flow^2 + 0.1 * flow == c^2 * h1 + 0.3 * q"}
        },
        derivatives={"h1": "(q - flow) / area", "h2": "flow + w - out"},
        setpoints=_TANKS["setpoints"] | {"flow": 1.0},
        objectives={"level": {"track": ["h2", "flow"], "final": "(flow - 1)^2"}, "effort": _MOVES["effort"]},
    ),
    "discrete": _DISCRETE,
    "discrete dae": changed(
        _DISCRETE,
        algebraics={"r": {"initial": 0, "equation": "r + 0.1 * r^3 == v + 0.2 * a"}},
        updates={"a": "1.1 * a + 0.3 * b", "b": "0.9 * b + 0.4 * r"},
        constraints={"reach": "r >= -0.5"},
    ),
    **{name: _fault(name) for name in ("drain", "price_state", "motor", "fuel")},
    "feedthrough at nodes": changed(
        _TANKS,
        horizon={"step": 0.5, "intervals": 6, "quadrature": "nodes", "blocks": [1, 2, 1]},
        constraints={"pump": "power <= 0.75"},
        objectives={"level": {"integral": "(h2 - 1.4)^2 + 0.3 * power"}, "effort": _MOVES["effort"]},
    ),
    "corner of a state": changed(
        _fault("fuel"),
        horizon={"step": 0.25, "intervals": 5},
        objectives={"error": {"integral": "abs(x - 1)"}, "effort": {"integral": "0.5 * u^2"}},
    ),
    "corners in limits": changed(
        _TANKS,
        constraints={"most": "max(q * h1, 2 * w + abs(h2 - 0.8)) <= 0.9"},
        objectives={"level": {"track": "h2", "final": "0.2 * abs(h1 - 1)"}, "effort": _MOVES["effort"]},
    ),
    "discrete corners": changed(
        _DISCRETE,
        constraints={"reach": {"expression": "abs(v + b) <= 0.6", "penalty": 0.1, "quadratic_penalty": 1}},
        objectives={
            "gain": {"integral": "min(1 - a, 0.3) - 0.1 * abs(v)", "final": "-abs(b)", "maximize": True},
            "effort": {"moves": {"v": 0.2}},
        },
    ),
    "time": changed(
        _TANKS,
        derivatives={"h1": "(q - between) / area", "h2": "between + w - out * (1 + 0.3 * sin(2 * t))"},
        constraints={"rising": "q <= 1 + 0.2 * mod(t, 1)"},
    ),
    "table": changed(
        _TANKS,
        tables={"valve": {"x": [0, 0.5, 1.2, 3], "y": [0, 0.7, 1.3, 2]}},
        derivatives={"h1": "(valve(q) - between) / area", "h2": "between + w - out"},
    ),
    "dead time": changed(
        _TANKS,
        derivatives={"h1": "(delay(q, 0.7) - between) / area", "h2": "between + delay(w, 1) - out"},
        objectives=_MOVES,
    ),
    "discrete dead time": changed(
        _DISCRETE, updates={"a": "0.9 * a + 0.3 * b + 0.1 * t", "b": "0.9 * b + 0.4 * delay(v, 0.5)"}
    ),
    "unstable": {
        "states": {"angle": 0.4, "rate": 0.0},
        "inputs": {"torque": {"initial": 0, "min": -12, "max": 12}},
        "derivatives": {"angle": "rate", "rate": "10 * sin(angle) + torque"},
        "setpoints": {"angle": 0, "torque": 0},
        "horizon": {"step": 0.15, "intervals": 10},
        "objectives": {"upright": {"track": {"angle": 100}}, "effort": {"track": "torque"}},
    },
    "badly scaled": {
        "states": {"P": {"initial": 2e6, "min": 0}, "c": 1e-6},
        "inputs": {"Q": {"initial": 2e4, "min": 0, "max": 1e5}},
        "derivatives": {"P": "(100 * Q - P) / 900", "c": "(sqrt(P * 5e-19) - c) / 600"},
        "setpoints": {"c": 1.5e-6},
        "horizon": {"step": 300, "intervals": 6},
        "objectives": {"purity": {"track": "c"}, "wear": {"moves": {"Q": 1e-18}}},
    },
    "smooth functions": _functions(_SMOOTH),
    "all functions": _functions(_SMOOTH + _JUMPS),
    "names": {
        "title": f"{HOSTILE}\nraise SystemExit\r%}}\u2028\x00\u202e",
        "time_unit": f"s\n{HOSTILE}",
        "parameters": dict.fromkeys(["in", "I", "np", "ca", "m", "inf", "None", "zeros", "NAN", "_k", "__debug__"], 1)
        | {"λ": 0.5, "in_": 2, "point": 1, "Point": 1, "z": 1, "s": 1},
        "states": {"lambda": {"initial": 1, "unit": f"\n{HOSTILE}"}, "x": 0.5, "X": 0.1, "end": 0},
        "inputs": {"u": {"initial": 0, "min": -2, "max": 2}, "Δp": 0},
        "definitions": {
            "θ": "λ * in * I * np * ca * m * inf * None * zeros * NAN * _k * __debug__",
            "theta": "in_ * θ",
        },
        "derivatives": {
            "lambda": "-θ * lambda + u * point * Point * z * s",
            "x": "lambda - theta * x",
            "X": "x - X + Δp",
            "end": "X - end",
        },
        "setpoints": {"x": 0, "X": 0.3, "u": 0, "Δp": 0},
        "horizon": {"step": 0.5, "intervals": 4},
        "constraints": {HOSTILE: "end + theta <= 9"},
        "objectives": {HOSTILE: {"track": ["x", "X"], "unit": f"\n{HOSTILE}"}, "=SUM(A1)": {"track": ["u", "Δp"]}},
    },
}
