import numpy as np
import pytest
from scipy.signal import lfilter

from motune.errors import InputError
from motune.identification import excitation, fit
from motune.identification.law import Regression, Structure
from tests.identification.plants import POLYMER_BOUNDS, POLYMER_STEP, polymer_reactor, rmse, valve_and_pipe


def levels(samples, seed=0, hold=(3, 15)):
    return excitation({"u": (0, 1)}, samples, hold, seed)["u"]


def noise(samples, size):
    return np.random.default_rng(7).normal(0, size, samples)


def coefficients(model):
    """The single ARX law's weights in physical units: those of the input, then those of the output."""
    law = model.outputs[0]
    split = len(law.linear) - law.na
    return np.array(law.linear[:split]) * law.scale / model.inputs[0].scale, np.array(law.linear[split:])


@pytest.mark.parametrize("structure", [Structure((2, 1), 2, 3), Structure((1, 4), 2, 2, 3), Structure((1, 1), 1, 0, 2)])
def test_jacobians_match_finite_differences(structure):
    random = np.random.default_rng(0)
    regression = Regression(structure, random.normal(size=(2, 70)), random.normal(size=70), 3)
    point = np.r_[random.uniform(-0.3, 0.3, structure.size), regression.first]

    def differences(function, at):
        return np.array([function(at + nudge) - function(at - nudge) for nudge in 1e-6 * np.eye(len(at))]).T / 2e-6

    weights, first = np.split(point, [structure.size])
    exact = regression.free_run_jacobian(weights, first, regression.free_run(weights, first))
    assert exact == pytest.approx(
        differences(lambda x: regression.free_run(*np.split(x, [len(weights)])), point), abs=1e-7
    )
    assert regression.one_step_jacobian(weights) == pytest.approx(differences(regression.one_step, weights), abs=1e-7)


@pytest.mark.parametrize("delay", [1, 4, 23])
def test_a_linear_plant_is_recovered_with_its_dead_time(delay):
    u = levels(400)
    y = 50 + lfilter([0] * delay + [0.5, -0.2], [1, -1.5, 0.7], u)
    model = fit({"u": u}, {"y": y}, step=2.0).model
    law = model.outputs[0]
    assert (law.kind, law.delay, law.na, law.nb) == ("arx", delay, 2, delay + 1)
    assert np.concatenate(coefficients(model)) == pytest.approx([0.5, -0.2, 1.5, -0.7], abs=1e-6)
    assert (model.inputs[0].rest, law.rest) == pytest.approx((u.mean(), 50 + 1.5 * u.mean()))


@pytest.mark.slow
def test_arx_is_kept_on_a_noisy_linear_plant():
    u = levels(400)
    result = fit({"u": u}, {"y": lfilter([0, 0, 0.3], [1, -0.8], u) + noise(400, 0.03)}, step=1, starts=2)
    assert np.concatenate(coefficients(result.model)) == pytest.approx([0.3, 0.8], abs=0.01)
    assert "linear model is kept" in result.notices[0]
    assert {each.kind for each in result.candidates} == {"arx", "narx"}
    assert [each.error for each in result.candidates if each.chosen] == [pytest.approx(0.03, rel=0.15)]


def test_each_input_gets_its_own_dead_time():
    u = excitation({"a": (0, 1), "b": (10, 30)}, 500, (2, 12))
    y = lfilter([0, 0, 1], [1, -0.8], u["a"]) + lfilter([0] * 9 + [-0.05], [1, -0.8], u["b"] - u["b"][0])
    result = fit(u, {"y": y}, step=1)
    assert (result.model.outputs[0].delay, result.model.outputs[0].nb) == (2, 9)
    assert result.training_errors["y"] < 1e-6


def test_one_noisy_step_gives_the_gain_and_no_network():
    u = np.r_[np.zeros(30), np.ones(170)]
    result = fit({"u": u}, {"y": 20 + lfilter([0] * 6 + [0.2], [1, -0.95], u) + noise(200, 0.05)}, step=1)
    step_response = result.model.free_run({"u": u}, {"y": 20})["y"]
    assert step_response == pytest.approx(20 + lfilter([0] * 6 + [0.2], [1, -0.95], u), abs=0.1)
    assert "two levels" in result.notices[0]


@pytest.mark.slow
def test_a_network_beats_arx_on_a_curved_plant_and_repeats_with_its_seed():
    u, fresh = levels(300), levels(300, seed=1)
    data = {"u": u}, {"y": valve_and_pipe(u, 5) + noise(300, 0.005)}
    options = {"step": 1, "delay": 5, "na": 1, "nb": 5, "neurons": 3, "starts": 2}
    network, linear = fit(*data, **options).model, fit(*data, step=1, kind="arx").model
    truth = valve_and_pipe(fresh, 5)
    errors = [rmse(each.free_run({"u": fresh}, {"y": truth})["y"], truth) for each in (network, linear)]
    assert errors[0] < 0.1 * errors[1]
    assert len(network.outputs[0].neurons) == 3
    assert fit(*data, **options).model == network
    assert np.abs(network.free_run({"u": 100 * fresh})["y"]).max() < 1e3  # far outside the data, yet bounded


