"""Problems unlike a smooth set-point transition. Each case file says what is right, and why."""

import json
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import motune
from motune.fronts.audit import Audited
from tests.small_cases import LAG, changed, run, values


def fault(name):
    return tomllib.loads((Path(__file__).parents[1] / "faults" / f"{name}.toml").read_text(encoding="utf-8"))


def verified(front):
    assert {each.status for each in front.points} == {"verified"}
    return front.points


def test_a_limit_on_a_flow_holds_for_the_state_that_the_valve_acts_on():
    front = motune.front(fault("drain"), points=4)
    assert front.utopia[0] == pytest.approx(4, abs=1e-3)
    assert all(max(each.trajectory["flow"][:3]) <= 2 + 1e-6 for each in verified(front))
    outcome, columns = run(fault("drain"), {"duration": 3}, weights=[1, 1e-3])
    assert columns["S"] == pytest.approx([10, 8, 6, 4], abs=1e-3) and outcome.metrics["violation.pipe"] < 1e-6


def test_an_input_is_charged_at_the_price_of_its_own_step():
    best = verified(motune.front(fault("price_state"), points=3))[0]
    assert (best.objectives[0], best.trajectory["power"][0]) == pytest.approx((-4, 1), abs=1e-3)
    outcome, columns = run(fault("price_state"), {"duration": 4}, weights=[1, 1e-3])
    assert (
        outcome.objectives[0]
        == pytest.approx(columns["price"][:4] @ columns["power"][:4])
        == pytest.approx(-4, abs=1e-3)
    )


def test_a_limit_holds_just_after_the_input_jumps():
    for point in verified(motune.front(fault("motor"), points=4)):
        volts, speed = (np.array(point.trajectory[name][:-1]) for name in "Vw")
        assert np.abs(volts - 0.1 * speed).max() / 0.5 <= 10 + 1e-4


def test_a_front_stored_before_that_rule_opens_but_is_not_reused(tmp_path):
    case = motune.load(fault("drain"))
    stored = json.loads(motune.front(case, points=3).to_json()) | {"fingerprint": case.former_fingerprint}
    (tmp_path / "front.json").write_text(json.dumps(stored))
    assert motune.Front.read(tmp_path / "front.json").points
    tuning = motune.pick(case, point=0, out=tmp_path, plots=False)
    assert any("not used" in each for each in tuning.notices) and tuning.fingerprint != case.former_fingerprint


def test_a_convex_corner_gives_what_splitting_the_input_gives():
    case = fault("fuel")
    assert motune.locate(case, weights=[1, 1]).places[0].point.objectives == pytest.approx((0.6914, 1.5806), abs=1e-3)
    outcome, columns = run(case, weights=[1, 1])
    assert not outcome.failed_steps and not any("corner" in name for name in columns)


def test_a_corner_in_a_limit_is_two_limits():
    cornered, plain = (
        motune.front(changed(LAG, constraints=each), points=3)
        for each in ({"both": "max(u - x, abs(u) / 2) <= 1"}, {"a": "u - x <= 1", "b": "u <= 2", "c": "-u <= 2"})
    )
    assert values(verified(cornered)) == pytest.approx(values(plain.points), rel=1e-3, abs=1e-5)


@pytest.mark.parametrize("divisor", ["(fed + 1e-9)", "fed"])
def test_a_final_term_is_scaled_where_it_is_read(divisor):
    case = changed(fault("guarded_ratio"), objectives={"yield": {"final": f"P / {divisor}"}})
    assert np.ravel(motune.front(case, points=3).anchors) == pytest.approx([2, 0.5, 0.98989, 1.97978], abs=1e-3)


def test_a_switch_is_named_as_the_cause():
    with pytest.raises(motune.MotuneError, match=r"if_else") as raised:
        motune.front(fault("on_off"), points=3)
    assert "do not conflict" not in str(raised.value)


@pytest.mark.slow
def test_no_verified_point_loses_to_a_cold_start():
    front, rival = motune.front(fault("local_optimum"), methods="ennc", points=5), np.array([5.169, 28.62])
    assert front.utopia[0] < rival[0] + 1e-2
    for each in (each for each in front.points if each.status == "verified"):
        assert np.dot(each.weights, each.objectives) <= np.dot(each.weights, rival) * (1 + 1e-3)


def test_a_parameter_in_a_bound_a_set_point_or_an_index_is_honoured():
    result = motune.validate(fault("scenario_parameter"), weights=[1, 0.1], jobs=1)
    columns = {each.scenario: result.trajectory(each) for each in result.runs}
    assert [int(np.flatnonzero(columns[name]["y"])[0]) for name in ("nominal", "longer")] == [3, 7]
    assert (columns["weaker"]["u"].max(), columns["higher"]["y"][-1]) == pytest.approx((0.5, 2), abs=1e-3)


def test_the_audit_rejects_a_point_that_its_program_got_wrong(monkeypatch):
    init = Audited.__init__

    def without_the_limit(self, problem, *others, **named):
        init(self, replace(problem, constraints=()), *others, **named)
        self.stated = problem.scaled()

    monkeypatch.setattr(Audited, "__init__", without_the_limit)
    greedy = motune.front(fault("drain"), points=3).points[0]
    assert greedy.status == "failed" and "pipe is violated" in greedy.reason


def test_the_audit_passes_an_unstable_plant():
    case = changed(
        LAG, derivatives={"x": "4 * x + u"}, inputs={"u": {"min": -20, "max": 20}}, horizon={"intervals": 40}
    )
    assert verified(motune.front(case, points=3))


@pytest.mark.parametrize("preview", [False, True])
def test_a_jump_of_a_set_point_counts_for_the_state_of_that_moment_only_if_it_was_seen_ahead(preview):
    """Either way a dead-beat controller makes no error that it could have avoided."""
    case = {
        "states": {"x": 0.0},
        "inputs": {"u": 0.0},
        "updates": {"x": "0.5 * x + u"},
        "setpoints": {"x": 0},
        "horizon": {"step": 1, "intervals": 4},
        "objectives": {"error": {"track": "x"}, "moves": {"moves": "u"}},
        "scenarios": {"step": {"duration": 8, "setpoints": {"x": {"at": 3, "to": 1}}, "preview": preview}},
    }
    result = motune.validate(case, weights=[1, 1e-6], jobs=1)
    assert np.flatnonzero(result.trajectory(result.runs[0])["x"] > 0.5)[0] == 4 - preview
    assert result.runs[0].metrics["iae.x"] < 1e-4
    limit = motune.front(case, scenarios="step", methods="ennc", points=3)
    assert {each.status for each in limit.points} == {"verified"}
    assert np.flatnonzero(np.array(limit.points[0].trajectory["x"]) > 0.5)[0] == 4 - preview
