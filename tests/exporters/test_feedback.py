"""`make_feedback()` is the controller that was tested, and `validate --exported` notices when it is not."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

import motune
from motune.cli.app import app
from tests.exporters.running import module_of
from tests.small_cases import LINEAR, A, B, changed, run, toml

CASE = changed(
    LINEAR,
    title="''' \\",
    parameters={"load": 0.0},
    updates={"x1": "0.9 * x1 + 0.2 * x2 + 0.05 * (u + d) + load"},
    setpoints={"u": None},
    objectives={"effort": {"track": None, "moves": "u"}},
    measurements={"x1": {}},
    estimator={"kind": "mhe", "window": 3, "parameters": {"d": 0.1}},
    controller={"weights": [1, 0.2], "terminal": "riccati", "delay": True},
    scenarios={
        "all": {
            "duration": 7,
            "plant": {"d": 0.3, "load": {"at": 3, "to": 0.1}},
            "setpoints": {"x1": {"at": 2, "to": 0.5}},
            "measured": ["load"],
            "events": [{"at": 5, "weights": [1, 3]}],
        }
    },
)
ALONE = """
import json, sys
for name in ("motune", "pydantic", "jinja2", "psutil", "threadpoolctl"):
    sys.modules[name] = None
import numpy as np
from controller import make_feedback
a, b = map(np.array, json.loads(sys.argv[1]))
control, x, u, inputs = make_feedback(), np.array([1, -0.5]), 0.0, []
changes = {4: {"setpoints": {"x1": 0.5}}, 6: {"parameters": {"load": 0.1}}, 10: {"weights": [1, 3]}}
for k in range(14):
    inputs.append(u)
    following = control([x[0]], **changes.get(k, {}))[0]
    x, u = a @ x + b[:, 0] * (u + 0.3) + [0.1 * (k >= 6), 0], following
print(json.dumps(inputs))
"""


def test_without_motune_it_gives_the_inputs_of_the_validation(tmp_path):
    motune.export(CASE, to="casadi", out=tmp_path)
    words = [sys.executable, "-W", "error", "-c", ALONE, json.dumps([A.tolist(), B.tolist()])]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert not done.stderr
    assert json.loads(done.stdout) == pytest.approx(run(CASE)[1]["u"][:14], abs=1e-8)


def test_a_tampered_weight_is_caught(tmp_path):
    (tmp_path / "case.toml").write_text(toml(CASE))
    words = [str(tmp_path / "case.toml"), "--out", str(tmp_path), "--no-plots"]
    proof = ["validate", *words, "--exported", "casadi", "--jobs", "1"]
    assert "--exported casadi" in CliRunner().invoke(app, ["export", *words, "--to", "casadi"]).output
    assert CliRunner().invoke(app, proof).exit_code == 0
    file = tmp_path / "controller.py"
    file.write_text(re.sub(r"WEIGHTS = \[0\.8", "WEIGHTS = [0.6", file.read_text("utf-8")), "utf-8")
    done, stored = CliRunner().invoke(app, proof), json.loads((tmp_path / "validation.json").read_text("utf-8"))
    assert done.exit_code == 1 and "NOT the tested controller" in done.output
    assert stored["exported"]["largest_input_difference"] > 0.005 and stored["exported"]["runs"][0]["objectives"][0]
    file.write_text(file.read_text("utf-8") + "\n(", "utf-8")
    assert "SyntaxError" in CliRunner().invoke(app, proof).output


@pytest.fixture(scope="module")
def store():
    prices = {"duration": 3, "plant": {"price": {"steps": [[1, 3], [2, 0]]}}, "preview": True, "measured": ["price"]}
    case = {
        "parameters": {"price": 1.0, "unused": 0.0},
        "states": {"charge": {"initial": 0, "min": 0, "max": 1}},
        "inputs": {"power": {"initial": 0, "min": -1, "max": 1}},
        "updates": {"charge": "charge + power"},
        "horizon": {"step": 1, "intervals": 3},
        "objectives": {"bill": {"integral": "price * power"}, "wear": {"integral": "power^2"}},
        "scenarios": {"day": prices},
    }
    return module_of(motune.export(case, to="casadi", weights=[1, 0.01]))


def test_a_list_is_a_preview_that_moves_on_by_itself(store):
    told, untold = store.make_feedback(), store.make_feedback()
    assert told([0], parameters={"price": [1, 3, 0]}) == pytest.approx([1], abs=1e-4)
    assert untold([0]) == pytest.approx([0], abs=1e-3)
    assert told({"charge": 1}) == pytest.approx([-1], abs=1e-4)


def test_a_failed_step_gives_a_safe_input_and_says_so(store, caplog):
    control = store.make_feedback()
    assert np.abs(control([5])) <= 1 and "charge" in control.failure and "no new plan" in caplog.text
    control([0.5])
    assert control.failure is None
    assert np.isfinite(control([np.nan])).all()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"readings": [0, 1]}, "charge"),
        ({"parameters": {"unused": 1}}, "measured"),
        ({"parameters": {"price": np.inf}}, "finite"),
        ({"setpoints": {"charge": 1}}, "setpoints"),
        ({"weights": [1, -1]}, "negative"),
    ],
)
def test_a_wrong_argument_is_explained(store, arguments, words):
    with pytest.raises(ValueError, match=words):
        store.make_feedback()(**{"readings": [0]} | arguments)


@pytest.mark.slow
def test_a_scenario_with_another_controller_has_its_own_export(tmp_path):
    case = changed(
        CASE, estimator={"kind": "ekf", "window": None}, scenarios={"linear": {"controller": {"kind": "lqg"}}}
    )
    assert any("linear" in each and "--scenario" in each for each in motune.export(case, to="casadi").notices)
    motune.export(case, to="casadi", scenario="linear", out=tmp_path)
    proof = motune.validate(case, exported="casadi", out=tmp_path, plots=False, jobs=1).exported
    assert proof.same and [each.file for each in proof.runs] == ["controller.py", "scenario-linear/controller.py"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "scenarios"),
    [
        ("batch_reactor", []),
        ("cstr_yield", ["input-model"]),
        ("fcc", ["release", "linear", "reserve"]),
        ("polymer_reactor", []),
        ("wood_berry", ["feed"]),
    ],
)
def test_shipped_cases(name, scenarios):
    result = motune.validate(name, exported="casadi", scenarios=scenarios)
    assert {each.scenario for each in result.exported.runs} >= set(scenarios or motune.load(name).scenarios)
    assert result.exported.same
