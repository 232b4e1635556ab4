"""Small problems whose answers are known, as case dicts."""

import copy
import json

import numpy as np

import motune


def changed(case, **tables):
    """A copy with the tables merged in. None removes a key."""

    def merged(base, changes):
        for key, value in changes.items():
            if value is None:
                base.pop(key, None)
            elif isinstance(value, dict) and isinstance(base.get(key), dict):
                merged(base[key], value)
            else:
                base[key] = value
        return base

    return merged(copy.deepcopy(case), copy.deepcopy(tables))


def static(variables, *objectives, **constraints):
    named = {f"J{i + 1}": each if isinstance(each, dict) else {"value": each} for i, each in enumerate(objectives)}
    return {"variables": variables, "objectives": named, "constraints": constraints}


def ball(count):
    names = "abcd"[:count]
    return static(dict.fromkeys(names, {"initial": 0.1}), *names, ball=" + ".join(f"{n}^2" for n in names) + " <= 4")


ACADO = static(
    {"a": {"initial": 1, "min": 0, "max": 5}, "b": {"initial": 3, "min": 0, "max": 5.2}},
    "a",
    "b",
    curve="b >= 5 * exp(-a) + 2 * exp(-(a - 3)^2 / 2)",
)
PARABOLAS = static({"x": {"initial": 0.3}}, "x^2", "(x - 1)^2")

A, B = np.array([[0.9, 0.2], [-0.1, 0.95]]), np.array([[0.05], [0.3]])
LINEAR = {
    "states": {"x1": {"initial": 1.0}, "x2": {"initial": -0.5}},
    "inputs": {"u": {"initial": 0.0}},
    "parameters": {"d": 0.0},
    "updates": {"x1": "0.9 * x1 + 0.2 * x2 + 0.05 * (u + d)", "x2": "-0.1 * x1 + 0.95 * x2 + 0.3 * (u + d)"},
    "setpoints": {"x1": 0, "u": 0},
    "horizon": {"step": 0.5, "intervals": 12},
    "objectives": {"error": {"track": "x1"}, "effort": {"track": "u"}},
}
LAG = {
    "time_unit": "s",
    "parameters": {"k": 1.0, "d": 0.0},
    "states": {"x": {"initial": 0.0, "unit": "m"}},
    "inputs": {"u": {"initial": 0.0, "min": -5, "max": 5}},
    "derivatives": {"x": "-x + k * u + d"},
    "setpoints": {"x": 1.0},
    "horizon": {"step": 0.25, "intervals": 12},
    "objectives": {"error": {"track": "x"}, "moves": {"moves": "u"}},
    "controller": {"weights": [1, 0.1]},
}


def values(points, field="objectives"):
    return np.array([getattr(each, field) for each in points])


def run(case, scenario=None, **options):
    """The first run of a case with one scenario, and its columns."""
    case = changed(case, scenarios={"test": scenario}) if scenario is not None else case
    result = motune.validate(case, jobs=1, **options)
    return result.runs[0], result.trajectory(result.runs[0])


def toml(case):
    def text(value):
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{text(key)} = {text(each)}" for key, each in value.items()) + " }"
        if isinstance(value, list):
            return "[" + ", ".join(map(text, value)) + "]"
        return json.dumps(value)

    plain = [f"{key} = {text(value)}" for key, value in case.items() if not isinstance(value, dict)]
    tables = [(key, value) for key, value in case.items() if isinstance(value, dict)]
    return (
        "\n".join(
            plain
            + [f"[{key}]\n" + "\n".join(f"{text(k)} = {text(v)}" for k, v in table.items()) for key, table in tables]
        )
        + "\n"
    )
