"""Scenarios, metrics, verdicts and comparisons."""

import numpy as np
import pytest

import motune
from motune.loop.shapes import drift_of
from tests.small_cases import LAG, LINEAR, changed, run

# The input does nothing here, so the response is a closed form.
IDLE = changed(LAG, derivatives={"x": "1 - x + d + 0 * u"})


def second_order(damping):
    return changed(IDLE, states={"v": 0.0}, derivatives={"x": "v", "v": f"1 - x - 2 * {damping} * v + d + 0 * u"})


def test_metrics_of_a_first_order_response():
    result, columns = run(IDLE, {"duration": 10})
    assert list(columns)[:3] == ["time", "x", "u"] and columns["time"][-1] == 10
    expected = {
        "iae.x": 1 - np.exp(-10),
        "ise.x": 0.5,
        "objective.error": 0.5,
        "overshoot.x": 0,
        "settling_time.x": 4,
        "final_offset.x": np.exp(-10),
    }
    assert {name: result.metrics[name] for name in expected} == pytest.approx(expected, rel=1e-5)
    assert result.objectives_over_horizon[0] == pytest.approx((1 - np.exp(-6)) / 2, rel=1e-7)


def test_overshoot_travel_and_difference():
    assert run(second_order(0.3), {"duration": 20})[0].metrics["overshoot.x"] == pytest.approx(
        100 * np.exp(-0.3 * np.pi / np.sqrt(0.91)), rel=2e-3
    )
    result = motune.validate(LAG, weights=["1,0.1", "1,5"], jobs=1)
    one, other = map(result.trajectory, result.runs)
    assert result.runs[1].metrics["travel.u"] == pytest.approx(np.abs(np.diff(other["u"], prepend=0)).sum())
    assert result.runs[1].metrics["difference.x"] == pytest.approx(
        np.trapezoid(np.abs(one["x"] - other["x"]), one["time"])
    )


NOISE, FAINT = ({"plant": {"d": {"noise": each}}} for each in (0.3, 1e-4))


@pytest.mark.parametrize(
    ("case", "scenario", "verdict"),
    [
        (second_order(0.5), {}, "settled"),
        (second_order(0.5), NOISE, "settled"),
        (second_order(0.5), {"plant": {"d": {"noise": 0.1, "value": 0.5}}}, "offset"),
        (second_order(0.5), {"plant": {"d": {"at": 15, "to": 0.3}}}, "offset"),
        (second_order(0.5), {"plant": {"d": {"at": 15, "to": 3}}}, "offset"),
        (second_order(20), {}, "offset"),
        (changed(IDLE, derivatives={"x": "0.05 * x + 0.001 + 0 * u"}), {}, "offset"),
        (
            changed(
                IDLE, states={"x": {"initial": 350}}, derivatives={"x": "350.007 - x + 0 * u"}, setpoints={"x": 350.01}
            ),
            {},
            "offset",
        ),
        (changed(second_order(0), objectives={"error": {"track": None, "integral": "x^2"}}), {}, "oscillating"),
        (second_order(0), {}, "oscillating"),
        (second_order(0.03), {}, "oscillating"),
        (second_order(0), {"plant": {"d": {"noise": 0.02}}}, "oscillating"),
        (second_order(-0.05), {}, "diverged"),
        (changed(IDLE, derivatives={"x": "-0.1 + 0 * u"}), {}, "diverged"),
        (changed(IDLE, derivatives={"x": "0.1 * x - 0.01 + d + 0 * u"}), NOISE, "diverged"),
        (changed(IDLE, derivatives={"x": "-0.1 + d + 0 * u"}), FAINT, "diverged"),
        (changed(IDLE, derivatives={"x": "1 / 45 + d + 0 * u"}), FAINT, "offset"),
        (changed(IDLE, derivatives={"x": "0.02 * (-1 - x) + d + 0 * u"}), FAINT, "offset"),
        (LAG, {"setpoints": {"x": {"at": 60, "to": 4}}}, "settled"),
        (changed(IDLE, states={"clock": 0.0}, derivatives={"clock": "1"}), {}, "settled"),
        (changed(IDLE, states={"y": 1.0}, derivatives={"y": "0.15 * y"}), {}, "diverged"),
        (
            changed(second_order(0.3), constraints={"c": {"expression": "x <= 1.1", "soft": True}}),
            {},
            "constraint violated",
        ),
        (LAG, {"setpoints": {"x": {"at": 0, "until": 60, "to": 4}}, "preview": True}, "settled"),
    ],
)
def test_verdicts(case, scenario, verdict):
    assert run(changed(case, horizon={"step": 0.5, "intervals": 4}), {"duration": 60, **scenario})[0].verdict == verdict


