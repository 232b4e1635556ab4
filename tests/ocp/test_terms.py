"""Every part of the case format, against least squares or a closed form."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import motune
from tests.small_cases import LAG, LINEAR, A, B, changed, values


def least_squares(weights, spread):
    """The linear case with moves, a final term and regularization; `spread` maps the free inputs to all 12."""
    powers = [np.linalg.matrix_power(A, k) for k in range(13)]
    forced = np.array([[(powers[k - j] @ B)[:, 0] if j <= k else np.zeros(2) for j in range(12)] for k in range(12)])
    free = np.array([each @ [1, -0.5] for each in powers[1:]])
    moves, root = np.eye(12) - np.eye(12, k=-1), np.sqrt
    shared = (root(0.5 * 0.01) * forced[:, :, 1], root(0.5 * 0.01) * (0.1 - free[:, 1]))
    terms = [
        [
            (root(0.5) * forced[:, :, 0], -root(0.5) * free[:, 0]),
            (root(3) * forced[-1:, :, 1], -root(3) * free[-1:, 1]),
            shared,
        ],
        [(root(0.5) * np.eye(12), np.zeros(12)), (root(2) * moves, root(2) * 0.4 * np.eye(12)[0]), shared],
    ]
    matrix, target = (
        np.concatenate([root(w) * part[i] for w, own in zip(weights, terms, strict=True) for part in own])
        for i in (0, 1)
    )
    u = spread @ np.linalg.lstsq(matrix @ spread, target, rcond=None)[0]
    return [sum(((m @ u - t) ** 2).sum() for m, t in own) for own in terms], u


@pytest.mark.parametrize(
    ("horizon", "held"),
    [
        ({}, range(12)),
        ({"control_intervals": 3}, [0, 1] + [2] * 10),
        ({"blocks": [1, 2, 4]}, [0, 1, 1] + [2] * 9),
        ({"blocks": 2, "control_intervals": 6}, [0, 0, 1, 1] + [2] * 8),
    ],
)
def test_linear_quadratic_front_is_the_least_squares_solution(horizon, held):
    case = changed(
        LINEAR,
        horizon=horizon,
        inputs={"u": {"initial": 0.4}},
        setpoints={"x2": 0.1},
        objectives={"error": {"final": "3 * x2^2"}, "effort": {"moves": {"u": 2}}},
        regularization={"track": {"x2": 0.01}},
    )
    for point in motune.front(case, methods=["ennc", "ws"], points=5).points:
        objectives, u = least_squares(point.weights, np.eye(max(held) + 1)[list(held)])
        assert point.status == "verified"
        assert point.objectives == pytest.approx(objectives, rel=1e-6)
        assert point.trajectory["u"][:-1] == pytest.approx(u, abs=1e-5)


def test_a_continuous_integral_is_the_true_integral():
    case = changed(
        LAG,
        derivatives={"x": "-x^3 + u"},
        objectives={"moves": {"moves": None, "integral": "-u^2 - x", "maximize": True}},
    )
    point = motune.front(case, methods="ennc", points=3).point(1)
    state = np.zeros(3)
    for u in point.trajectory["u"][:-1]:
        state = solve_ivp(
            lambda t, s, u=u: [u - s[0] ** 3, (s[0] - 1) ** 2, -(u**2) - s[0]], (0, 0.25), state, rtol=1e-10, atol=1e-12
        ).y[:, -1]
    assert point.objectives == pytest.approx(state[1:], rel=1e-4)


@pytest.mark.parametrize("table", ["derivatives", "updates"])
def test_an_algebraic_gives_the_front_of_its_closed_form(table):
    explicit = changed(
        LAG,
        derivatives=None,
        definitions={"z": "log(2 + x + 0.1 * u)"},
        setpoints={"z": 1},
        objectives={"error": {"track": "z"}},
    )
    explicit[table] = {"x": "-0.5 * z + 0.3 * u + 0.2 * x"}
    implicit = changed(
        explicit, definitions=None, algebraics={"z": {"initial": 3, "equation": "exp(z) == 2 + x + 0.1 * u"}}
    )
    one, other = (motune.front(each, methods="ennc", points=4).points for each in (explicit, implicit))
    assert values(other) == pytest.approx(values(one), rel=1e-4, abs=1e-8)
    assert other[1].trajectory["z"] == pytest.approx(one[1].trajectory["z"], abs=1e-5)


def test_bounds_move_limits_and_constraints_hold_and_bind():
    case = changed(
        LAG,
        inputs={"u": {"max": 1.5, "max_move": 0.6}},
        states={"x": {"max": 0.9}},
        constraints={"rate": "u - x <= 1", "end": {"expression": "x == 0.8", "final": True}},
    )
    points = motune.front(case, methods="ennc", points=4).points
    assert {each.status for each in points} == {"verified"}
    x, u = (np.array([each.trajectory[name] for each in points]) for name in "xu")
    assert (x.max(), np.abs(np.diff(u, prepend=0)).max(), (u - x)[:, 1:].max()) == pytest.approx(
        (0.9, 0.6, 1), abs=1e-4
    )
    assert x[:, -1] == pytest.approx(0.8, abs=1e-7)


def test_free_final_time_of_a_double_integrator():
    """Rest to rest over a unit distance in time T needs ∫u² = 12/T³, times N²/(N² − 1) with N held inputs."""
    case = {
        "states": {"p": 0.0, "v": 0.0},
        "inputs": {"u": 0.0},
        "variables": {"T": {"initial": 2, "min": 1, "max": 4}},
        "derivatives": {"p": "v", "v": "u"},
        "horizon": {"step": "T / 10", "intervals": 10},
        "constraints": {
            "there": {"expression": "p == 1", "final": True},
            "still": {"expression": "v == 0", "final": True},
        },
        "objectives": {"time": {"value": "T"}, "energy": {"integral": "u^2"}},
    }
    front = motune.front(case, points=5)
    time, energy = values(front.points).T
    assert {each.status for each in front.points} == {"verified"}
    assert energy == pytest.approx(12 / time**3 * 100 / 99, rel=1e-6)
    assert [each.time[-1] for each in front.points] == pytest.approx(time)
    assert front.utopia[0] == pytest.approx(1)


def test_variables_of_wildly_different_sizes_need_no_scales():
    case = changed(
        LAG, inputs={"u": {"min": -5e7, "max": 5e7}}, derivatives={"x": "-x + 1e-13 * u"}, setpoints={"x": 1e-6}
    )
    one, other = (motune.front(each, methods="ennc", points=5).points for each in (LAG, case))
    assert values(other) / [1e-12, 1e14] == pytest.approx(values(one), abs=1e-4 * np.ptp(values(one), axis=0).min())
    assert {each.status for each in other} == {"verified"}


OSCILLATOR = changed(LAG, states={"v": 0.0}, derivatives={"x": "v", "v": "-400 * x - 4 * v + 400 * u"})


def test_a_coarse_mesh_is_refined_and_a_fixed_one_is_warned_of():
    refined, coarse, exact = (
        motune.front(changed(OSCILLATOR, horizon={"elements": each}), methods="ennc", points=3)
        for each in (None, 1, 32)
    )
    assert refined.mesh.elements > 1 and "refined" in refined.notices[0]
    assert np.abs(exact.normalized(refined.anchors) - exact.normalized(exact.anchors)).max() < 3e-3
    assert np.abs(exact.normalized(coarse.anchors) - exact.normalized(exact.anchors)).max() > 3e-3
    assert "mesh is coarse" in coarse.notices[0] and not exact.notices


def test_an_unreachable_final_constraint_or_bound_is_named():
    with pytest.raises(motune.SolveError, match="infeasible.*'far'"):
        motune.front(changed(LAG, constraints={"far": {"expression": "x >= 9", "final": True}, "fine": "x >= -1"}))
    with pytest.raises(motune.SolveError, match="infeasible.*'x >= 3'"):
        motune.front(changed(LAG, states={"x": {"min": 3}}))


def test_a_soft_constraint_is_held_if_it_can_be_and_else_violated_least():
    hard, soft = (changed(LAG, constraints={"c": {"expression": "x <= 0.7", "soft": each}}) for each in (False, True))
    assert values(motune.front(soft, points=3).points) == pytest.approx(
        values(motune.front(hard, points=3).points), rel=1e-5, abs=1e-8
    )
    front = motune.front(changed(soft, states={"x": {"initial": 4}}), methods="ennc", points=3)
    assert "cannot be held" in front.notices[0]
    assert [each.trajectory["u"][0] for each in front.points] == pytest.approx([-5] * 3, abs=0.1)


def test_check_answers_from_closed_forms():
    result = motune.check(changed(LAG, derivatives={"x": "(-x + u) / 4"}))
    assert (result.start_is_steady, result.setpoint_is_steady, result.stable) == (True, True, True)
    assert result.time_constants == pytest.approx([4])
    assert any(each.topic == "horizon" and each.level == "warning" for each in result.findings)
    result = motune.check(changed(LAG, derivatives={"x": "x + u + 1"}, setpoints={"x": 9}))
    assert (result.start_is_steady, result.setpoint_is_steady, result.stable) == (False, False, False)
    assert any("x = 4" in each.text for each in result.findings)
    assert motune.check(LINEAR).time_constants == pytest.approx([-0.5 / np.log(np.sqrt(np.linalg.det(A)))] * 2)


def test_a_slow_plant_in_kelvin_is_not_called_steady_and_a_clock_does_not_hide_steady_states():
    slow = changed(LAG, states={"x": {"initial": 293}}, derivatives={"x": "(290 + u - x) / 3600"}, setpoints={"x": 294})
    assert not motune.check(slow).start_is_steady
    assert motune.check(changed(slow, states={"t": 0.0}, derivatives={"t": "1"})).setpoint_is_steady


@pytest.mark.parametrize("bound", [1e6, 1e19])
def test_bounds_that_stand_for_none_change_neither_front_nor_closed_loop(bound):
    wide = {"min": -bound, "max": bound}
    free = changed(
        LAG,
        inputs={"u": {"min": None, "max": None}},
        states={"v": {"initial": 0}},
        derivatives={"x": "v", "v": "u - v"},
    )
    bounded = changed(free, inputs={"u": wide}, states={"x": wide, "v": wide})
    one, other = (motune.front(each, methods="ennc", points=5) for each in (free, bounded))
    assert one.normalized(values(other.points)) == pytest.approx(one.normalized(values(one.points)), abs=1e-3)
    one, other = (motune.validate(each, jobs=1).runs[0] for each in (free, bounded))
    assert other.objectives == pytest.approx(one.objectives, rel=1e-5)
