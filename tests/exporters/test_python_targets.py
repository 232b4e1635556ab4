"""The Python exports, run in the real tools (acados: see conftest.py), against motune's own controller."""

import ast
import json
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest

import motune
from papers.lab import variant
from tests.exporters.plants import PLANTS, WEIGHTS, changed
from tests.exporters.running import (
    assert_same_moves,
    closed_loop_integrals,
    exported,
    module_of,
    own_loop,
    reference,
)

TARGETS = ("casadi", "do-mpc", "gekko", "acados")


def _matrix():
    # GEKKO's program is written by the same code as CasADi's, so it runs only where its own arithmetic matters.
    in_gekko = ("moves", "priced", "discrete dae", "badly scaled", "smooth functions", "names")
    for plant in PLANTS:
        for target in TARGETS:
            if target == "casadi" or (plant in in_gekko if target == "gekko" else plant != "long horizon"):
                quick = plant == "moves" or (target == "casadi" and plant in ("constraints", "names"))
                yield pytest.param(plant, target, marks=() if quick else pytest.mark.slow)


@pytest.mark.parametrize(("plant", "target"), list(_matrix()))
def test_makes_the_moves_of_motunes_own_controller(plant, target):
    assert_same_moves(module_of(exported(plant, target)).make_controller(), *reference(plant))


@pytest.mark.parametrize("plant", ["economic", "discrete", "drain", "price_state", "motor", "fuel"])
def test_the_cost_given_to_acados_is_ours(plant, monkeypatch):
    export, solvers = exported(plant, "acados"), []
    module = module_of(export)
    make = module.AcadosOcpSolver
    monkeypatch.setattr(module, "AcadosOcpSolver", lambda *a, **k: solvers.append(make(*a, **k)) or solvers[0])
    module.make_controller()([each.initial for each in module.STATES])
    ours = np.dot(WEIGHTS, np.where(export.maximize, -1, 1) * export.values)
    assert solvers[0].get_cost() * module.COST_SCALE == pytest.approx(ours, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("target", "tolerance"), [("casadi", 0.02), ("do-mpc", 0.02)])
def test_the_reactors_closed_loop_lands_on_the_picked_point(target, tolerance):
    export = motune.export("van_de_vusse", to=target, weights=(0.959, 0.041))
    landed = closed_loop_integrals("van_de_vusse", module_of(export).make_controller())
    assert landed == pytest.approx([0.2687, 19.01], rel=tolerance)


