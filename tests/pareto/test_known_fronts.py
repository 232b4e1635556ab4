import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymoo.indicators.spacing import SpacingIndicator

import motune
from motune.pareto import indicators
from tests.small_cases import ACADO, PARABOLAS, ball, changed, static, values

ALL = ["ws", "nbi", "ennc", "nnc"]


@pytest.mark.parametrize(("count", "points"), [(2, 9), (3, 6), (4, 4)])
def test_on_a_ball_weights_w_give_the_point_minus_2w_over_its_norm(count, points):
    front = motune.front(ball(count), methods=ALL, points=points)
    assert np.array(front.anchors) == pytest.approx(-2 * np.eye(count), abs=1e-3)
    for method, found in front.fronts.items():
        assert len([each for each in found if not each.rim]) == math.comb(count + points - 2, count - 1)
        assert {each.status for each in found} == {"verified"}, method
        weights = values(found, "weights")
        assert weights.sum(axis=1) == pytest.approx(1)
        assert values(found) == pytest.approx(-2 * weights / np.linalg.norm(weights, axis=1, keepdims=True), abs=1e-5)


def test_the_pairwise_fronts_supply_the_rim_that_the_grid_misses():
    found = motune.front(ball(3), methods="ennc", points=5).fronts["ennc"]
    grid, rim = (values([each for each in found if each.rim == rim]) for rim in (False, True))
    for corner in -math.sqrt(2) * (1 - np.eye(3)):
        assert np.linalg.norm(grid - corner, axis=1).min() > 0.2
        assert np.linalg.norm(rim - corner, axis=1).min() < 1e-3


@pytest.mark.slow
def test_acado_example():
    front = motune.front(ACADO, methods=ALL, points=41)
    assert np.array(front.anchors) == pytest.approx(np.array([[0, 5.022218], [5, 0.304360]]), abs=1e-5)
    assert sum(each.status == "dominated" for each in front.fronts["nbi"]) == 8
    for point in front.points:
        a = point.objectives[0]
        reachable, optimal = a <= 1.3677 or a > 4.9999, a <= 1.57642 or a > 3.64108
        assert point.status == ("verified" if reachable else "unreachable" if optimal else "dominated"), point
        assert (point.reason is None) == reachable
    assert any(each.duplicate_of for each in front.fronts["ennc"])


@pytest.mark.parametrize("second", ["1 - x", "1 - x^2", "cos(x)"])
def test_no_weights_reach_a_flat_or_concave_front(second):
    front = motune.front(
        static({"x": {"initial": 0.5, "min": 0, "max": 1}}, "x", second), methods=["nbi", "ennc"], points=5
    )
    for found in front.fronts.values():
        assert [each.status for each in found] == ["verified", *["unreachable"] * 3, "verified"]
    assert front.knee is None


def test_anchors_that_are_not_unique_are_tie_broken_and_reproduced_by_their_weights():
    case = static({"x": {"initial": 0.5}, "y": {"initial": 3, "min": -4, "max": 4}}, "x^2", "(x - 1)^2 + (y - 1)^2")
    front = motune.front(case, points=3)
    assert front.anchors[0] == pytest.approx((0, 1), abs=1e-3)
    assert front.anchor_weights[0][1] == pytest.approx(1e-4, rel=0.02)
    assert front.point(0).status == "verified"


def test_a_local_optimum_is_left_for_the_better_one():
    wells = "(x^2 - 1)^2 + 0.3 * x"
    case = static(
        {"x": {"initial": 1, "min": -2, "max": 2}, "y": {"initial": 0}}, f"{wells} + y^2", f"{wells} + (y - 1)^2"
    )
    front = motune.front(case, points=7)
    assert all(each.variables["x"] < -1 and each.status == "verified" for each in front.points)


def test_an_anchor_that_a_later_solve_beats_is_replaced():
    # From the natural start, J1 alone stays in the shallow well; the path to J2's anchor crosses the deep one.
    case = static({"x": {"initial": 1, "min": -2, "max": 2}}, "(x^2 - 1)^2 + 0.3 * x", "(x + 1.8)^2")
    front = motune.front(case, points=9, starts=1)
    assert front.anchors[0][0] == pytest.approx(-0.30543, abs=1e-4)
    assert any("local optima" in each for each in front.notices)
    assert {each.status for each in front.points} == {"verified"}


@pytest.mark.parametrize(
    "objectives", [("(x - 1)^2", "3 * (x - 1)^2 + 5"), ("(x - 1)^2", "y^2"), ("x^2 + y", "y"), ("(x - 1)^2", "2")]
)
def test_objectives_that_do_not_conflict_are_named(objectives):
    front = motune.front(static({"x": {"initial": 0.3}, "y": {"initial": 0.7, "min": 0, "max": 1}}, *objectives))
    assert "J1 and J2 do not conflict" in front.notices[0]
    assert [len(each) for each in front.fronts.values()] == [1, 1, 1]


@pytest.mark.parametrize(
    ("third", "words"), [("2 * x^2 + 1", "J3 does not conflict with J1"), ("(y - 2)^2", "J3 does not conflict")]
)
def test_a_singular_payoff_matrix_still_gives_the_front_of_the_others(third, words):
    case = changed(
        PARABOLAS,
        variables={"y": {"initial": 0, "min": -5, "max": 5}},
        objectives={"J3": {"value": third}},
        regularization={"value": "0"},
    )
    case["objectives"]["J2"]["value"] += "" if "y" in third else " + y^2"
    front = motune.front(case, methods=["ennc", "nbi"], points=5)
    assert words in front.notices[0]
    assert {each.status for each in front.points} == {"verified"}
    assert np.sqrt(values(front.fronts["ennc"])[:, :2]).sum(axis=1) == pytest.approx(1, abs=1e-3)


