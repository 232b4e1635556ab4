"""Margins against closed forms, and against the real loop just inside and just outside them."""

from collections import deque

import numpy as np
import pytest

import motune
from motune.case.experiments import experiment_of
from motune.case.tuned import with_tuning
from motune.loop.margins.nyquist import Response
from motune.loop.plant import Plant
from motune.loop.simulate import simulate
from motune.results.front import Tuning
from motune.results.validation import Validation
from tests.small_cases import LAG, LINEAR, changed, run

slow = pytest.mark.slow


def scalar(a, **tables):
    """x⁺ = a·x + u under an endless horizon, so that u = −K·x."""
    case = {
        "states": {"x": {"initial": 1.0}},
        "inputs": {"u": {"initial": 0.0}},
        "updates": {"x": f"{a} * x + u"},
        "setpoints": {"x": 0, "u": 0},
        "horizon": {"step": 1, "intervals": 60},
        "objectives": {"error": {"track": "x"}, "effort": {"track": "u"}},
        "controller": {"weights": [1, 20]},
        "estimator": {"kind": "none"},
    }
    return changed(case, **tables)


def margins(case, scenario=None):
    return run(case, scenario or {"duration": 40}, margins=True)[0].margins


def alike(one, other, tolerance):
    same_gain = np.allclose(*(np.array(each.gain, dtype=float) for each in (one, other)), tolerance, equal_nan=True)
    return same_gain and one.delay == other.delay


def steps_of_delay(stable):
    return next((n - 1 for n in range(150) if not stable(n)), None)


@pytest.mark.parametrize(("a", "kind"), [(0.5, "lqg"), (0.95, "nmpc"), (1.0, "lqg"), (1.2, "nmpc")])
def test_a_first_order_plant_has_the_margins_of_its_characteristic_polynomial(a, kind):
    p = max(np.roots([1, 20 - 20 * a**2 - 1, -20]))
    gain = a * p / (20 + p)
    found = margins(scalar(a, controller={"kind": kind}))["u"]
    assert found.gain[0] == (pytest.approx((a - 1) / gain, rel=1e-4) if a > 1 else None)
    assert found.gain[1] == pytest.approx((a + 1) / gain, rel=1e-4)
    assert found.delay == steps_of_delay(lambda n: max(abs(np.roots(np.polyadd([1, -a] + [0] * n, [gain])))) < 1)


def test_random_loops_lose_their_stability_where_their_eigenvalues_say():
    random, checked = np.random.default_rng(0), 0

    def stable(a, b, c, factor=1.0, n=0):
        whole = np.zeros((len(a) + n,) * 2)
        whole[: len(a), : len(a)] = a + factor * b @ c * (n == 0)
        if n:
            whole[: len(a), -1:], whole[len(a), : len(a)] = b, c
            whole[len(a) + 1 :, len(a) : -1] = np.eye(n - 1)
        return max(abs(np.linalg.eigvals(whole))) < 1

    while checked < 40:
        a, b, c = (0.5 * random.standard_normal(shape) for shape in ((4, 4), (4, 1), (1, 4)))
        if stable(a, b, c):
            response, checked = Response(a + b @ c, b, c), checked + 1
            (low, high), delay = response.gains(0), response.delay(0)
            assert all(stable(a, b, c, k) for k in np.geomspace(1.001 * (low or 1e-3), 0.999 * high, 30))
            assert not stable(a, b, c, 1.001 * high) and not (low and stable(a, b, c, 0.999 * low))
            assert all(stable(a, b, c, n=n) for n in range(20 if delay is None else delay + 1))
            assert delay is None or not stable(a, b, c, n=delay + 1)


def grows(monkeypatch, case, j, factor=1.0, delay=0, rest=40, length=120):
    """Whether a nudge grows in the real loop, once input j's changes reach the plant multiplied or late."""
    case = motune.load(changed(case, scenarios={"test": {"duration": (rest + length) * case["horizon"]["step"]}}))
    tuning = Tuning.model_construct(weights=tuple(case.scenarios["test"].controller.weights))
    advance, sent, queue = Plant.advance, [], deque([0.0] * delay)

    def tampered(plant, u):
        sent.append(u[j])
        if plant.sample >= rest:
            queue.append(factor * (u[j] - sent[rest]) + 1e-4 * (plant.sample == rest))
            u = np.where(np.arange(len(u)) == j, sent[rest] + queue.popleft(), u)
        return advance(plant, u)

    with monkeypatch.context() as patch:
        patch.setattr(Plant, "advance", tampered)
        trace = simulate(experiment_of(case, with_tuning(case, tuning), "test"))
    moves, third = np.abs(np.diff(sent[rest:])), length // 3
    return bool(trace.blew_up) or moves[-third:].max() > min(moves[third : 2 * third].max() + 1e-9, 0.02)


