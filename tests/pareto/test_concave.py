"""The constraint that `pick` offers on a concave front, added as a user would add it."""

import re
import tomllib

import numpy as np
import pytest

import motune
from tests.small_cases import ACADO, LAG, changed, static

slow = pytest.mark.slow
ARC = static({"x": {"initial": 0.4, "min": 0, "max": 1}}, "x", "1 - x^2")
HELD = {
    "states": {"x": {"initial": 0.0}},
    "inputs": {"u": {"initial": 0.4, "min": 0, "max": 1}},
    "derivatives": {"x": "u"},
    "horizon": {"step": 0.25, "intervals": 4, "control_intervals": 1},
    "objectives": {"J1": {"final": "x"}, "J2": {"final": "1 - x^2"}},
}
SUMMED = changed(HELD, objectives={"J1": {"final": None, "integral": "2 * x"}})
CASES = {
    "static": (ARC, lambda j1: 1 - j1**2),
    "maximised": (changed(ARC, objectives={"J1": {"value": "-x", "maximize": True}}), lambda j1: 1 - j1**2),
    "final": (HELD, lambda j1: 1 - j1**2),
    "integral": (SUMMED, lambda j1: 1 - j1**2),
    "discrete": (changed(SUMMED, derivatives=None, updates={"x": "x + u / 4"}), lambda j1: 1 - (j1 / 1.25) ** 2),
    "tracking": (
        changed(HELD, setpoints={"x": 0}, objectives={"J1": {"final": None, "track": "x"}, "J2": {"final": "1 - x^4"}}),
        lambda j1: 1 - (3 * j1) ** 2,
    ),
}


def followed(case, front, **choice):
    """Where the advice leads."""
    with pytest.raises(motune.InputError) as raised:
        motune.pick(case, front=front, **choice)
    text = str(raised.value)
    for table, line in re.findall(r"under \[(\w+)\]: (.*)", text):
        case = changed(case, **{table: tomllib.loads(line)})
    weights = re.search(r"Use the weights (\S+), ", text)[1]
    return text, motune.export(case, to="json", weights=weights).values


@pytest.mark.parametrize("name", [n if n in ("static", "integral") else pytest.param(n, marks=slow) for n in CASES])
def test_the_constraint_offered_for_a_knee_reaches_the_middle(name):
    case, curve = CASES[name]
    front = motune.front(case, methods="nbi", points=5)
    text, (first, second) = followed(case, front, knee=True)
    assert "no weights reach its middle" in text and second == pytest.approx(curve(first), abs=1e-5)
    assert front.normalized([first, second]) == pytest.approx([(5**0.5 - 1) / 2] * 2, abs=5e-3)


def test_also_where_weighted_sums_found_only_the_ends():
    assert followed(ARC, motune.front(ARC, methods="ws", points=4), knee=True)[1] == pytest.approx((0.5, 0.75), 1e-3)


@slow
def test_three_objectives_need_two_constraints():
    variables = dict.fromkeys("abc", {"initial": 0.6, "min": 0, "max": 1})
    case = static(variables, *"abc", outside="a^2 + b^2 + c^2 >= 1")
    _, reached = followed(case, motune.front(case, methods="nbi", points=4), knee=True)
    assert reached == pytest.approx(np.full(3, 3**-0.5), abs=5e-3)


@slow
def test_any_point_that_no_weights_reach_has_its_constraint():
    front = motune.front(ACADO, methods="nbi")
    beyond = next(each for each in front.points if each.status == "unreachable")
    assert followed(ACADO, front, point=beyond.id)[1] == pytest.approx(beyond.objectives, abs=2e-3)


def test_a_convex_front_of_two_points_is_not_called_concave():
    with pytest.raises(motune.InputError, match="no verified point gains over"):
        motune.pick(LAG, knee=True, front=motune.front(LAG, methods="ennc", points=2))
