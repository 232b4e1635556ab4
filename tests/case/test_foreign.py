import re
import subprocess
import sys
import warnings
from pathlib import Path

import casadi as ca
import numpy as np
import pytest

import motune
from motune.model.equations import Equations

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # do-mpc names the optional parts that it lacks
    import do_mpc

TANKS = {
    "parameters": {"a": 0.7, "b": 0.4},
    "states": {"h1": 1.0, "h2": 0.5},
    "inputs": {"q": {"initial": 0.3, "min": 0.25, "max": 2}},
    "setpoints": {"h2": 1.0},
    "horizon": {"step": 0.5, "intervals": 6},
    "objectives": {"level": {"track": "h2"}, "pump": {"integral": "q^2"}},
}
RATES = {"h1": "q - a * sqrt(h1)", "h2": "a * sqrt(h1) - b * h2"}
UPDATES = {name: f"{name} + 0.5 * ({rate})" for name, rate in RATES.items()}


def rates(h1, h2, q, a=0.7, b=0.4):
    return ca.vertcat(q - a * ca.sqrt(h1), a * ca.sqrt(h1) - b * h2)


def vector_function(kind=ca.SX, discrete=False):
    x, u, p = kind.sym("x", 2), kind.sym("u"), kind.sym("p", 2)
    rate = rates(x[0], x[1], u, p[0], p[1])
    if discrete:
        return ca.Function("f", [x, u, p], [x + 0.5 * rate], ["x", "u", "p"], ["x_next"])
    return ca.Function("f", [x, u, p], [rate])


def do_mpc_model(kind="SX", discrete=False):
    model = do_mpc.model.Model("discrete" if discrete else "continuous", kind)
    h2, h1 = model.set_variable("_x", "h2"), model.set_variable("_x", "h1")  # not in the case's order
    q, a, b = model.set_variable("_u", "q"), model.set_variable("_p", "a"), model.set_variable("_tvp", "b")
    rate = rates(h1, h2, q, a, b)
    for i, (name, state) in enumerate({"h1": h1, "h2": h2}.items()):
        model.set_rhs(name, state + 0.5 * rate[i] if discrete else rate[i], process_noise=i == 0)
    model.setup()
    return model


def at_start(case, *signals):
    """The dynamics, the algebraic residuals and some signals."""
    equations = Equations(case.problem.model)
    values = equations.function(ca.vertcat(equations.f, equations.g, equations.signals(signals)))(*equations.start())
    return values.full().ravel()


def table(front):
    assert {point.status for point in front.points} == {"verified"}
    return np.array([[*point.objectives, *point.weights] for point in front.points])


@pytest.mark.parametrize("discrete", [False, True])
def test_every_kind_of_model_gives_the_front_of_the_equivalent_case(discrete):
    written = TANKS | ({"updates": UPDATES} if discrete else {"derivatives": RATES})
    expected = table(motune.front(written, methods="ennc", points=4))
    for model in (vector_function(ca.SX, discrete), do_mpc_model("MX", discrete)):
        found = motune.front(motune.load(TANKS, model=model), methods="ennc", points=4)
        assert table(found) == pytest.approx(expected, rel=1e-6, abs=1e-9)
    for model in (vector_function(ca.MX, discrete), do_mpc_model("SX", discrete)):
        assert at_start(motune.load(TANKS, model=model)) == pytest.approx(at_start(motune.load(written)), rel=1e-14)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_every_way_to_name_arguments_gives_the_same_rates(kind):
    h1, h2, q, x, u = kind.sym("h1"), kind.sym("h2"), kind.sym("q"), kind.sym("x", 2), kind.sym("u")
    rate, plain = rates(h1, h2, q), rates(x[0], x[1], u)
    functions = [
        ca.Function("f", [x, u], [plain]),
        ca.Function("f", [u, x], [plain]),
        ca.Function("f", [x, u], [plain], ["x", "q"], ["ode"]),
        ca.Function("f", [h1, h2, q], [rate]),
        ca.Function("f", [ca.vertcat(h2, h1), q], [rate[::-1]]),
        ca.Function("f", [q, h2, h1], [rate[1], rate[0]], ["q", "h2", "h1"], ["h2_dot", "h1_dot"]),
    ]
    for function in functions:
        assert at_start(motune.load(TANKS, model=function)) == pytest.approx([-0.4, 0.5])


def test_algebraics_ranges_and_named_results():
    x, u, z = ca.SX.sym("x", 2), ca.SX.sym("u"), ca.SX.sym("z", 2)
    function = ca.Function(
        "f", [x, u, z], [u - z, z**3 - x, u * x, ca.sum1(x)], ["x", "u", "z"], ["xdot", "alg", "power", "h2"]
    )
    document = TANKS | {
        "parameters": {"n": 2},
        "states": {"level[1..n]": {"initial": [8.0, 27.0]}},
        "algebraics": {"flow[1..2]": {"initial": 1.0}},
        "definitions": {"h2": {"unit": "m"}},
    }
    case = motune.load(document, model=function)
    assert at_start(case, "flow_2", "power_1", "h2") == pytest.approx([-1.7, -2.7, 0, 0, 3, 8.1, 35], abs=1e-9)
    assert case.problem.model.unit("h2") == "m"


