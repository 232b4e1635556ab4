import numpy as np
import pytest
from scipy.linalg import expm, solve_discrete_are

import motune
from tests.small_cases import LAG, LINEAR, A, B, changed, run


def states(columns):
    return np.column_stack([columns["x1"], columns["x2"]])


@pytest.mark.parametrize(
    "controller",
    [
        *({"kind": kind, "intervals": 80} for kind in ("nmpc", "rti", "linear", "npl", "npl-no")),
        {"kind": "npl", "intervals": 80, "linearization": "multi"},
        {"intervals": 1, "terminal": "riccati"},
        {"kind": "lqg"},
    ],
    ids=str,
)
def test_linear_unconstrained_control_is_lqr(controller):
    q, r = np.diag([0.7, 0]), np.array([[0.3]])
    p = solve_discrete_are(A, B, q, r)
    _, columns = run(
        changed(LINEAR, controller=controller, estimator={"kind": "none"}), {"duration": 8}, weights=[0.7, 0.3]
    )
    gain = np.linalg.solve(r + B.T @ p @ B, B.T @ p @ A)
    assert columns["u"][:-1] == pytest.approx(-(states(columns) @ gain.T)[:-1, 0], abs=1e-5)


def test_riccati_cost_with_an_integral_and_moves_stands_for_an_endless_horizon():
    short, columns = run(changed(LAG, controller={"intervals": 1, "terminal": "riccati"}), {"duration": 4})
    long, _ = run(changed(LAG, controller={"intervals": 100}), {"duration": 4})
    assert short.objectives == pytest.approx(long.objectives, rel=1e-5)
    assert columns["controller.decrease_ratio"][:3] == pytest.approx(1, abs=1e-5)


def test_a_horizon_that_is_too_short_is_warned_of():
    case = changed(
        LAG,
        derivatives={"x": "x^2 + u"},
        states={"x": {"initial": 2}},
        setpoints={"x": 0, "u": 0},
        inputs={"u": {"min": -50}},
    )
    case = changed(case, objectives={"moves": {"moves": None, "track": "u"}}, horizon={"step": 0.05})
    result, _ = run(
        changed(case, controller={"intervals": 1, "terminal": "riccati", "weights": [1, 1]}), {"duration": 0.2}
    )
    assert "horizon is too short" in result.notices[0]


@pytest.mark.slow
def test_rti_stays_within_two_percent_of_nmpc_on_the_reactor():
    runs = motune.validate(
        "van_de_vusse", weights=[0.959, 0.041], scenarios="feed", controllers=["nmpc", "rti"], jobs=1
    ).runs
    converged, rti = (np.dot(each.weights, each.objectives) for each in runs)
    assert rti == pytest.approx(converged, rel=0.02) and rti != converged


def test_an_economic_objective_keeps_its_promise():
    case = changed(LAG, derivatives={"x": "-x^3 + u"}, horizon={"intervals": 24})
    case = changed(case, objectives={"error": {"track": None, "integral": "x - 0.25 * x^4", "maximize": True}})
    for kind in ("nmpc", "rti"):
        result, columns = run(case, {"duration": 6}, controllers=kind)
        assert result.objectives_over_horizon == pytest.approx(result.promised, rel=1e-3)
        assert columns["x"][-1] == pytest.approx(1, abs=1e-3)


def test_a_design_variable_stays_at_its_chosen_value():
    case = changed(
        LAG, parameters={"k": None}, variables={"k": {"initial": 1, "min": 0.5, "max": 3}}, horizon={"intervals": 30}
    )
    result, _ = run(changed(case, objectives={"moves": {"value": "k^2"}}), {"duration": 7.5})
    assert result.objectives == pytest.approx(result.promised, rel=1e-3)


def test_preview_acts_before_the_set_point_changes():
    schedule = {"duration": 6, "setpoints": {"x": {"value": 0, "at": 3, "to": 1}}}
    (blind, late), (seeing, early) = (run(LAG, schedule | {"preview": each}) for each in (False, True))
    assert np.abs(late["u"][:12]).max() < 1e-6 < 0.3 < early["u"][11]
    assert seeing.metrics["ise.x"] < 0.5 * blind.metrics["ise.x"]


def test_a_measured_disturbance_leaves_no_offset_and_an_unmeasured_one_does():
    load = {"duration": 10, "plant": {"d": {"at": 2, "to": 1}}}
    assert run(LAG, load)[0].verdict == "offset"
    assert run(LAG, load | {"measured": ["d"]})[0].metrics["final_offset.x"] < 1e-5


def test_with_a_delay_the_first_input_is_the_initial_one_and_the_rest_follow_a_sample_later():
    (_, prompt), (_, delayed) = (
        run(changed(LAG, controller={"delay": each}), {"duration": 3}) for each in (False, True)
    )
    assert delayed["u"][:-1] == pytest.approx(np.append(0, prompt["u"][:-2]), abs=1e-5)


def test_the_plant_is_exact_for_a_stiff_system_under_a_ramp_and_a_step_between_samples():
    case = changed(LAG, states={"y": 0.0}, derivatives={"x": "-x + d + 0 * u", "y": "1e5 * (k * x - y)"})
    _, columns = run(
        case, {"duration": 2, "plant": {"d": {"at": 0.1, "until": 1.1, "to": 2}, "k": {"at": 1.9, "to": 3}}}
    )
    ramp = expm(np.array([[-1, 1, 0], [0, 0, 2], [0, 0, 0]])) @ [0, 0, 1]
    expected = 2 + (ramp[0] - 2) * np.exp(-0.9)
    assert (columns["x"][-1], columns["y"][-1]) == pytest.approx((expected, 3 * expected), rel=1e-5)