def test_a_plant_that_blows_up_keeps_its_data_and_the_other_runs_go_on():
    case = changed(
        LAG,
        derivatives={"x": "-x + u + d * x^2"},
        scenarios={"wild": {"plant": {"d": {"at": 2, "to": 50}}}, "calm": {}},
    )
    result = motune.validate(changed(case, requirements={"overshoot": 50}), jobs=1)
    wild, calm = result.runs
    assert (wild.verdict, wild.objectives, calm.verdict) == ("diverged", None, "settled") and result.failed
    assert result.trajectory(wild)["x"] == pytest.approx(result.trajectory(calm)["x"][:9], abs=1e-6)
    assert "iae.x" not in wild.metrics and result.meeting_requirements == ()


def test_draws_are_seeded_and_every_candidate_meets_the_same():
    scenario = {
        "duration": 3,
        "plant": {"d": {"noise": 0.2, "hold": 0.5}, "k": {"range": [0.8, 1.2]}},
        "initial": {"x": {"range": [-1, 0]}},
    }
    result = motune.validate(changed(LAG, scenarios={"s": scenario}), weights=[[1, 1], [1, 0.1]], seeds=3, jobs=1)
    draws = np.array(
        [[*each["plant.d"], each["plant.k"][0], each["x"][0]] for each in map(result.trajectory, result.runs)]
    )
    assert (draws[:3] == draws[3:]).all() and len(set(draws[:, -1])) == len(set(draws[:, -2])) == 3
    assert (draws[:, 0] == draws[:, 1]).all() and (draws[:, 1] != draws[:, 2]).all()
    iae, spread = [each.metrics["iae.x"] for each in result.runs[:3]], result.summaries[0].metrics["iae.x"]
    assert (spread.mean, spread.std, spread.worst) == pytest.approx((np.mean(iae), np.std(iae, ddof=1), max(iae)))


@pytest.mark.slow
def test_filtered_noise_has_its_stated_spread_and_memory():
    _, columns = run(
        changed(LINEAR, horizon={"intervals": 1}),
        {"duration": 1000, "plant": {"d": {"noise": 0.2, "tau": 1}}},
        weights=[1, 1],
        controllers="lqg",
    )
    noise = columns["plant.d"]
    assert (noise.std(), np.corrcoef(noise[1:], noise[:-1])[0, 1]) == pytest.approx((0.2, np.exp(-0.5)), rel=0.08)


def test_a_recorded_signal_in_another_time_unit(tmp_path):
    (tmp_path / "log.csv").write_text("Time [ms];load\n0;0,5\n1000;1,5\n2000;1,5\n")
    signal = {"csv": str(tmp_path / "log.csv"), "column": "load"}
    held, joined = (
        run(LAG, {"duration": 2, "plant": {"d": signal | {"interpolate": each}}})[1]["plant.d"]
        for each in (False, True)
    )
    assert (held[[0, 3, 4]].tolist(), joined[[0, 2, 4]].tolist()) == ([0.5, 0.5, 1.5], [0.5, 1, 1.5])


def test_a_parameter_written_in_terms_of_another_follows_it_on_either_side():
    case = changed(LAG, parameters={"g": 0.5, "k": "2 * g"})
    assert run(case, {"duration": 8, "plant": {"g": 1}})[0].verdict == "offset"
    result, columns = run(case, {"duration": 8, "plant": {"g": 1}, "model": {"g": 1}})
    assert result.verdict == "settled" and columns["u"][-1] == pytest.approx(0.5, abs=1e-4)


def test_requirements_sort_the_candidates():
    case = changed(LAG, requirements={"settling_time": 3, "overshoot": {"x": 25}}, scenarios={"s": {"duration": 15}})
    result = motune.validate(case, weights=["1,0.02", "1,50"], jobs=1)
    assert result.meeting_requirements == (result.candidates[0].label,)
    assert "settling_time" in result.runs[1].unmet[0]


def test_under_mismatch_aggressive_points_lose_their_rank():
    case = changed(
        LAG,
        scenarios={"exact": {"duration": 3}, "strong": {"duration": 3, "plant": {"k": 2.4}}},
        horizon={"intervals": 12},
    )
    front = motune.front(case, methods=["ennc", "nbi"], points=5)
    result = motune.validate(case, all_points=True, front=front, jobs=1)
    assert [each.point for each in result.candidates] == [each.id for each in front.fronts["ennc"]]
    exact, strong = result.summaries[:5], result.summaries[5:]
    assert not any(each.dominated or each.lost_rank for each in exact)
    assert strong[0].dominated and strong[0].lost_rank == ("error",) and not strong[-1].dominated