@pytest.mark.parametrize("kind", ["SX", "MX"])
def test_do_mpc_vectors_algebraics_and_expressions(kind):
    model = do_mpc.model.Model("continuous", kind)
    h, q = model.set_variable("_x", "h", (2, 1)), model.set_variable("_u", "q")
    flow, gain = model.set_variable("_z", "flow"), model.set_variable("_p", "gain", (2, 2))
    model.set_variable("_tvp", "unused")
    model.set_expression("h2", h[1])
    model.set_expression("both levels", 2 * h)
    model.set_rhs("h", gain @ h + q - flow)
    model.set_alg("valve", flow**2 - h[0])
    model.setup()
    document = TANKS | {
        "parameters": {"gain[0..3]": [1, 2, 3, 4]},
        "states": {"h_0": 4.0, "h_1": 5.0},
        "algebraics": {"flow": {"initial": 1.0}},
    }
    found = at_start(motune.load(document, model=model), "flow", "h2", "both_levels_1")
    assert found == pytest.approx([19 - 1.7, 28 - 1.7, 0, 2, 5, 10], abs=1e-9)


def test_every_operation_keeps_its_value_and_slope():
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u")
    a, b = x[0], x[1]
    unary = "sin cos tan asin acos atan sinh cosh tanh asinh atanh exp erf fabs sign floor ceil log1p expm1"
    binary = "atan2 fmin fmax hypot fmod copysign lt le eq ne logic_and logic_or"
    rows = [getattr(ca, name)(a) for name in unary.split()] + [getattr(ca, name)(a, b) for name in binary.split()]
    rows += [ca.acosh(2 + a), ca.log10(2 + a), (2 + a) ** b, (2 + a) ** -1.5, -(a**2), (-a) ** 3, 1 / (3 + b), 2 * a]
    rows += [a - (b - u), a / ((3 + b) / u), a / ((3 + b) * u), (a + b) * u, -(a + b), a * -2.5e-7, ca.logic_not(a)]
    root = ca.sqrt(a * (b + 2) * (u + 3) * (b + 4))  # undefined in the branch that is not taken
    rows += [
        ca.if_else(a > 0, root * ca.sin(root), b),
        ca.if_else(ca.logic_or(a > b, a == 0), a, u),
        ca.if_else(a, b, u),
    ]
    function = ca.Function("f", [x, u], [-x, ca.vertcat(*rows)], ["x", "u"], ["xdot", "y"])
    equations = Equations(motune.load(TANKS | {"states": {"h1": -0.3, "h2": 0.5}}, model=function).problem.model)
    y = equations.signals(f"y_{i}" for i in range(len(rows)))
    ours = ca.Function("ours", [equations.symbols[0], equations.symbols[2]], [y, ca.jacobian(y, equations.symbols[0])])
    theirs = ca.Function("theirs", [x, u], [ca.vertcat(*rows), ca.jacobian(ca.vertcat(*rows), x)])
    for point in np.random.default_rng(0).uniform(-0.9, 0.9, (30, 2)):
        for found, expected in zip(ours(point, 0.3), theirs(point, 0.3), strict=True):
            assert found.full() == pytest.approx(expected.full(), rel=1e-12, abs=1e-14)
    for point in ([0, 0.5], [0.5, 0.5]):
        assert ours(point, 0.3)[0].full() == pytest.approx(theirs(point, 0.3)[0].full(), rel=1e-12)


def test_deep_and_shared_graphs_stay_small():
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u")
    deep, shared = x[0], x[1]
    for _ in range(1500):
        deep = ca.sin(deep) + 0.001 * u
    for _ in range(80):  # 2^80 symbols if written out
        shared = 0.5 * shared + ca.cos(shared)
    function = ca.Function("f", [x, u], [ca.vertcat(deep, shared)])
    case = motune.load(TANKS | {"definitions": {"term_1": "h1"}}, model=function)
    assert at_start(case, "term_1") == pytest.approx([*function([1, 0.5], 0.3).full().ravel(), 1], rel=1e-13)
    assert len(case.problem.model.definitions) < 300


