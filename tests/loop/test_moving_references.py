"""Verdicts where the reference or a disturbance moves to the end of the run."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from tests.small_cases import LAG, changed, run

RAMP = {"at": 0, "until": 99, "by": 10}
TIMED = changed(LAG, states={"clock": 0.0}, derivatives={"clock": "1"}, controller={"weights": [1, 1e-3]})
FOLLOWED = tomllib.loads((Path(__file__).parents[1] / "faults" / "followed_ramp.toml").read_text())


def following(reference, base=TIMED, **changes):
    case = changed(base, definitions={"e": f"x - ({reference})"}, setpoints={"x": None, "e": 0})
    return changed(changed(case, objectives={"error": {"track": "e"}}), **changes)


def pushed(disturbance, **changes):
    case = changed(TIMED, states={"x": {"initial": 1}}, inputs={"u": {"initial": 1}})
    return changed(changed(case, derivatives={"x": f"-x + k * u + d + {disturbance}"}), **changes)


def with_hidden_mode(case, damping, frequency):
    """Adds to the output a swing that the input cannot touch."""
    mode = {"a": "b", "b": f"-{frequency}^2 * a - {damping} * b + 0 * u"}
    error = case["definitions"]["e"] + " + h * a"
    return changed(case, states={"a": 0.3, "b": 0}, derivatives=mode, parameters={"h": 0}, definitions={"e": error})


SINE, FREE = following("sin(0.6 * clock)"), {"u": {"min": None, "max": None}}
OSCILLATOR = changed(TIMED, states={"c": 1, "s": 0}, derivatives={"c": "-0.7 * s", "s": "0.7 * c"})
DISCRETE = changed(TIMED, derivatives=None, updates={"x": "0.8 * x + 0.2 * k * u", "clock": "clock + 0.25"})
KELVIN = changed(TIMED, states={"x": {"initial": 350}}, derivatives={"x": "350 - x + k * u + d"})
FOLLOWS = {
    "ramp": (TIMED, {"setpoints": {"x": RAMP}, "preview": True}),
    "ramp that ends": (TIMED, {"setpoints": {"x": {"value": 0, "at": 0, "until": 20, "to": 3}}, "preview": True}),
    "sine": (SINE, {}),
    "slow sine": (following("sin(0.1 * clock)"), {}),
    "two sines": (following("sin(0.5 * clock) + 0.3 * sin(1.3 * clock)"), {}),
    "chirp": (following("sin(0.015 * clock^2)"), {}),
    "growing sine": (following("0.02 * exp(clock / 6) * sin(clock)"), {}),
    "parabola": (following("0.01 * clock^2", inputs=FREE), {}),
    "exponential": (following("0.01 * exp(clock / 4)", inputs=FREE), {}),
    "oscillator": (following("s", OSCILLATOR), {}),
    "discrete": (following("sin(0.6 * clock)", DISCRETE), {}),
    "kelvin": (following("350 + 0.1 * sin(0.6 * clock)", KELVIN), {}),
    "integrator": (following("sin(0.6 * clock)", derivatives={"x": "u"}), {}),
    "unstable": (following("sin(0.6 * clock)", derivatives={"x": "x + u"}), {}),
    "nonlinear": (following("1.3 * sin(0.6 * clock)", derivatives={"x": "u - x^3"}), {}),
    "noisy sensor": (SINE, {"measurements": {"x": 0.01, "clock": 0}}),
    "parameter": (following("r", parameters={"r": 0}), {"plant": {"r": RAMP}, "measured": ["r"], "preview": True}),
    "sine disturbance": (pushed("sin(clock)"), {}),
    "unknown sine disturbance": (pushed("w * sin(clock)", parameters={"w": 0}), {"plant": {"w": 0.3}}),
    "ramp disturbance": (pushed("0.1 * clock"), {}),
    "measured ramp": (pushed("0"), {"plant": {"d": RAMP}, "measured": ["d"]}),
    "in a cost": (changed(TIMED, objectives={"error": {"track": None, "integral": "(x - sin(0.6 * clock))^2"}}), {}),
    "a price": (changed(TIMED, objectives={"error": {"track": None, "integral": "u^2 + u * sin(clock)"}}), {}),
    "square wave": (TIMED, {"setpoints": {"x": {"steps": [[3 * i, i % 2] for i in range(1, 11)]}}}),
}
SHARP = {"plant": {"k": 4}}
BELOW = {"u": {"max": 0.5}}
FAILS = {
    "ramp, wrong gain": (TIMED, {"setpoints": {"x": RAMP}, "preview": True, "plant": {"k": 0.4}}, "offset"),
    "ramp, saturated": (changed(TIMED, inputs=BELOW), {"setpoints": {"x": RAMP}, "preview": True}, "offset"),
    "sine, load": (SINE, {"plant": {"d": 0.6}}, "offset"),
    "sine, gentle": (changed(SINE, controller={"weights": [1, 30]}), {}, "offset"),
    "sine, saturated": (changed(SINE, inputs={"u": {"min": -0.5, "max": 0.5}}), {}, "offset"),
    "sine disturbance, load": (
        pushed("w * sin(clock)", parameters={"w": 0}),
        {"plant": {"w": 0.6, "d": 0.4}},
        "offset",
    ),
    "ramp, limit cycle": (TIMED, {"setpoints": {"x": RAMP}, "preview": True, **SHARP}, "oscillating"),
    "sine, limit cycle": (SINE, SHARP, "oscillating"),
    "sine, slower cycle": (with_hidden_mode(following("sin(2 * clock)"), 0, 0.9), {"plant": {"h": 1}}, "oscillating"),
    "sine, growing cycle": (with_hidden_mode(SINE, -0.3, 2), {"plant": {"h": 0.1}}, "diverged"),
    "sine, runaway": (
        following("sin(0.6 * clock)", derivatives={"x": "0.2 * x + u + d"}),
        {"plant": {"d": 6}},
        "diverged",
    ),
    "a mode out of control": (pushed("m", states={"m": 0.1}, derivatives={"m": "0.2 * m"}), {}, "diverged"),
    "a moving limit": (changed(DISCRETE, constraints={"c": "x <= 0.7 + 0.2 * sin(0.6 * clock)"}), {}, "offset"),
    "a clock that drives nothing": (TIMED, SHARP, "oscillating"),
}


@pytest.mark.parametrize("scenario", ["ramp", "sine"])
def test_a_closely_followed_reference_is_no_finding(scenario):
    assert run(FOLLOWED, scenarios=[scenario])[0].verdict == "settled"


@pytest.mark.slow
@pytest.mark.parametrize("name", FOLLOWS)
def test_following_is_no_finding(name):
    case, scenario = FOLLOWS[name]
    result, _ = run(case, {"duration": 30, **scenario})
    assert result.verdict == "settled", result.findings


@pytest.mark.slow
@pytest.mark.parametrize("name", FAILS)
def test_real_faults_are_still_found(name):
    case, scenario, verdict = FAILS[name]
    result, _ = run(case, {"duration": 30, **scenario})
    assert result.verdict == verdict, result.findings


@pytest.mark.slow
@pytest.mark.parametrize("interpolate", [False, True])
@pytest.mark.parametrize("rough", [False, True])
def test_a_recorded_reference_or_disturbance(tmp_path, rough, interpolate):
    time = np.arange(0, 31, 1.0 if rough else 0.25)
    values = np.random.default_rng(0).normal(0, 0.3, len(time)).cumsum() if rough else np.sin(0.6 * time)
    np.savetxt(tmp_path / "log.csv", np.column_stack([time, values]), delimiter=",", header="time,r", comments="")
    signal = {"csv": str(tmp_path / "log.csv"), "column": "r", "interpolate": interpolate}
    for scenario in ({"setpoints": {"x": signal}, "preview": True}, {"plant": {"d": signal}, "measured": ["d"]}):
        calm, sharp = (run(TIMED, changed(scenario, duration=30, plant={"k": k}))[0] for k in (1, 4))
        assert (calm.verdict, sharp.verdict) == ("settled", "oscillating"), (calm.findings, sharp.findings)


def test_a_cost_that_grows_with_time_leaves_a_settling_time():
    case = changed(TIMED, objectives={"error": {"integral": "clock * (x - 1)^2"}})
    assert run(case, {"duration": 8})[0].metrics["settling_time.x"] < 2
