"""Fronts over scenarios, against least squares written out here."""

import numpy as np
import pytest

import motune
from tests.fronts.test_faults import fault, verified
from tests.small_cases import LINEAR, A, B, changed, values

STEPS = 8
SCENARIOS = {
    "step": {"duration": 4, "plant": {"d": {"at": 1, "to": 0.7}}},
    "raised": {"duration": 4, "setpoints": {"x1": 0.4}, "initial": {"x1": 0.0}},
    "noisy": {"duration": 4, "plant": {"d": {"noise": 0.3}}},
}
CASE = changed(LINEAR, scenarios=SCENARIOS)


def least_squares(weights, start, pushes, wanted):
    """Both objectives of the best inputs."""
    powers = [np.linalg.matrix_power(A, k) for k in range(STEPS + 1)]
    gain = np.array([[(powers[k - j] @ B)[0, 0] if j <= k else 0 for j in range(STEPS)] for k in range(STEPS)])
    free = np.array([each[0] @ start for each in powers[1:]]) + gain @ pushes - wanted
    u = np.linalg.solve(weights[0] * gain.T @ gain + weights[1] * np.eye(STEPS), -weights[0] * gain.T @ free)
    return 0.5 * np.array([np.sum((free + gain @ u) ** 2), u @ u])


def test_objectives_are_means_over_scenarios_and_the_draws_that_validate_makes():
    front = motune.front(CASE, points=5, scenarios=list(SCENARIOS), seeds=2)
    runs = motune.validate(CASE, weights=[1, 1], scenarios="noisy", seeds=2, jobs=1)
    draws = [runs.trajectory(each)["plant.d"][:STEPS] for each in runs.runs]
    for point in verified(front):
        step = least_squares(point.weights, [1, -0.5], 0.7 * (np.arange(STEPS) >= 2), 0)
        raised = least_squares(point.weights, [0, -0.5], np.zeros(STEPS), 0.4)
        noisy = np.mean([least_squares(point.weights, [1, -0.5], each, 0) for each in draws], axis=0)
        assert front.normalized(point.objectives) == pytest.approx(
            front.normalized((step + raised + noisy) / 3), abs=1e-3
        )


def test_a_plant_at_rest_is_traced_over_its_scenarios_and_no_controller_beats_that():
    case = motune.load(fault("surge_tank"))
    front = motune.front(case, points=5)
    assert front.over.scenarios == ("surge",) and any("surge" in each for each in front.notices)
    loops = values(motune.validate(case, front=front, all_points=True, jobs=1).runs)
    for point in verified(front):
        assert (loops @ point.weights).min() >= np.dot(point.weights, point.objectives) * (1 - 1e-6)


def test_known_prices_give_the_bill_of_buying_low_and_selling_high():
    case = motune.load(fault("battery"))
    front = motune.front(case, points=5)
    assert (front.utopia[0], front.nadir[0]) == pytest.approx((-4, 0), abs=2e-3)
    # Each of four halves moves the energy q in two steps: the bill is -4q and the wear 2q².
    tuning = motune.pick(case, limits="wear<=0.5", front=front)
    assert tuning.values == pytest.approx((-2, 0.5), abs=1e-3)
    assert motune.locate(case, weights=tuning.weights, front=front).places[0].point.objectives == pytest.approx(
        (-2, 0.5), abs=1e-3
    )
    assert motune.export(case, to="casadi", weights=tuning).weights == tuning.weights


def test_a_front_is_stale_once_its_scenario_changes(tmp_path):
    motune.front(CASE, points=3, scenarios="step", out=tmp_path, plots=False)
    edited = changed(CASE, scenarios={"step": {"plant": {"d": {"to": 0.8}}}})
    with pytest.raises(motune.InputError, match="scenarios have changed"):
        motune.pick(edited, knee=True, out=tmp_path)


def test_a_scenario_that_no_plan_survives_is_named():
    case = changed(fault("surge_tank"), scenarios={"flood": {"duration": 20, "plant": {"inflow": 3}}})
    with pytest.raises(motune.SolveError, match=r"flood"):
        motune.front(case, points=3, scenarios=["surge", "flood"])
