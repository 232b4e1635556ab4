import tomllib

import numpy as np
import pytest

import motune
from motune.case.shipped import shipped_cases
from tests.small_cases import LAG, LINEAR, A, B, changed, run

NOISY = changed(
    LINEAR,
    measurements={"x1": {"noise": 0.1}},
    estimator={"initial": {"x1": 0, "x2": 0}, "initial_std": 1},
    controller={"weights": [1, 1]},
)
SHAKEN = {"duration": 25, "process_noise": {"x1": 0.02, "x2": 0.05}}


def textbook_kalman(readings, inputs):
    mean, covariance, c, found = np.zeros(2), np.eye(2), np.array([1.0, 0]), []
    for y, u in zip(readings, inputs, strict=True):
        if not np.isnan(y):
            gain = covariance @ c / (c @ covariance @ c + 0.1**2)
            mean, covariance = mean + gain * (y - c @ mean), covariance - np.outer(gain, c @ covariance)
        found.append(mean)
        mean, covariance = A @ mean + B[:, 0] * u, A @ covariance @ A.T + np.diag([0.02, 0.05]) ** 2
    return np.array(found)


def estimates(columns):
    return np.column_stack([columns["estimate.x1"], columns["estimate.x2"]])


@pytest.mark.parametrize(
    "estimator",
    [
        {"kind": "ekf"},
        *({"kind": "mhe", "window": n, "arrival": a} for n in (1, 5) for a in ("filtering", "smoothing")),
    ],
    ids=str,
)
def test_on_a_linear_plant_ekf_and_mhe_are_the_kalman_filter_even_while_a_sensor_is_out(estimator):
    outage = [{"at": 10, "sensors": {"x1": "fail"}}, {"at": 14, "sensors": {"x1": "return"}}]
    _, columns = run(changed(NOISY, estimator=estimator), SHAKEN | {"events": outage})
    readings = columns["measured.x1"].copy()
    readings[20:28] = np.nan
    assert estimates(columns) == pytest.approx(textbook_kalman(readings, columns["u"]), abs=1e-6)


def test_the_steady_state_filter_is_the_limit_of_the_kalman_filter():
    result, columns = run(changed(NOISY, estimator={"kind": "kalman"}), SHAKEN)
    miss = np.abs(estimates(columns) - textbook_kalman(columns["measured.x1"], columns["u"])).max(axis=1)
    assert miss[0] > 0.1 and miss[-1] < 1e-4
    assert result.metrics["estimation_error.x2"] == pytest.approx(
        np.sqrt(np.mean((columns["estimate.x2"] - columns["x2"]) ** 2))
    )


def test_another_estimator_takes_over_what_the_first_one_knew():
    _, columns = run(
        NOISY, SHAKEN | {"events": [{"at": 5, "estimator": {"kind": "mhe"}}, {"at": 15, "estimator": {"window": 2}}]}
    )
    assert estimates(columns) == pytest.approx(textbook_kalman(columns["measured.x1"], columns["u"]), abs=1e-6)


def test_an_unnoticed_stuck_sensor_misleads_the_controller():
    events = [{"at": 0.5, "sensors": {"x": {"mode": "stick", "known": False}}}]
    _, columns = run(LAG, {"duration": 5, "events": events})
    assert columns["x"][-1] > 1.5


def test_bias_and_noise_reach_the_readings():
    _, columns = run(
        changed(LAG, measurements={"x": {"noise": 0.05, "bias": 0.3}}), {"duration": 100}, controllers="rti"
    )
    errors = columns["measured.x"] - columns["x"]
    assert (errors.mean(), errors.std()) == pytest.approx((0.3, 0.05), abs=0.008)


@pytest.mark.parametrize(
    "estimator",
    [
        *(
            {"kind": kind, table: {name: 0.1}}
            for kind in ("kalman", "ekf", "mhe")
            for table, name in (("input_disturbances", "u"), ("output_disturbances", "x"), ("parameters", "d"))
        ),
        {"kind": "dmc"},
    ],
    ids=str,
)
def test_every_disturbance_model_removes_the_offset_of_a_wrong_gain(estimator):
    wrong = {"duration": 10, "plant": {"k": 1.3}}
    result, _ = run(changed(LAG, estimator=estimator), wrong)
    assert result.verdict == "settled" and result.metrics["final_offset.x"] < 1e-4


