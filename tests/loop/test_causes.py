"""A finding names its cause, and the setting that it offers helps."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

from tests.small_cases import LAG, changed, run

SOFT = tomllib.loads((Path(__file__).parents[1] / "faults" / "soft_limit.toml").read_text())
RIDING = {
    "third order": changed(SOFT, states={"b": 0}, derivatives={"b": "2 * (a - b)", "x": "b - x"}),
    "lower limit, in kelvin": changed(
        SOFT,
        states={"x": 300, "a": 300},
        inputs={"u": {"initial": 300, "min": 280, "max": 320}},
        derivatives={"a": "(300 + gain * (u - 300) - a) / 20", "x": "(a - x) / 30"},
        setpoints={"x": 290},
        constraints={"limit": {"expression": "x >= 295"}},
        horizon={"step": 10},
        scenarios={"stronger": {"duration": 800, "plant": {"gain": 1.15}}},
    ),
    "economic": changed(
        SOFT, objectives={"error": {"track": None, "integral": "-1000 * x"}}, controller={"weights": [1, 1000]}
    ),
    "a definition": changed(SOFT, definitions={"y": "1e-3 * x^2"}, constraints={"limit": {"expression": "y <= 4e-3"}}),
}


def offered(finding):
    """The settings that a finding spells out, each as tables of a case."""
    return [tomllib.loads(each) for each in re.findall(r"set ([\w.]+ = [^\s,]+)", finding)]


@pytest.mark.parametrize("name", [None, *(pytest.param(each, marks=pytest.mark.slow) for each in RIDING)])
def test_chatter_on_a_soft_limit_is_named_and_each_setting_calms_it(name):
    case = RIDING.get(name, SOFT)
    result, before = run(case)
    assert "rides on the limit 'limit'" in result.findings[0] and len(offered(result.findings[0])) == 2
    for setting in offered(result.findings[0]):
        calmed, after = run(changed(case, **setting))
        assert np.ptp(after["u"][-20:]) < 0.02 * np.ptp(before["u"][-20:]), setting
        assert not any(each.startswith("oscillating") for each in calmed.findings)


RAMP = {"setpoints": {"x": {"value": 0, "at": 0, "until": 20, "to": 4}}, "duration": 10}
EFFORT = changed(LAG, setpoints={"u": 0}, objectives={"moves": {"track": "u"}})
CAPPED = changed(LAG, constraints={"cap": {"expression": "x <= 1.01"}})
UNSTABLE = changed(
    LAG,
    states={"v": 0},
    inputs={"u": {"min": None, "max": None}},
    derivatives={"x": "v", "v": "x + u"},
    horizon={"intervals": 2},
)


@pytest.mark.parametrize(
    ("case", "scenario", "words", "remedy"),
    [
        (LAG, {"plant": {"k": 0.6}}, "another k", None),
        (changed(LAG, estimator={"kind": "none"}), {"plant": {"d": 0.5}}, "another d", None),
        (EFFORT, {}, "inputs' set points", None),
        (LAG, RAMP, "set preview = true", {"scenarios": {"test": {"preview": True}}}),
        (changed(LAG, inputs={"u": {"max": 0.7}}), {}, "u at its max of 0.7", {"inputs": {"u": {"max": 2}}}),
        (
            changed(LAG, parameters={"top": 5}, inputs={"u": {"max": "top"}}),
            {"model": {"top": 0.7}},
            "u at its max of 0.7",
            {"scenarios": {"test": {"model": {"top": 2}}}},
        ),
        (changed(LAG, constraints={"cap": "x <= 0.8"}), {}, "limit 'cap' holds", {"constraints": {"cap": "x <= 2"}}),
        (changed(LAG, controller={"weights": [1, 1e3]}), {}, "weight on error", {"controller": {"weights": [1, 1]}}),
        (
            changed(LAG, controller={"weights": [1, 1e-3]}),
            {"plant": {"k": 4}, "initial": {"x": -1}, "setpoints": {"x": 0}},
            "raise the weight on moves",
            {"controller": {"weights": [1, 0.1]}},
        ),
        (UNSTABLE, {}, "horizon may be too short", None),
        (changed(CAPPED, controller={"kind": "lqg"}), {}, "lqg holds no constraint", None),
        (
            changed(CAPPED, constraints={"cap": {"penalty": 1e-4}}),
            {},
            "penalty",
            {"constraints": {"cap": {"penalty": 9}}},
        ),
    ],
)
def test_the_offered_setting_settles_the_loop(case, scenario, words, remedy):
    case = changed(case, scenarios={"test": {"duration": 15} | scenario})
    finding = run(case)[0].findings[0]
    assert words in finding
    for setting in [remedy] if remedy else offered(finding.replace(" and estimator", ", set estimator")):
        case = changed(case, **setting)
    assert run(case)[0].verdict == "settled"


def test_a_disturbance_that_is_estimated_already_is_not_offered():
    estimator = {"output_disturbances": {"x": 1e-4}, "process_std": 1e-2}
    scenarios = {"test": {"duration": 15, "plant": {"d": 0.5}}}
    case = changed(LAG, measurements={"x": {"noise": 1e-3}}, estimator=estimator, scenarios=scenarios)
    assert "raise its std" in run(case)[0].findings[0]
    assert run(changed(case, estimator={"output_disturbances": {"x": 0.1}}))[0].verdict == "settled"


SLOW = changed(
    LAG,
    parameters={"tau": 1, "theta": 0.3},
    derivatives={"x": "(k * delay(u, theta) - x + d) / tau"},
    measurements={"x": {"noise": 1e-3}},
    estimator={"process_std": 1e-5},
)


@pytest.mark.parametrize(
    ("plant", "expected"),
    [({"tau": 1.3, "theta": 0.4, "k": 1.02, "d": 0.3}, "d"), ({"tau": 1.3, "d": 0.02, "k": 0.7}, "k")],
)
def test_of_more_wrong_parameters_than_sensors_the_one_that_matters_is_offered(plant, expected):
    case = changed(SLOW, scenarios={"test": {"duration": 25, "plant": plant}})
    (setting,) = offered(run(case)[0].findings[0].replace(" and estimator", ", set estimator"))
    assert list(setting["estimator"]["parameters"]) == [expected]
    assert run(changed(case, **setting))[0].verdict == "settled"


def test_a_dead_time_is_named_but_not_offered_for_estimation():
    case = changed(SLOW, constraints={"cap": {"expression": "x <= 1.05", "soft": True}}, measurements=None)
    finding = run(case, {"duration": 15, "plant": {"theta": 0.5}})[0].findings[0]
    assert "another theta" in finding and not offered(finding)