def test_an_integrator_is_reported_and_rests_where_its_flows_balance():
    u = levels(300)
    result = fit({"u": u}, {"y": lfilter([0, 0.1], [1, -1], u - 0.45)}, step=1)
    assert "does not settle" in result.notices[0]
    assert result.model.inputs[0].rest == pytest.approx(0.45, abs=1e-4)


def test_an_unrelated_output_and_twin_inputs_are_reported():
    u = levels(100)
    notices = " ".join(fit({"a": u, "b": 2 * u + 1}, {"y": noise(100, 1)}, step=1).notices)
    assert "move together" in notices
    assert "is poor" in notices


def test_a_response_in_the_same_row_is_reported():
    u = levels(100)
    assert "same row" in fit({"u": u}, {"y": lfilter([0.5], [1, -0.5], u)}, step=1, kind="arx").notices[0]


def test_headers_become_distinct_identifiers():
    u = excitation(dict.fromkeys(["Flow (m³/h)", "ΔP", "流量", "y_lag1"], (0, 1)), 60, (1, 3))
    model = fit(u, {"y": np.roll(u["ΔP"], 1)}, step=1, delay=1, na=1, nb=1, units={"ΔP": "bar"}).model
    assert [each.name for each in model.inputs] == ["Flow_m3_h", "DeltaP", "u3", "y_lag1_"]
    assert (model.inputs[1].header, model.inputs[1].unit) == ("ΔP", "bar")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"inputs": {"u": np.ones(100)}}, "u: It stays at 1"),
        ({"outputs": {"y": np.r_[levels(99), np.nan]}}, "Sample 100"),
        ({"inputs": {"u": levels(20)}, "outputs": {"y": levels(20)}}, "needs 30"),
        ({"outputs": {"y": levels(90)}}, "differ in length"),
        ({"outputs": {"u": levels(100)}}, "both an input and an output"),
        ({"inputs": {}}, "inputs: Name"),
        ({"step": 0}, "step"),
        ({"kind": "narks"}, "Did you mean 'narx'"),
        ({"delay": 0}, "delay"),
        ({"delay": 3, "nb": 2}, "at least the delay"),
        ({"delay": 80}, "need 160 samples"),
        ({"kind": "arx", "neurons": 4}, "no use"),
        ({"penalty": float("nan")}, "penalty"),
        ({"neurons": 50, "na": 20}, "limit"),
    ],
)
def test_refusals(change, words):
    with pytest.raises(InputError, match=words):
        fit(**{"inputs": {"u": levels(100)}, "outputs": {"y": levels(100, 1)}, "step": 1} | change)


def test_excitation_keeps_its_bounds_and_holds():
    flow = excitation(POLYMER_BOUNDS, 20_000, (5, 30), log_uniform=True)["FI"]
    holds = np.diff(np.flatnonzero(np.diff(flow)))
    assert (len(flow), holds.min(), holds.max()) == (20_000, 5, 30)
    assert 0.003 <= flow.min() < flow.max() <= 0.06
    assert np.median(flow) == pytest.approx(np.sqrt(0.003 * 0.06), rel=0.15)
    with pytest.raises(InputError, match="above 0"):
        excitation({"u": (0, 1)}, 10, log_uniform=True)
    with pytest.raises(InputError, match="finite"):
        excitation({"u": (0, np.inf)}, 10)


@pytest.mark.slow
@pytest.mark.parametrize("orders", [{"delay": 2, "na": 2, "nb": 2}, {}])
def test_six_neurons_model_the_polymer_reactor(orders):
    training, validation = (excitation(POLYMER_BOUNDS, 2000, seed=seed, log_uniform=True) for seed in (1, 2))
    model = fit(training, {"NAMW": polymer_reactor(training["FI"])}, step=POLYMER_STEP, neurons=6, **orders).model
    truth = polymer_reactor(validation["FI"])
    assert rmse(model.free_run(validation, {"NAMW": truth})["NAMW"], truth) < 300


@pytest.mark.slow
def test_default_options_find_dead_time_and_curvature_under_noise():
    u, fresh = levels(800, 1, (5, 30)), levels(800, 2, (5, 30))
    model = fit({"u": u}, {"y": valve_and_pipe(u, 8) + noise(800, 0.02)}, step=1).model
    truth = valve_and_pipe(fresh, 8)
    assert rmse(model.free_run({"u": fresh}, {"y": truth})["y"], truth) < 0.02  # below the noise it was fitted to
