"""The weights in each tool's convention, the miss of a plain node sum, refusals and the command."""

import csv
import io
import json
import subprocess
import sys
import warnings

import numpy as np
import pytest

import motune
from tests.exporters.plants import PLANTS, WEIGHTS, changed
from tests.exporters.running import exported

# An integrator, whose states and integrals have closed forms.
STEP, COUNT = 0.5, 4
INTEGRATOR = {
    "states": {"y": 1.0},
    "inputs": {"v": 0.2},
    "derivatives": {"y": "v"},
    "setpoints": {"y": 0, "v": 0},
    "horizon": {"step": STEP, "intervals": COUNT},
    "objectives": {"error": {"track": "y"}, "effort": {"track": {"v": 0.1}, "moves": {"v": 0.2}}},
}
STATIC = {
    "variables": {"a": 0.0},
    "setpoints": {"a": 1},
    "objectives": {"near": {"track": "a"}, "gain": {"value": "-(a + 1)^2", "maximize": True}},
}


def true_objectives(inputs):
    y = 1 + STEP * np.append(0, np.cumsum(inputs))
    error = STEP * np.sum(y[:-1] ** 2 + y[:-1] * y[1:] + y[1:] ** 2) / 3
    return [error, 0.1 * STEP * np.sum(inputs**2) + 0.2 * np.sum(np.diff(inputs, prepend=0.2) ** 2)]


def weights_of(export):
    return {(each.setting, each.on): each.value for each in export.target_weights}


@pytest.mark.parametrize(("target", "last_share"), [("do-mpc", 0.5), ("matlab", 0.5), ("gekko", 1.0)])
def test_the_node_sum_lands_where_least_squares_says(target, last_share):
    shares = np.sqrt(0.7 * STEP * np.append(np.ones(COUNT - 1), last_share))
    moves, eye = np.sqrt(0.3 * 0.2), np.eye(COUNT)
    matrix = [shares[:, None] * STEP * np.tri(COUNT), np.sqrt(0.03 * STEP) * eye, moves * (eye - np.eye(COUNT, k=-1))]
    inputs = np.linalg.lstsq(np.vstack(matrix), np.concatenate([-shares, 0 * shares, 0.2 * moves * eye[0]]))[0]
    found = motune.export(INTEGRATOR, to=target, weights=WEIGHTS, weights_only=True).node_sum
    assert found.values == pytest.approx(true_objectives(inputs), rel=1e-6)


def test_the_reactors_trapezoid_sum_misses_as_the_real_do_mpc_does():
    found = motune.export("van_de_vusse", to="do-mpc", weights=(0.959, 0.041), weights_only=True).node_sum
    assert found.exact == pytest.approx([0.2687, 19.01], rel=1e-3)
    assert found.values == pytest.approx([0.2175, 20.96], rel=1e-3)


@pytest.mark.slow
def test_the_printed_weights_in_a_plain_do_mpc_controller_land_on_the_printed_node_sum():
    export = motune.export(INTEGRATOR, to="do-mpc", weights=WEIGHTS, weights_only=True)
    w = weights_of(export)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # do-mpc's own
        import do_mpc

        model = do_mpc.model.Model("continuous")
        y, v = model.set_variable("_x", "y"), model.set_variable("_u", "v")
        model.set_rhs("y", v)
        model.setup()
        mpc = do_mpc.controller.MPC(model)
        mpc.settings.n_horizon, mpc.settings.t_step = COUNT, STEP
        mpc.settings.supress_ipopt_output()
        mpc.set_objective(lterm=w["lterm", "y"] * y**2 + w["lterm", "v"] * v**2, mterm=w["mterm", "y"] * y**2)
        mpc.scaling["_u", "v"] = 3
        mpc.set_rterm(v=w["set_rterm", "v"] * 3**2)
        mpc.setup()
        mpc.u0 = 0.2
        mpc.set_initial_guess()
        mpc.make_step(np.ones(1))
    inputs = np.array([float(each) for each in mpc.opt_x_num_unscaled["_u", :, 0, "v"]])
    assert true_objectives(inputs) == pytest.approx(export.node_sum.values, rel=1e-5)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # GEKKO's own
def test_the_printed_weights_in_a_plain_gekko_controller_land_on_the_printed_node_sum():
    from gekko import GEKKO

    export = motune.export(INTEGRATOR, to="gekko", weights=WEIGHTS, weights_only=True)
    w, m = weights_of(export), GEKKO(remote=False)
    m.time = STEP * np.arange(COUNT + 1)
    y, v = m.CV(1.0), m.MV(0.2)
    y.STATUS, y.SP, y.TR_INIT, y.WSP, v.STATUS, v.DCOST = 1, 0, 0, w["WSP", "y"], 1, w["DCOST", "v"]
    m.Equation(y.dt() == v)
    m.Minimize(w["Minimize", "v"] * v**2)
    m.options.IMODE, m.options.CV_TYPE, m.options.NODES, m.options.MV_DCOST_SLOPE = 6, 2, 2, 0
    try:
        m.solve(disp=False)
    finally:
        m.cleanup()
    assert true_objectives(np.array(list(v.value)[1:])) == pytest.approx(export.node_sum.values, rel=1e-4)


def test_acados_weights_carry_the_half_and_the_time_step():
    found = weights_of(motune.export(INTEGRATOR, to="acados", weights=WEIGHTS, weights_only=True))
    expected = {("W", "y"): 1.4, ("W", "v"): 0.06, ("W", "move(v)"): 2 * 0.06 / STEP, ("W_e", "y"): 0.7 * STEP}
    assert found == pytest.approx(expected)