def wrong_models():
    h1, h2, q, x, u = ca.SX.sym("h1"), ca.SX.sym("h2"), ca.SX.sym("q"), ca.SX.sym("x", 2), ca.SX.sym("u")
    big, m, v = ca.SX.sym("x", 3), ca.MX.sym("x", 2), ca.MX.sym("u")
    stepper = ca.integrator("step", "cvodes", {"x": x, "p": u, "ode": -x}, 0, 1)
    yield ca.Function("f", [big, u], [big]), {}, r"x has 3 entries, but \[states\] lists 2 \(h1, h2\)"
    yield ca.Function("f", [x, u], [u]), {}, "xdot has 1 entries"
    yield ca.Function("f", [x, u], [x], ["x", "u"], ["result"]), {}, "Name it 'xdot'"
    yield ca.Function("f", [x, u], [x, u]), {}, "result 2 has no name"
    yield ca.Function("f", [x, u], [x, x], ["x", "u"], ["xdot", "x_next"]), {}, "a second time"
    yield ca.Function("f", [x, u], [x], ["x", "qq"], ["xdot"]), {}, "Did you mean 'q'"
    yield ca.Function("f", [h2, h1, q], [rates(h1, h2, q)]), {}, "in the order h2, h1"
    yield ca.Function("f", [ca.vertcat(h2, u), q], [ca.vertcat(h2, u)]), {}, "is the symbol h2, but here it is 'h1'"
    yield ca.Function("f", [x, u], [x * q], {"allow_free": True}), {}, "free symbols q"
    yield ca.Function("f", [x, u], [ca.erfinv(x)]), {}, "uses erfinv"
    yield ca.Function("f", [x, u], [x + ca.inf]), {}, "constant inf"
    yield ca.Function("f", [m, v], [stepper(x0=m, p=v)["xf"]]), {}, "an integrator"
    yield vector_function(), {"derivatives": RATES}, "derivatives.h1: the model gives this equation too"
    yield vector_function(), {"states": {"h1": {"min": 0}, "h2": 1}}, "states.h1.initial: is required"
    yield do_mpc.model.Model("continuous"), {}, r"Call its setup\(\)"
    yield do_mpc_model(), {"states": {"h1": 1}}, "states.h2: the model's 'h2' has no initial value"
    yield do_mpc_model(), {"parameters": {"a": 1}}, "parameters.b: the model uses this parameter"
    yield print, {}, "must be a casadi.Function or a do_mpc.model.Model"


def test_mistakes_are_named():
    for model, changes, message in wrong_models():
        with pytest.raises(motune.InputError, match=message):
            motune.load(TANKS | changes, model=model)


CASE = """
model.python = "{}"
states.h = 1
inputs.q = {{ initial = 0, min = -1, max = 1 }}
horizon = {{ step = 0.5, intervals = 4 }}
objectives = {{ level.integral = "h^2", pump.integral = "q^2" }}
"""
BUILDER = """
from pathlib import Path
import casadi as ca
Path(__file__).with_name("ran").touch()
def build():
    from tank_constants import LEAK
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    return ca.Function("f", [x, u], [u - LEAK * x])
def broken():
    return 1 / 0
def leaves():
    raise SystemExit(0)
"""


def python_case(folder, reference):
    (folder / "tank.py").write_text(BUILDER)
    (folder / "tank_constants.py").write_text("LEAK = 0.25")
    (folder / "typo.py").write_text("\ndef build(:")
    (folder / "case.toml").write_text(CASE.format(reference))
    return folder / "case.toml"


def test_a_case_runs_no_code_without_the_flag(tmp_path):
    command = [sys.executable, "-m", "motune", "front", python_case(tmp_path, "tank.py:build"), "--no-plots"]
    command += ["--points", "3", "--out", tmp_path / "out"]
    refused = subprocess.run(command, capture_output=True, text=True)
    assert (refused.returncode, "--allow-python" in refused.stderr) == (2, True)
    assert not (tmp_path / "ran").exists()
    assert subprocess.run([*command, "--allow-python"], capture_output=True).returncode == 0
    assert at_start(motune.load(tmp_path / "case.toml", allow_python=True)) == [-0.25]


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ("tank.py:broken", r"tank.py, line 10: .*ZeroDivisionError"),
        ("tank.py:leaves", "SystemExit"),
        ("typo.py:build", r"typo.py, line 2: .*SyntaxError"),
        ("tank.py:biuld", "Did you mean 'build'"),
        ("tank.py", "model.py:build"),
        ("absent.py:build", "there is no file"),
    ],
)
def test_a_faulty_builder_is_bad_input(tmp_path, reference, message):
    with pytest.raises(motune.InputError, match=message):
        motune.load(python_case(tmp_path, reference), allow_python=True)


def test_the_manual_examples_run_and_agree():
    scope = {}
    for block in re.findall(
        r"```python\n(.*?)```", (Path(__file__).parents[2] / "docs/existing-models.md").read_text("utf-8"), re.S
    ):
        exec(block, scope)
    assert table(scope["from_do_mpc"]) == pytest.approx(table(scope["from_casadi"]), rel=1e-6, abs=1e-9)
