"""`motune.fit` on logs that are simulated without motune."""

import numpy as np
import pytest
from scipy.optimize import curve_fit

import motune
from tests.identification.logs import case_of, lag_case, lag_log, lagged, levels, simulated


def test_values_and_standard_errors_are_scipys_with_gaps_and_a_dead_time():
    log = lag_log(dead=3.4)
    log["y"][5::7] = np.nan
    seen = np.isfinite(log["y"])
    true, covariance = curve_fit(
        lambda _, *p: lagged(log["time"], log["u"], *p)[seen], None, log["y"][seen], (2, 5, 3.4)
    )
    found = motune.fit(lag_case(theta=1.0), log, parameters="K,tau,theta", known_start=True).parameters.values()
    stds = np.sqrt(np.diag(covariance))
    assert (np.abs([each.value for each in found] - true) < 0.2 * stds).all()
    assert [each.std for each in found] == pytest.approx(stds, rel=0.25)


def test_each_log_has_its_own_start_and_a_bound_holds():
    random, logs = np.random.default_rng(0), []
    for start in (3, -2):
        time, u = np.cumsum(random.uniform(0.5, 1.5, 60)), levels(random, 60, 6)
        logs.append({"time": time, "u": u, "y": simulated(lambda y, u, t: (2 * u - y) / 5, [start], time, u)[:, 0]})
    found = motune.fit(lag_case(), logs, parameters="K,tau")
    assert [each.value for each in found.parameters.values()] == pytest.approx([2, 5], rel=1e-4)
    assert [each["y"] for each in found.initial_states.values()] == pytest.approx([3, -2], rel=1e-4)
    held = motune.fit(lag_case(), logs, parameters="K,tau", bounds={"K": (0, 1.9)}, starts=0)
    assert held.parameters["K"].value == pytest.approx(1.9) and held.remarks == {"K": "at a bound"}


def test_parameters_that_the_data_cannot_tell_apart_are_named():
    case = case_of({"a": 1, "b": 1, "tau": 2, "idle": 1}, {"y": 0.0}, derivatives={"y": "(a * b * u - y) / tau"})
    found = motune.fit(case, lag_log(), parameters="a,b,tau,idle")
    a, b, tau, idle = found.parameters.values()
    assert found.inseparable == (("a", "b"),) and (a.std, b.std, idle.std) == (None, None, None)
    assert a.value * b.value == pytest.approx(2, rel=0.02) and abs(tau.value - 5) < 3 * tau.std < 0.3


@pytest.mark.slow
def test_an_unstable_plant_under_feedback():
    random, rows, y = np.random.default_rng(0), [], 0.0
    for wanted in levels(random, 300, 15):
        rows.append((u := wanted - 0.8 * (read := y + random.normal(0, 0.005)), read))
        y = np.exp(0.3) * y + np.expm1(0.3) / 0.3 * u
    case = case_of({"a": 0.1, "b": 0.5}, {"y": 0.0}, derivatives={"y": "a * y + b * u"})
    found = motune.fit(case, dict(zip("uy", np.transpose(rows), strict=True)), parameters="a,b")
    assert found.one_step_ahead
    assert [each.value for each in found.parameters.values()] == pytest.approx([0.3, 1], rel=0.01)