@pytest.mark.slow
def test_gekko_closes_the_reactors_loop_as_casadi_does():
    """On a quarter of the horizon, since GEKKO builds its program anew at each sample."""
    case = variant("van_de_vusse", {"horizon.intervals": 12})
    exports = (motune.export(case, to=target, weights=(0.959, 0.041)) for target in ("gekko", "casadi"))
    theirs, ours = (closed_loop_integrals(case, module_of(each).make_controller()) for each in exports)
    assert theirs == pytest.approx(ours, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("target", TARGETS)
def test_a_failed_solve_raises_and_the_controller_recovers(target):
    control = module_of(exported("discrete", target)).make_controller()
    with pytest.raises(RuntimeError, match="found no input"):
        control([1.0, -50.0])  # no input brings b above its bound in one step
    with pytest.raises(ValueError, match="one finite number"):
        control([1.0, np.nan])
    assert_same_moves(control, *reference("discrete"))


def test_the_input_really_applied_replaces_the_remembered_one():
    (states, inputs), module = reference("moves"), module_of(exported("moves", "casadi"))
    assert module.make_controller(inputs[1])(states[2]) == pytest.approx(inputs[2], rel=1e-4)
    assert module.make_controller()(states[2], applied=inputs[1]) == pytest.approx(inputs[2], rel=1e-4)
    assert module.make_controller()(states[2]) != pytest.approx(inputs[2], rel=1e-2)


@pytest.mark.parametrize("target", TARGETS)
def test_users_text_stays_text_and_motune_is_not_imported(target):
    nodes = list(ast.walk(ast.parse(exported("names", target).contents["controller.py"])))
    imported = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    imported |= {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    assert imported <= {
        *("warnings", "tempfile", "hashlib", "importlib.util", "re", "sys"),
        "collections",
        "functools",
        "itertools",
        "math",
        "numpy",
        "casadi",
        "do_mpc",
        "gekko",
        "acados_template",
    }
    assert "SystemExit" not in {node.id for node in nodes if isinstance(node, ast.Name)}


@pytest.mark.parametrize("target", ["casadi", *(pytest.param(t, marks=pytest.mark.slow) for t in ("do-mpc", "gekko"))])
def test_the_demo_runs_as_a_script(target, tmp_path):
    (path,) = motune.export(PLANTS["names"], to=target, weights=WEIGHTS, out=tmp_path).files
    done = subprocess.run([sys.executable, "-W", "error", path], capture_output=True, text=True, check=True)
    rows = np.loadtxt(done.stdout.splitlines()[1:])
    assert len(rows) == 10
    assert rows[:3, 1:] == pytest.approx(np.hstack(reference("names")), rel=1e-3, abs=1e-4)


def test_a_free_final_time_is_fixed_at_the_tunings_own():
    content = changed(
        PLANTS["tracking"],
        variables={"T": {"initial": 3, "min": 1, "max": 9}},
        horizon={"step": "T / 6", "intervals": 6},
        constraints={"end": {"expression": "h2 >= 1.2", "final": True}},
        objectives={"time": {"value": "T"}, "effort": {"integral": "q^2 + 20 * w^2"}},
    )
    export = motune.export(content, to="casadi", weights=WEIGHTS)
    module = module_of(export)
    assert pytest.approx(export.values[0]) == 6 * module.STEP
    assert_same_moves(module.make_controller(), *own_loop(content, WEIGHTS, 1))


def test_the_controller_predicts_with_the_identified_model(tmp_path):
    signal = {"unit": "", "min": -5, "max": 5, "offset": 0, "scale": 1, "rest": 0}
    law = {"kind": "arx", "delay": 1, "na": 2, "nb": 1, "constant": 0, "linear": [0.5, 0.9, -0.1], "neurons": []}
    inputs, outputs = [signal | {"name": "v", "header": "v"}], [signal | law | {"name": "a", "header": "a"}]
    model = {"format": 1, "step": 0.25, "time_unit": "", "inputs": inputs, "outputs": outputs}
    (tmp_path / "model.json").write_text(json.dumps(model))
    objectives = {"error": {"track": "a"}, "effort": {"moves": {"v": 1}}}
    content = changed(PLANTS["discrete"], objectives=objectives, controller={"model": str(tmp_path / "model.json")})
    export = motune.export(content, to="casadi", weights=WEIGHTS)
    module = module_of(export)
    assert any("Its state is a, a_lag1" in each for each in export.notices)
    assert module.equations([1.0, 2.0], [], [4.0]).dynamics == pytest.approx([0.5 * 4 + 0.9 - 0.2, 1.0])
    assert module.make_controller()([1.0, 1.0]) == pytest.approx(own_loop(content, WEIGHTS, 1)[1][0], rel=1e-4)


@pytest.mark.slow
def test_a_long_sum_still_compiles():
    content = changed(PLANTS["discrete"], definitions={"d": "sum(i = 1..3000, a / (i + 1000))"})
    content["updates"]["a"] = "0.8 * d + 0.3 * b"
    point = module_of(motune.export(content, to="casadi", weights=WEIGHTS)).equations([1.0, 0.0], [], [0.0])
    assert point.dynamics[0] == pytest.approx(0.8 * sum(1 / (i + 1000) for i in range(1, 3001)))


def test_acados_gets_a_convex_cost_though_a_tracked_signal_curves():
    """Its QP solver stops at an indefinite Hessian, as it did on Tennessee Eastman."""
    content = changed(
        PLANTS["discrete"],
        definitions={"y": "a^2"},
        setpoints={"y": 9},
        objectives={"error": {"track": "y"}, "effort": {"moves": "v"}},
    )
    module = module_of(motune.export(content, to="acados", weights=WEIGHTS))
    stage, numbers = module.make_stage(), module.numbers_of(module.NOMINAL, module.FIRST_PLAN)
    exact = ca.hessian(stage.cost, ca.vertcat(stage.u, stage.x))[0]
    both = ca.Function("both", [stage.x, stage.u, stage.p], [stage.hessian, exact])

    def at(a):
        u = numbers.u[0].copy()
        u[[each.name for each in stage.controls].index("a")] = a / module.STATES[0].scale
        return [each.full() for each in both(numbers.x[0], u, numbers.p[0])]

    given, curved = (np.linalg.eigvalsh(each).min() for each in at(1.0))
    assert curved < -1e-3 and given > -1e-9
    assert np.allclose(*at(3.0))  # at the set point there is nothing to leave out