LIMITED = changed(LAG, inputs={"u": {"min": -0.5, "max": 1.5}}, constraints={"low": "x <= 1.2"})
SURGE = {"duration": 10, "plant": {"d": {"steps": [[2, 3], [4, 0]]}}, "measured": ["d"]}


def test_after_a_failed_solve_the_last_good_plan_is_followed_and_the_step_is_counted():
    result, columns = run(LIMITED, SURGE)
    _, undisturbed = run(LIMITED, {"duration": 10})
    failed = np.flatnonzero(columns["controller.failed"])
    assert result.verdict == "solver failed" and result.failed_steps == len(failed) and failed[0] == 8
    assert columns["u"][8:12] == pytest.approx(undisturbed["u"][8:12], abs=1e-3)
    assert columns["x"][-1] == pytest.approx(1, abs=1e-2)


def test_a_step_that_fails_with_no_limit_in_the_way_names_the_rough_expression():
    case = changed(LAG, derivatives={"x": "u - x - 2 * abs(x - 1)"}, setpoints={"x": 1})
    result, _ = run(case, {"duration": 3})
    assert result.verdict == "solver failed" and "The likely cause is abs(x - 1)" in result.findings[0]


@pytest.mark.parametrize(
    "changes", [{"controller": {"soft": True}}, {"constraints": {"low": {"expression": "x <= 1.2", "soft": True}}}]
)
def test_a_soft_constraint_is_fought_for_but_never_fails_a_step(changes):
    result, columns = run(changed(LIMITED, **changes), SURGE)
    assert (result.verdict, result.failed_steps) == ("constraint violated", 0)
    assert columns["u"][9:15] == pytest.approx(-0.5, abs=1e-5)
    assert result.metrics["violation.low"] == pytest.approx(columns["x"].max() - 1.2)


@pytest.mark.parametrize("kind", ["nmpc", "rti", "linear", "npl"])
@pytest.mark.slow
def test_the_supervisor_uses_reserves_then_releases_by_priority_and_restores(kind):
    spare = {"initial": 0, "min": -0.4, "max": 0.4}
    case = changed(
        LIMITED,
        inputs={"r2": spare | {"reserve": 2}, "r1": spare | {"reserve": 1}},
        derivatives={"x": "-x + u + r1 + r2 + d"},
        constraints={"low": {"expression": "x <= 1.2", "priority": 1}, "high": {"expression": "x <= 3", "priority": 2}},
    )
    surges = {"steps": [[2, 2], [5, 2.4], [8, 3.5], [11, 0]]}
    result, columns = run(case, {"duration": 20, "plant": {"d": surges}, "measured": ["d"]}, controllers=kind)
    log = [(each.time, each.text) for each in result.events]
    assert log[:3] == [(2, "reserve input r1 enabled"), (5, "reserve input r2 enabled"), (8, "constraint low released")]
    assert {text for _, text in log[3:]} == {
        "constraint low restored",
        "reserve input r1 no longer needed",
        "reserve input r2 no longer needed",
    }
    assert result.failed_steps == 0 and not columns["r2"][:20].any() and columns["r1"][-1] == 0


def test_a_known_actuator_failure_is_made_up_for_and_an_unknown_one_is_not():
    case = changed(
        LAG, inputs={"v": {"initial": 0}}, derivatives={"x": "-x + u + v"}, objectives={"moves": {"moves": ["u", "v"]}}
    )
    ends = {}
    for known in (True, False):
        _, columns = run(
            case, {"duration": 12, "events": [{"at": 4, "actuators": {"v": {"mode": "fail", "known": known}}}]}
        )
        assert not columns["v"][16:].any()
        ends[known] = abs(columns["x"][[20, -1]] - 1)
    assert ends[True][1] < 1e-5 and ends[False][0] > 2 * ends[True][0]


def test_events_change_limits_weights_and_horizon():
    events = [
        {"at": 3, "inputs": {"u": {"max": 0.5}}, "controller": {"intervals": 4}},
        {"at": 9, "inputs": {"u": {"max": 5}}, "weights": [1, 1e6]},
        {"at": 12, "weights": [1, 0.1], "constraints": {"cap": "x <= 0.8"}},
    ]
    result, columns = run(LAG, {"duration": 18, "events": events})
    assert columns["x"][[12, 36, 48, 72]] == pytest.approx([1, 0.5, 0.5, 0.8], abs=0.01)
    assert [each.time for each in result.events] == [3, 3, 9, 9, 12, 12]


def test_linear_mpc_takes_the_unconstrained_solution_when_it_violates_nothing():
    result, columns = run(changed(LAG, inputs={"u": {"max": 1.1}}), {"duration": 10}, controllers="linear")
    assert 0 < result.counts["unconstrained solution used"] < 40
    assert columns["u"].max() == pytest.approx(1.1)


def test_the_controller_starts_in_the_optimum_that_was_promised_and_an_event_keeps_it_there():
    """From 0 the near well is the shallow one."""
    case = changed(LAG, derivatives={"x": "u"}, horizon={"intervals": 20}, controller={"weights": [1, 0.01]})
    case = changed(case, objectives={"error": {"track": None, "integral": "(x - 0.2)^2 * (x + 2)^2 + 0.5 * x"}})
    assert run(case, {"duration": 5})[1]["x"][-1] > 0
    _, columns = run(
        changed(case, front={"starts": 12}), {"duration": 5, "events": [{"at": 0.25, "controller": {"intervals": 15}}]}
    )
    assert columns["x"][-1] < -2
