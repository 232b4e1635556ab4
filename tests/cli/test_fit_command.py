"""`motune fit` as a user meets it: files in, files out, and mistakes."""

import json
import tomllib

import numpy as np
import pytest
from typer.testing import CliRunner

import motune
from motune.cli.app import app
from motune.loop.plant import Plant
from tests.identification.logs import lag_case, lag_log, written

CASE = """# My heater
time_unit = "min"

[parameters]
K = 1.    # gain, from the data sheet
"tau[1..2]" = [2, 7]  # lags
load = 0

[tables.valve]
file = "data/valve.csv"
x = "lift"
y = "flow"

[states]
y = 0

[inputs]
u = { initial = 0, min = -5, max = 5 }

[derivatives]
y = "(K * valve(u) + load - y) / tau[1]"

[setpoints]
y = 1

[horizon]
step = 1
intervals = 10

[objectives]
error.track = "y"
moves.moves = "u"

[scenarios.upset]  # the usual one
duration = 12
plant.load = { csv = "data/load.csv", column = "load" }
"""


@pytest.fixture
def plant(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").mkdir()
    (tmp_path / "data/valve.csv").write_text("lift,flow\n-5,-5\n5,5\n")
    (tmp_path / "data/load.csv").write_text("time,load\n0,0\n5,0.1\n12,0.1\n")
    (tmp_path / "plant.toml").write_text(CASE)
    written(tmp_path / "log.csv", lag_log())
    return tmp_path


def run(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def test_the_command_writes_a_case_that_keeps_its_comments_and_its_files(plant):
    written(plant / "test.csv", lag_log(1, noise=0.05))
    done = run("fit plant.toml log.csv --parameters K,tau[1] --test test.csv")
    assert done.exit_code == 0 and len(done.output.splitlines()) < 24
    assert done.output.splitlines()[-1].startswith("Next: motune ") and "fitted.toml" in done.output.splitlines()[-1]
    stored = json.loads((plant / "reports/plant/fit.json").read_text())
    assert stored["format"] == 1 and stored["parameters"]["K"].keys() == {"value", "std"}
    assert stored["parameters"]["K"]["value"] == pytest.approx(2, abs=0.02)
    assert (stored["rmse"]["y"], stored["test_rmse"]["y"]) == pytest.approx((0.03, 0.05), rel=0.15)
    assert (plant / "reports/plant/fit.png").read_bytes().startswith(b"\x89PNG")
    text = (plant / "reports/plant/fitted.toml").read_text()
    assert all(line.partition("#")[2] in text for line in CASE.splitlines())
    assert tomllib.loads(text)["parameters"]["tau[1..2]"] == [stored["parameters"]["tau_1"]["value"], 7]
    runs = motune.validate("reports/plant/fitted.toml", weights=[1, 1], scenarios="fitted", seeds=2, jobs=1)
    first, second = (runs.trajectory(each) for each in runs.runs)
    assert first["plant.K"][0] != second["plant.K"][0] and first["plant.load"][-1] == 0.1


def test_a_second_fit_replaces_its_own_draws_and_keeps_an_edited_case(plant):
    motune.fit("plant.toml", "log.csv", parameters="K,tau_1", out="out", plots=False)
    edited = (plant / "out/fitted.toml").read_text() + "# my note\n"
    (plant / "out/fitted.toml").write_text(edited)
    again = motune.fit("out/fitted.toml", "log.csv", parameters="K", out="out", plots=False)
    assert (plant / "out/fitted-edited-1.toml").read_text() == edited and "# my note" in again.fitted_case
    scenarios = motune.load("out/fitted.toml").scenarios
    assert list(scenarios) == ["upset", "fitted"] and set(scenarios["fitted"].plant) == {"load", "K", "tau_1"}


def test_the_scenario_draws_from_the_joint_uncertainty():
    result = motune.fit(lag_case(theta=1), lag_log(dead=2.5), parameters="K,tau,theta")
    case = motune.load(tomllib.loads(result.fitted_case))
    assert list(case.scenarios) == ["nominal", "fitted"]
    plant = case.scenarios["fitted"].plant
    draws = np.array(
        [[e.draw(result.parameters[n].value, s, "plant", n, 1, 5).at(0) for n, e in plant.items()] for s in range(1000)]
    )
    assert draws.std(axis=0) == pytest.approx([each.std for each in result.parameters.values()], rel=0.08)
    assert np.corrcoef(draws.T)[1, 2] == pytest.approx(result.correlations["tau"]["theta"], abs=0.05)
    assert result.correlations["tau"]["theta"] < -0.5
    simulated = Plant(case.problem, case.scenarios["fitted"], 7, 5)
    assert [each.at(0) for each in simulated.parameters.values()] == draws[7].tolist()


def test_a_parameter_in_a_bound_is_fitted_but_not_drawn():
    case = lag_case(inputs={"u": {"initial": 0, "min": -5, "max": "2 * K"}})
    result = motune.fit(case, lag_log(), parameters="K,tau")
    assert list(motune.load(tomllib.loads(result.fitted_case)).scenarios["fitted"].plant) == ["tau"]
    assert any("holds K" in each for each in result.notices)


@pytest.mark.parametrize(
    ("correlations", "message"),
    [
        ({"K": {"tau": 0.9, "theta": 0.9}, "tau": {"theta": -0.9}}, "no distribution has"),
        ({"K": {"tau": 0.9}, "tau": {"K": 0.5}}, "already 0.9"),
        ({"K": {"tua": 0.9}}, "Did you mean 'tau'"),
    ],
)
def test_impossible_correlations(correlations, message):
    scenario = {"plant": {name: {"std": 0.1} for name in ("K", "tau", "theta")}, "correlations": correlations}
    with pytest.raises(motune.InputError, match=message):
        motune.load(lag_case(theta=1, scenarios={"drawn": scenario}))


def test_columns_with_other_names_in_other_units_of_time(plant):
    log = lag_log()
    written(plant / "tags.csv", {"time [s]": 60 * log["time"], "FC1": log["u"], "TI2": log["y"], "spare": log["u"]})
    result = motune.fit("plant.toml", "tags.csv", parameters="K,tau_1", columns={"u": "FC1", "y": "TI2"})
    assert result.parameters["tau_1"].value == pytest.approx(5, abs=0.1)
    assert any("Columns not used: spare" in each for each in result.notices)


@pytest.mark.parametrize(
    ("header", "arguments", "message"),
    [
        ("time,v,y", {}, r"log.csv, line 1, u: has no column.*--columns \"u=0\""),
        ("time,u,z", {}, r"log.csv, line 1: no column holds a signal of the model \(y\)"),
        ("a,b,c", {}, r"log.csv, line 1: No column is named after any of u"),
        ("time,u,y", {"parameters": "k"}, r"plant.toml, line 4, --parameters: 'k' is not in .*Did you mean 'K'"),
        ("time,u,y", {"parameters": "y"}, "initial states are estimated anyway"),
        ("time,u,y", {"columns": {"y": "TI2"}}, "log.csv, line 1, TI2: There is no such column"),
        ("time,u,y", {"bounds": {"K": (3, 1)}}, "needs a lower end and a higher one"),
        ("time,u,y", {"bounds": {"load": (0, 1)}}, "'load' is not fitted"),
        ("time,u,y", {"signals": "u"}, "'u' is not a state"),
    ],
)
def test_mistakes(plant, header, arguments, message):
    (plant / "log.csv").write_text(header + "\n0,1,0\n1,1,0.3\n2,1,0.5\n3,0,0.6\n")
    with pytest.raises(motune.InputError, match=message):
        motune.fit("plant.toml", "log.csv", **{"parameters": "K"} | arguments)
