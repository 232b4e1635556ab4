"""`delay`, against closed forms."""

import itertools

import numpy as np
import pytest

import motune
from motune.loop.signals import Clock, Delayed, Signal
from tests.small_cases import LAG, changed, run

DELAYED = changed(LAG, parameters={"late": 0.6}, derivatives={"x": "k * delay(u, late) + delay(d, 0.9) - x"})


def response(times, inputs, late):
    """Of the lag to inputs held from each of the times, as a sum of step responses."""
    since = np.subtract.outer(times, times) - late
    return np.where(since > 0, 1 - np.exp(-np.maximum(since, 0)), 0) @ np.diff(inputs, prepend=0)


@pytest.mark.parametrize("late", [0, 0.1, 0.5, 0.6])
def test_the_front_and_the_loop_are_exact_for_any_fraction_of_a_step(late):
    case = changed(DELAYED, parameters={"late": late})
    front = motune.front(case, methods="ennc", points=3)
    point = front.points[1]
    assert {each.status for each in front.points} == {"verified"} and set(point.trajectory) == {"x", "u"}
    assert point.trajectory["x"] == pytest.approx(response(np.array(point.time), point.trajectory["u"], late), abs=1e-5)
    found, columns = run(case, weights=point.weights)
    assert columns["x"] == pytest.approx(response(columns["time"], columns["u"], late), abs=1e-7)
    assert columns["u"][0] == pytest.approx(point.trajectory["u"][0], rel=1e-4) and found.verdict == "settled"


@pytest.mark.parametrize("late", [0, 1.1, {"range": [1.1, 1.1]}])
def test_the_plant_may_have_another_dead_time(late):
    columns = run(DELAYED, {"plant": {"late": late}}, weights=[1, 3])[1]
    assert columns["x"] == pytest.approx(response(columns["time"], columns["u"], columns["plant.late"][0]), abs=1e-7)
    with pytest.raises(motune.InputError, match="plant.late: 'late' is a dead time, which cannot change"):
        run(DELAYED, {"plant": {"late": {"at": 1, "to": 2}}})


def test_a_measured_disturbance_is_met_on_its_way():
    case = changed(DELAYED, parameters={"late": 0.4}, setpoints={"x": 0}, controller={"weights": [1, 1e-6]})
    surge = {"plant": {"d": {"at": 1, "to": 1}}}
    columns = run(case, surge | {"measured": ["d"]})[1]
    assert np.abs(columns["x"]).max() < 2e-3 < 0.3 < np.abs(run(case, surge)[1]["x"]).max()


@pytest.mark.parametrize(
    "settings",
    [
        {"estimator": {"input_disturbances": {"u": 0.1}}},
        {"estimator": {"kind": "mhe", "window": 3, "input_disturbances": {"u": 0.1}}, "controller": {"kind": "rti"}},
        {"estimator": {"output_disturbances": {"x": 0.1}}, "controller": {"kind": "linear", "delay": True}},
        {"estimator": {"input_disturbances": {"u": 0.1}}, "controller": {"kind": "lqg"}},
        {"estimator": {"kind": "dmc"}, "controller": {"kind": "npl", "target": True}},
    ],
)
def test_every_kind_of_controller_is_offset_free(settings):
    found, columns = run(changed(DELAYED, **settings), {"plant": {"k": 0.8}, "duration": 15})
    assert found.verdict == "settled" and columns["x"][-1] == pytest.approx(1, abs=2e-3)


def test_a_terminal_cost_counts_the_inputs_under_way():
    long, short = ({"controller": each} for each in ({"intervals": 60}, {"intervals": 2, "terminal": "riccati"}))
    assert run(DELAYED, short)[1]["u"] == pytest.approx(run(DELAYED, long)[1]["u"], abs=1e-4)


def test_in_discrete_time_it_equals_lagged_states():
    base = changed(LAG, derivatives=None, horizon={"step": 1})
    lagged = changed(base, states={"a": 0, "b": 0, "c": 0}, updates={"a": "u", "b": "a", "c": "x"})
    lagged["updates"]["x"] = "0.5 * x + 0.2 * c + 0.3 * b"
    written = changed(base, updates={"x": "0.5 * x + 0.2 * delay(x, 1) + 0.3 * delay(u, 2)"})
    assert run(written)[1]["x"] == pytest.approx(run(lagged)[1]["x"], abs=1e-6)


def test_a_delayed_state_follows_the_method_of_steps():
    case = changed(LAG, states={"x": {"initial": 1}}, inputs={"u": {"min": 0, "max": 0}}, setpoints={"x": 0})
    case = changed(case, derivatives={"x": "u - delay(x, 1)"})
    t = (columns := run(case, {"duration": 3, "initial": {"x": 2}})[1])["time"]
    exact = 1 - t + np.maximum(t - 1, 0) ** 2 / 2 - np.maximum(t - 2, 0) ** 3 / 6
    assert columns["x"] == pytest.approx(2 * exact, abs=3e-3) and not any("(" in name for name in columns)
    assert "approximate: to 1 % for periods over 0.65" in motune.load(case).notices[0]


@pytest.mark.parametrize(
    "changes",
    [
        {"parameters": {"late": 3.5}},
        {
            "derivatives": None,
            "states": {"d2[1..13]": 0},
            "updates": {"x": "d2[13]", "d2[1]": "u", "d2[2..13]": "d2[i-1]"},
        },
    ],
)
def test_a_horizon_inside_the_dead_time_is_named(changes):
    notices = " ".join(motune.front(changed(DELAYED, **changes), methods="ennc", points=3).notices)
    assert "The horizon, 3, lies inside the dead time" in notices and "do not conflict" not in notices


def test_solving_for_the_inner_points_of_a_linear_plant_changes_no_plan():
    case = changed(DELAYED, states={"w": 0.0}, derivatives={"w": "3 * (x - w) - delay(u, 0.3)"}, setpoints={"w": 0})
    case = changed(case, objectives={"error": {"track": ["x", "w"]}}, horizon={"elements": 3})
    bounded = changed(case, states={"x": {"max": 1e3}})  # which keeps them as variables
    solved, kept = (run(each, {"duration": 1})[1] for each in (case, bounded))
    assert solved["u"] == pytest.approx(kept["u"], abs=1e-6) and solved["u"][0] > 0.1


def test_a_course_is_the_same_for_many_times_as_for_one():
    points = (1.0, 0.0), (1.0, 2.0), (2.0, 2.0), (3.5, -4.0)
    course = Signal(points=points, noise=0.1, hold=0.7, min=-3).draw(0.0, 0, "plant", "d", 0.25, 5.0)
    times = np.arange(-2, 24) * 0.25
    for each, before in itertools.product((course, Delayed(course, 0.75, 9.0), Clock(0.25)), (False, True)):
        singly = [each.at(time, before=before) for time in times]
        assert each.along(times, np.array(before)) == pytest.approx(singly, abs=1e-13)