OFFSET_FREE = {"measurements": ["x"], "estimator": {"input_disturbances": {"u": 0.01}, "measurement_std": 0.02}}
CURVED = changed(LAG, derivatives={"x": "-x - 0.3 * x^3 + k * u + d"}, scenarios={"test": {"plant": {"k": 1.2}}})
UNSTABLE = changed(LAG, **OFFSET_FREE, derivatives={"x": "0.8 * x + u"})
TWO = changed(
    LAG,
    states={"y": {"initial": 0.0}},
    inputs={"v": {"initial": 0.0}},
    derivatives={"x": "-x + u + 0.6 * v", "y": "-0.5 * y - 0.4 * u + v"},
    setpoints={"y": 0.5},
    objectives={"error": {"track": ["x", "y"]}, "moves": {"moves": ["u", "v"]}},
)
LOOPS = {
    "unstable": changed(UNSTABLE, estimator={"kind": "kalman"}, controller={"kind": "linear"}),
    "integrating": changed(UNSTABLE, derivatives={"x": "u"}, controller={"kind": "linear", "delay": True}),
    "dead time": changed(LAG, **OFFSET_FREE, derivatives={"x": "-x + delay(u, 0.6)"}),
    "two inputs": TWO,
    "dmc": changed(CURVED, estimator={"kind": "dmc"}, controller={"kind": "npl"}),
    "mhe": changed(changed(CURVED, **OFFSET_FREE), estimator={"kind": "mhe", "window": 3}),
    "rti, wrong model": changed(CURVED, controller={"kind": "rti"}),
    "ekf, wrong model": changed(CURVED, measurements=["x"], estimator={"process_std": 0.01, "measurement_std": 0.02}),
    "target": changed(changed(CURVED, **OFFSET_FREE), controller={"kind": "npl-no", "terminal": "riccati"}),
}


@slow
@pytest.mark.parametrize("name", LOOPS)
def test_the_real_loop_is_stable_just_inside_each_margin_and_not_just_outside(name, monkeypatch):
    case = LOOPS[name]
    for j, found in enumerate(margins(case, {"duration": 15}).values()):
        (low, high), delay = found.gain, found.delay
        assert (low is not None) == (name == "unstable")
        inside = [{"factor": 0.98 * high}, {"delay": 12 if delay is None else delay}]
        outside = [{"factor": 1.02 * high}] + [{"delay": (delay or 0) + 1}] * (delay is not None)
        for change in inside + ([{"factor": 1.02 * low}] if low else []):
            assert not grows(monkeypatch, case, j, **change), (found, change)
        for change in outside + ([{"factor": 0.98 * low}] if low else []):
            assert grows(monkeypatch, case, j, **change), (found, change)


def test_noise_leaves_the_margins_of_the_filter_that_is_tuned_for_it():
    stated = changed(LAG, **OFFSET_FREE)
    noisy = changed(stated, estimator={"measurement_std": None}) | {"measurements": {"x": 0.02}}
    found, expected = (
        margins(noisy, {"duration": 10, "plant": {"d": {"noise": 0.1}}}),
        margins(stated, {"duration": 10}),
    )
    assert alike(found["u"], expected["u"], 1e-4)


def test_a_total_and_a_clock_that_run_on_change_nothing():
    more = changed(
        LAG, states={"total": {"initial": 0}, "clock": {"initial": 0}}, derivatives={"total": "u", "clock": "1"}
    )
    found, expected = (margins(each, {"duration": 6})["u"] for each in (more, LAG))
    assert alike(found, expected, 1e-3)


@pytest.mark.parametrize(
    ("case", "scenario", "reason"),
    [
        (LAG, {"plant": {"k": 22}}, "does not come to rest"),
        (LAG, {"setpoints": {"x": {"at": 1, "until": 20, "to": 2}}}, "schedule still changes"),
        (changed(LAG, derivatives={"x": "-x + u + sin(t)"}), {}, "does not come to rest"),
        (changed(LAG, setpoints={"x": 0}), {"plant": {"k": 22}}, "unstable where the run ends"),
        (changed(LAG, setpoints={"x": 0}, derivatives={"x": "-x + (2 + sin(t)) * u"}), {}, "changes with time"),
    ],
)
def test_a_run_without_a_stable_rest_gives_the_reason(case, scenario, reason):
    assert reason in margins(case, {"duration": 6} | scenario)


@slow
def test_an_input_without_feedback_says_why_and_the_other_has_its_margins():
    found = margins(changed(TWO, inputs={"v": {"max": 0.1}}), {"duration": 8})
    assert "v at its max of 0.1" in found["v"] and found["u"].gain[1] > 1
    found = margins(TWO, {"duration": 8, "events": [{"at": 1, "actuators": {"v": "stick"}}]})
    assert found["v"] == "v is out of action" and found["u"].gain[1] > 1
    found = margins(changed(TWO, derivatives={"x": "-x + u", "y": "-y + 0.5 + 0 * v"}), {"duration": 8})
    assert "no feedback passes through v" in found["v"] and found["u"].gain[1] > 1


def test_margins_are_stored_and_a_saved_run_without_them_is_not_reused(tmp_path):
    options = {"weights": [1, 1], "out": tmp_path, "plots": False, "jobs": 1}
    assert motune.validate(LINEAR, **options).runs[0].margins is None
    found = motune.validate(LINEAR, margins=True, **options).runs[0].margins
    assert found["u"].gain[1] > 1 and Validation.read(tmp_path / "validation.json").runs[0].margins == found