def test_a_final_constraint_that_recedes_is_reported_and_judged():
    case = changed(LAG, derivatives={"x": "u"}, constraints={"full": {"expression": "x >= 1", "final": True}})
    case = changed(case, requirements={"final_violation": 0}) | {
        "objectives": {"a": {"integral": "u^2"}, "b": {"integral": "u^4"}}
    }
    result, columns = run(case, {"duration": 6})
    assert result.metrics["final_violation.full"] == pytest.approx((11 / 12) ** 12, rel=1e-4) == 1 - columns["x"][12]
    assert result.verdict == "constraint violated" and result.unmet and "sets no deadline" in result.notices[0]


@pytest.mark.parametrize("zero", [0, 273.15])
def test_a_violation_does_not_depend_on_the_zero_of_its_unit(zero):
    case = changed(
        IDLE, states={"x": {"initial": zero}}, derivatives={"x": f"{zero + 1} - x + 0 * u"}, setpoints={"x": zero + 1}
    )
    case = changed(case, constraints={"cap": {"expression": f"x <= {zero + 0.99}", "soft": True}})
    assert run(case, {"duration": 10})[0].verdict == "constraint violated"


def test_a_requirement_that_no_scenario_can_judge_is_not_met():
    case = changed(
        LAG, requirements={"settling_time": 99}, scenarios={"noisy": {"plant": {"d": {"noise": 0.1}}}, "calm": {}}
    )
    alone, both = (motune.validate(case, scenarios=each, jobs=1) for each in (["noisy"], ["noisy", "calm"]))
    assert alone.meeting_requirements == () and len(both.meeting_requirements) == 1
    assert "settling_time cannot be judged" in both.notices[0]


def test_a_drift_through_the_set_point_does_not_average_away():
    result, _ = run(changed(IDLE, derivatives={"x": "1 / 45 + d + 0 * u"}), {"duration": 60, **FAINT})
    assert result.metrics["final_offset.x"] == pytest.approx(1 / 3, rel=0.01)


def test_noise_is_rarely_taken_for_a_drift():
    white = np.random.default_rng(0).normal(size=(500, 100))
    assert not any(drift_of(each, 0) for each in white)
    assert sum(bool((found := drift_of(each, 0)) and found.relentless) for each in white.cumsum(axis=1)) <= 1


@pytest.mark.parametrize(
    "scenario",
    [
        {"plant": {"d": {"at": 12, "to": 3}}},
        {"setpoints": {"x": {"at": 12, "to": 4}}, "preview": True},
        {"setpoints": {"x": {"steps": [[12, 4], [12.25, 3.9]]}}},
    ],
    ids=["a later disturbance", "an early move to a previewed step", "a step before the last has arrived"],
)
def test_what_is_no_overshoot(scenario):
    result, columns = run(LAG, {"duration": 24, **scenario}, weights=[1, 0.2])
    assert np.abs(columns["x"] - columns["setpoint.x"])[44:].max() > 0.2
    alone = run(LAG, {"duration": 12}, weights=[1, 0.2])[0].metrics["overshoot.x"]
    assert result.metrics["overshoot.x"] == pytest.approx(alone, abs=0.1)


@pytest.mark.parametrize(
    ("rate", "settings", "warning"),
    [
        ("u", {"estimator": {"kind": "dmc"}}, "dmc needs a stable model"),
        ("x + u", {"controller": {"kind": "npl"}}, "runs away on this unstable plant"),
        ("u - x", {"controller": {"kind": "npl"}, "estimator": {"kind": "dmc"}}, None),
    ],
)
def test_a_method_that_needs_a_stable_plant_says_so(rate, settings, warning):
    notices = motune.validate(changed(LAG, derivatives={"x": rate}, **settings), jobs=1).notices
    assert [warning in each for each in notices] == [True] if warning else not notices


def test_lqg_goes_on_when_no_steady_state_meets_a_bound():
    case = changed(LAG, states={"x": {"max": 2}}, controller={"kind": "lqg"})
    result, columns = run(case, {"duration": 12, "plant": {"d": 8}, "measured": ["d"]})
    assert (result.verdict, result.failed_steps) == ("constraint violated", 0)
    assert columns["x"][-1] == pytest.approx(3, abs=1e-3)