def test_json_holds_the_formula_and_the_matrices(tmp_path):
    content = changed(INTEGRATOR, regularization={"moves": {"v": 1}})
    (path,) = motune.export(content, to="json", weights="3,1", out=tmp_path).files
    stored = json.loads(path.read_text())
    assert stored["weights"] == [0.75, 0.25]
    assert [stored["cost"][key] for key in ("Q", "R", "moves")] == [{"y": 0.75}, {"v": 0.025}, {"v": 1.05}]
    assert stored["cost"]["formula"] == "minimise integral(0.75 * y^2 + 0.025 * v^2) + sum(1.05 * move(v)^2)"
    assert motune.Export.read(path).weights == (0.75, 0.25)


def test_a_static_case_has_weights_but_no_controller():
    export = motune.export(STATIC, to="json", weights=(0.75, 0.25))
    assert export.values == pytest.approx([0.25, -2.25])
    assert export.cost.formula == "minimise 0.75 * (a - 1)^2 - 0.25 * (-(a + 1)^2)"
    with pytest.raises(motune.InputError, match="static case"):
        motune.export(STATIC, to="casadi", weights=(0.75, 0.25))


def test_csv_keeps_formula_signs_as_text():
    rows = list(csv.DictReader(io.StringIO(exported("names", "csv").contents["weights.csv"], newline="")))
    assert [(row["name"], float(row["value"])) for row in rows if row["kind"] == "weight"][1] == ("'=SUM(A1)", 0.3)
    assert {row["name"]: float(row["value"]) for row in rows if row["kind"] == "Q"} == {"x": 0.7, "X": 0.7}


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"controller": {"kind": "npl"}}, "controller.kind"),
        ({"controller": {"target": True}}, "controller.target"),
        ({"controller": {"terminal": "riccati"}}, "controller.terminal"),
        ({"controller": {"delay": True}}, "controller.delay"),
        ({"constraints": {"low": {"expression": "y >= 0", "priority": 1}}}, "constraints.low.priority"),
        ({"inputs": {"v": 0.2, "spare": {"initial": 0, "reserve": 1}}}, "inputs.spare.reserve"),
    ],
)
def test_what_a_target_cannot_express_is_refused_by_name_but_the_weights_are_given(changes, key, tmp_path):
    content = changed(INTEGRATOR, **changes)
    with pytest.raises(motune.InputError) as refusal:
        motune.export(content, to="gekko", weights=WEIGHTS, out=tmp_path)
    assert [each.key for each in refusal.value.mistakes] == [key] and "--to casadi" in str(refusal.value)
    export = motune.export(content, to="do-mpc", weights=WEIGHTS, out=tmp_path, weights_only=True)
    assert weights_of(export)["lterm", "y"] == pytest.approx(0.7 * STEP)
    assert any("leaves out" in each for each in export.notices)
    assert not list(tmp_path.iterdir())


def test_a_target_names_its_own_limits():
    with pytest.raises(motune.InputError, match="(?s)function sign.*function floor.*function ceil.*function if_else"):
        exported("all functions", "gekko")
    content = changed(PLANTS["soft"], controller={"control_intervals": 2})
    with pytest.raises(motune.InputError, match="constraints.low: the matlab export cannot"):
        motune.export(content, to="matlab", weights=WEIGHTS)


def test_an_estimator_is_left_out_with_a_notice():
    export = motune.export(changed(INTEGRATOR, estimator={"kind": "ekf"}), to="casadi", weights=WEIGHTS)
    assert "leaves out the estimator" in export.notices[0]
    assert "leaves out the estimator" in export.contents["controller.py"]


def test_an_infeasible_start_is_reported():
    content = changed(INTEGRATOR, inputs={"v": {"initial": 0, "min": -1, "max": 1}}, constraints={"far": "y >= 9"})
    export = motune.export(content, to="casadi", weights=WEIGHTS)
    assert export.failed and export.node_sum is None
    assert any("could not be solved" in each for each in export.notices)


def test_a_file_of_the_users_own_is_never_replaced(tmp_path):
    for target in ("casadi", "gekko", "json", "json", "csv", "csv", "matlab", "matlab", "c", "c"):
        motune.export(INTEGRATOR, to=target, weights=WEIGHTS, out=tmp_path)
    (tmp_path / "controller.py").write_text("mine")
    with pytest.raises(motune.InputError, match="not an export of motune"):
        motune.export(INTEGRATOR, to="casadi", weights=WEIGHTS, out=tmp_path)
    assert (tmp_path / "controller.py").read_text() == "mine"


def test_the_command_exports_the_picked_tuning(tmp_path):
    case, out = tmp_path / "case.toml", tmp_path / "out"
    case.write_text(
        'states.y = 1\ninputs.v = 0\nderivatives.y = "v"\nsetpoints = { y = 0, v = 0 }\n'
        'horizon = { step = 0.5, intervals = 4 }\nobjectives.error.track = "y"\nobjectives.effort.track = "v"\n'
    )

    def run(*words):
        command = [sys.executable, "-m", "motune", "export", case, "--out", out, *words]
        return subprocess.run(command, capture_output=True, encoding="utf-8")

    early = run("--to", "do-mpc")
    assert early.returncode == 2 and "no weights are chosen yet" in early.stderr
    motune.front(case, methods="ennc", points=5, out=out, plots=False)
    tuning = motune.pick(case, knee=True, out=out)
    done = run("--to", "do-mpc")
    assert done.returncode == 0, done.stderr
    for text in (
        f"{0.5 * tuning.weights[0]:.6g}",
        "lterm",
        "node sum",
        f"Wrote {out / 'controller.py'}",
        "--exported do-mpc",
    ):
        assert text in done.stdout
