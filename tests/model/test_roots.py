"""Tanks that are, or run, empty."""

import numpy as np
import pytest

import motune
from tests.small_cases import LAG, changed, run

TANKS = {
    "states": {name: {"initial": 0, "min": 0, "max": 2} for name in ("upper", "lower")},
    "inputs": {"q": {"initial": 0, "min": 0, "max": 1}},
    "derivatives": {"upper": "q - 0.4 * sqrt(upper)", "lower": "0.4 * (upper^0.5 - lower^0.5)"},
    "setpoints": {"lower": 1},
    "horizon": {"step": 1, "intervals": 20},
    "objectives": {"level": {"track": "lower"}, "moves": {"moves": "q"}},
}


def beside_the_lag(rate):
    """The controller's model keeps the tank full; only the plant has the hole."""
    tank = {"parameters": {"hole": 0.0}, "states": {"h": 1.0}, "derivatives": {"h": rate}}
    return changed(LAG, **tank, definitions={"head": "sqrt(h)"}, controller={"kind": "lqg"})


def test_tanks_that_start_empty_are_filled_as_promised():
    front = motune.front(TANKS, methods="ennc", points=3)
    assert front.mesh.objective_error < 1e-3 and not front.notices
    (result,) = motune.validate(TANKS, weights=front.points[1].weights, front=front, jobs=1).runs
    assert result.verdict == "settled"
    assert result.objectives_over_horizon == pytest.approx(front.points[1].objectives, rel=0.01)


def test_a_tank_runs_empty_and_stays_so():
    result, columns = run(beside_the_lag("(1 - hole) * (1 - h) - hole * head"), {"duration": 6, "plant": {"hole": 1}})
    assert columns["time"][-1] == 6 and result.objectives is not None
    assert columns["head"] == pytest.approx(np.maximum(1 - columns["time"] / 2, 0), abs=1e-4)


def test_a_level_that_is_pumped_below_zero_is_not_hidden():
    result, _ = run(beside_the_lag("(1 - hole) * (1 - h) - hole * (head + 1)"), {"duration": 6, "plant": {"hole": 1}})
    assert result.verdict == "diverged" and "root of a negative number" in result.findings[0]


@pytest.mark.slow
def test_an_optimum_at_an_empty_tank_names_the_root():
    case = changed(
        TANKS,
        states={"upper": {"initial": 0.5}, "lower": None},
        derivatives={"lower": None},
        setpoints={"lower": None, "upper": 1},
        horizon={"step": 0.5},
        objectives={"level": {"track": "upper"}, "moves": None, "water": {"integral": "q"}},
    )
    with pytest.raises(motune.SolveError, match=r"upper nears zero, where sqrt\(upper\)"):
        motune.front(case)
    kept_wet = changed(case, states={"upper": {"min": 0.01}})
    assert all(each.status != "failed" for each in motune.front(kept_wet, methods="ennc", points=3).points)
