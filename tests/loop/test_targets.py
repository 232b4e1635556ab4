"""A set point is out of reach only if no start finds it, and a failed step says what stood in its way."""

from pathlib import Path

import numpy as np
import pytest

import motune
from motune.ocp.target import TargetFinder, nearest_steady_state
from tests.small_cases import LAG, changed, run

FAULTS = Path(__file__).parents[1] / "faults"
# Its steady states are x = -1, 0 and 1, a little moved by the input.
WELLS = changed(
    LAG,
    states={"x": {"initial": -1.0}},
    inputs={"u": {"min": -0.1, "max": 0.1}},
    derivatives={"x": "x - x^3 + u + d"},
    controller={"target": True},
)


@pytest.mark.slow
def test_the_pendulum_swings_up():
    result, columns = run(FAULTS / "swing_up.toml")
    assert result.verdict == "settled" and not result.events and abs(columns["angle"][-1]) < 1e-3


@pytest.mark.parametrize("output", ["x", "exp(x - 1)"])
def test_a_set_point_on_another_branch_is_the_target(output):
    case = changed(WELLS, definitions={"y": output}, setpoints={"x": None, "y": 1})
    case = changed(case, objectives={"error": {"track": "y"}})
    assert not nearest_steady_state(motune.load(case).problem).missed
    # The first set point is out of reach on every branch.
    result, columns = run(case, {"duration": 1, "setpoints": {"y": {"value": -3, "at": 0.5, "to": 1}}})
    assert result.counts["set point out of reach"] == 2 and columns["target.y"][2] == pytest.approx(1, abs=1e-6)


def test_a_set_point_that_stays_out_of_reach_is_rarely_searched_for(monkeypatch):
    solves, solved = [], TargetFinder._solved
    monkeypatch.setattr(TargetFinder, "_solved", lambda *given: solves.append(1) or solved(*given))
    case = changed(LAG, setpoints={"x": 9}, controller={"target": True}, estimator={"input_disturbances": {"u": 0.01}})
    result, columns = run(changed(case, measurements={"x": 0.01}), {"duration": 15})
    assert result.counts["set point out of reach"] == 60 and np.ptp(columns["target.x"][:-1]) > 0
    assert 60 < len(solves) < 85


PUSHED = {"duration": 1, "plant": {"d": 20}, "measured": ["d"]}


@pytest.mark.parametrize(
    ("changes", "scenario", "words"),
    [
        (
            {"constraints": {"cap": "x <= 2", "idle": "x >= -9"}},
            PUSHED,
            ["misses 'cap' by 12.3, with u at its min of -5"],
        ),
        (
            {"states": {"x": {"max": 2}}, "inputs": {"u": {"min": -99, "max_move": 0.5}}},
            PUSHED,
            ["misses 'x <= 2' by", "with u at its max_move of 0.5"],
        ),
        (
            {"inputs": {"u": {"max_move": 0.1}}},
            {"duration": 1, "events": [{"at": 0.5, "inputs": {"u": {"min": 3}}}]},
            ["u cannot get from 0.2 to its bound 3 with max_move = 0.1"],
        ),
    ],
)
def test_a_failed_step_names_what_could_not_be_met(changes, scenario, words):
    result, _ = run(changed(LAG, **changes), scenario)
    assert result.verdict == "solver failed" and "idle" not in result.findings[0]
    assert all(each in result.findings[0] for each in words), result.findings