def test_an_infeasible_case_names_the_constraints_at_odds():
    case = changed(PARABOLAS, constraints={"low": "x <= 1", "high": "x >= 2", "innocent": "x <= 7"})
    with pytest.raises(motune.SolveError, match="infeasible") as caught:
        motune.front(case)
    assert "'low'" in str(caught.value) and "'high'" in str(caught.value) and "innocent" not in str(caught.value)


def test_an_unbounded_objective_is_named():
    with pytest.raises(motune.SolveError, match="'J2'"):
        motune.front(static({"x": {"initial": 1}}, "x^2", "-x^4"))


def test_points_with_no_solution_are_reported_and_kept():
    case = static({"x": {"initial": 0.1, "min": 0, "max": 1}}, "x^2", "(1 - x)^2", gap="(x - 0.5)^2 >= 0.03")
    front = motune.front(case, methods="nbi", points=11)
    failed = [each for each in front.fronts["nbi"] if each.status == "failed"]
    assert len(front.fronts["nbi"]) == 11 and front.failed
    assert [each.id for each in failed] == ["nbi-04", "nbi-05", "nbi-06"]
    assert all(each.objectives is None and "tried" in each.reason for each in failed)


THREE = ["(x - 1)^2 + y^2", "x^2 + 2 * (y - 1)^2", "(x + 1)^2 + (y + 0.5)^2 + x * y"]
PLANE = {"x": {"initial": 0.2}, "y": {"initial": 0.1}}


@settings(max_examples=12)
@given(st.data(), st.sampled_from([2, 3]))
def test_the_front_survives_rescaling_shifting_negating_and_reordering(data, count):
    def listed(strategy):
        return np.array(data.draw(st.lists(strategy, min_size=count, max_size=count)))

    factors = 10.0 ** listed(st.integers(-9, 9)) * listed(st.sampled_from([1, -1]))
    shifts, order = listed(st.sampled_from([0, -3, 1000])), data.draw(st.permutations(range(count)))
    terms = [{"value": f"{factors[i]} * ({THREE[i]} + {shifts[i]})", "maximize": bool(factors[i] < 0)} for i in order]
    plain, other = (
        motune.front(static(PLANE, *each), methods="nbi", points=4, starts=2).points for each in (THREE[:count], terms)
    )
    assert sorted(each.status for each in other) == sorted(each.status for each in plain)
    for point in (each for each in other if each.status == "verified"):
        back = np.array(point.objectives)[np.argsort(order)] / factors - shifts
        twin = min(plain, key=lambda each: np.abs(each.objectives - back).max())
        weights = np.array(point.weights)[np.argsort(order)] * np.abs(factors)
        assert back == pytest.approx(twin.objectives, abs=1e-4)
        assert weights / weights.sum() == pytest.approx(twin.weights, abs=1e-4)


def test_indicators():
    points = np.random.default_rng(0).random((20, 3))
    assert indicators.spacing(points) == pytest.approx(SpacingIndicator()(points))
    stairs = np.array([[0, 1], [0.1, 0.6], [1, 0]])
    assert indicators.hypervolume(stairs) == pytest.approx(0.1 * 0.1 + 0.9 * 0.5 + 0.1 * 1.1)
    assert indicators.widest_gap(stairs[[2, 0, 1]]) == pytest.approx(np.hypot(0.9, 0.6))


@pytest.mark.parametrize(("size", "bound"), [(0.05, 1e6), (1e-5, 1), (1e4, 1e12)])
def test_bounds_far_wider_than_the_solution_do_not_loosen_the_constraints(size, bound):
    box = {"initial": 0, "min": 0, "max": bound}
    case = static({"a": box, "b": box}, "a", "b", curve=f"(a + {size}) * (b + {size}) >= 4 * {size}^2")
    front = motune.front(case, points=5)
    assert {each.status for each in front.points} == {"verified"}
    assert (values(front.points) / size + 1).prod(axis=1) == pytest.approx(4, rel=1e-5)
    assert motune.locate(case, weights=[1, 1], front=front).places[0].point.objectives == pytest.approx(
        (size, size), rel=1e-4
    )


def test_anchors_that_tie_on_a_concave_front_are_parted():
    angle = {"initial": 0.6, "min": 0, "max": math.pi / 2}
    octant = static({"p": angle, "q": angle}, "cos(p) * cos(q)", "cos(p) * sin(q)", "sin(p)")
    front = motune.front(octant, methods="nbi", points=4)
    assert np.array(front.anchors).max(axis=0) == pytest.approx(1) and not front.notices
    assert (values(front.points).min(axis=1) > 0.5).any()


def test_multipliers_that_are_not_unique_do_not_make_a_good_point_dominated():
    front = motune.front(static({"a": 0.5}, "a^2", "(a - 1)^2", "(a - 2)^2"), methods=["ennc", "nnc"], points=4)
    inside = [each for each in front.points if each.objectives and 0.01 < each.variables["a"] < 1.99]
    assert len(inside) > 10 and {each.status for each in inside} == {"verified"}
    assert values(inside, "weights") @ [0, 1, 2] == pytest.approx([each.variables["a"] for each in inside], abs=1e-4)