def test_a_parameter_is_estimated_and_mhe_keeps_it_within_its_bounds():
    wrong = {"duration": 8, "plant": {"k": 1.3}}
    assert run(changed(LAG, estimator={"parameters": {"k": 0.05}}), wrong)[1]["estimate.k"][-1] == pytest.approx(
        1.3, abs=1e-3
    )
    bounded = changed(LAG, estimator={"kind": "mhe", "parameters": {"k": {"std": 0.05, "max": 1.2}}})
    assert 1.199 < run(bounded, wrong)[1]["estimate.k"].max() <= 1.2


def test_an_unreachable_set_point_gives_the_nearest_target_and_says_so():
    result, columns = run(changed(LAG, setpoints={"x": 7}, controller={"target": True}), {"duration": 15})
    assert columns["target.x"][0] == pytest.approx(5) and result.verdict == "offset"
    assert "out of reach" in result.notices[0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"derivatives": {"x": "u"}, "estimator": {"output_disturbances": {"x": 1}}},
            "x disturbance.*integrating plant",
        ),
        (
            {"estimator": {"output_disturbances": {"x": 1}, "input_disturbances": {"u": 1}}},
            "2 disturbances need at least 2",
        ),
        ({"states": {"y": 1.0}, "derivatives": {"y": "0.1 * y + x"}, "measurements": ["x"]}, "change in y "),
    ],
)
def test_an_undetectable_model_is_refused_with_the_cause(changes, words):
    with pytest.raises(motune.InputError, match=f"not detectable.*{words}"):
        run(changed(LAG, **changes), {"duration": 1})


def test_a_gain_behind_a_dead_time_is_estimated_on_a_plant_that_starts_at_rest():
    case = changed(LAG, derivatives={"x": "k * delay(u, 0.6) - x"}, estimator={"parameters": {"k": 0.05}})
    result, columns = run(case, {"duration": 15, "plant": {"k": 0.7}})
    assert result.verdict == "settled" and columns["estimate.k"][-1] == pytest.approx(0.7, abs=1e-3)


@pytest.mark.parametrize("controller", ["nmpc", "linear"])
def test_the_constant_gain_is_that_of_the_operating_point_behind_a_dead_time_too(controller):
    """x = 2 rests at u = 1, where a = 0.5. With unit noises, the Riccati equation is p^2 - a^2 p - 1 = 0."""
    estimator = {"kind": "kalman", "initial": {"x": 1}, "process_std": 1, "measurement_std": 1}
    case = changed(LAG, derivatives=None, updates={"x": "0.5 * delay(u, 0.25) * x + 1"}, setpoints={"x": 2})
    _, columns = run(changed(case, estimator=estimator, controller={"kind": controller}), {"duration": 1})
    p = (0.25 + np.sqrt(0.25**2 + 4)) / 2
    assert columns["estimate.x"][0] == pytest.approx(1 - p / (p + 1), rel=1e-6)


@pytest.mark.slow
def test_zero_offset_on_the_reactor_under_mismatch():
    reactor = tomllib.loads(shipped_cases()["van_de_vusse"].read_text(encoding="utf-8"))
    # The plant's steady state at F = 25 and Qk = -3000, well inside the bounds.
    case = changed(
        reactor, setpoints={"Cb": 0.95222, "Cc": 0.43445}, horizon={"intervals": 15}, controller={"weights": [1, 1]}
    )
    case = changed(case, regularization={"moves": {"F": 1e-4, "Qk": 1e-9}}, scenarios={"mismatch": {"duration": 8000}})

    def offset(**tables):
        metrics = run(changed(case, **tables), scenarios="mismatch", controllers="rti")[0].metrics
        return max(metrics["final_offset.Cb"], metrics["final_offset.Cc"])

    assert offset() > 5e-3
    # Cb and Cc answer the inputs almost alike, so the last of an output disturbance's offset goes slowly.
    assert offset(measurements=["Cb", "Cc"], estimator={"output_disturbances": {"Cb": 0.01, "Cc": 0.01}}) < 2e-4
    aimed = {"target": True, "terminal": "riccati"}
    assert offset(measurements=["Cb", "Cc"], estimator={"parameters": {"k30": 1e8}}, controller=aimed) < 1e-8
