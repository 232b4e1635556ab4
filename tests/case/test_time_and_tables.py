"""`t`, `mod` and tables, against NumPy and SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import PchipInterpolator, RegularGridInterpolator

import motune
from motune.model.symbolic import numeric_value
from tests.small_cases import LAG, changed, run, toml

VALVE = {"x": [0, 1, 2, 4], "y": [0, 1.5, 2, 2.1]}
MAP = {"x": [0, 1, 3], "y": [-1, 0, 1, 2], "z": [[0, 0, 5, 5], [0, 1, 5, 9], [4, 1, 0, 9]]}


def looked_up(table, *points):
    call = "f(x, u)" if len(points) == 2 else "f(x)"
    model = motune.load(changed(LAG, tables={"f": table}, definitions={"y": call})).problem.model
    at = [model.starting_at(dict(zip("xu", each, strict=False))) for each in zip(*points, strict=True)]
    return np.array([each.initial_values()["y"] for each in at])


def test_a_table_is_linear_or_monotone_between_its_points_and_held_beyond():
    x = np.linspace(-1, 5, 25)
    assert looked_up(VALVE, x) == pytest.approx(np.interp(x, VALVE["x"], VALVE["y"]), abs=1e-12)
    cubic = PchipInterpolator(VALVE["x"], VALVE["y"])(np.clip(x, 0, 4))
    assert looked_up(VALVE | {"smooth": True}, x) == pytest.approx(cubic, abs=1e-12)


def test_a_table_over_two_arguments():
    x, u = np.random.default_rng(0).uniform([-0.5, -1.5], [3.5, 2.5], (60, 2)).T
    inside, z = np.clip([x, u], [[0], [-1]], [[3], [2]]), np.array(MAP["z"])
    assert looked_up(MAP, x, u) == pytest.approx(RegularGridInterpolator((MAP["x"], MAP["y"]), z)(inside.T), abs=1e-12)
    i, j = (np.clip(np.searchsorted(MAP[k], v) - 1, 0, len(MAP[k]) - 2) for k, v in zip("xy", inside, strict=True))
    corners, smooth = z[[i, i, i + 1, i + 1], [j, j + 1, j, j + 1]], looked_up(MAP | {"smooth": True}, x, u)
    assert (corners.min(axis=0) - 1e-12 <= smooth).all() and (smooth <= corners.max(axis=0) + 1e-12).all()
    assert looked_up(MAP | {"smooth": True}, [1, 3], [1, -1]) == pytest.approx([5, 4])


def test_a_table_from_a_file_may_fall_and_may_serve_a_parameter(tmp_path):
    (tmp_path / "valve.csv").write_text("Lift [%];Flow\n4;2,1\n2;2\n1;1,5\n0;0\n", encoding="utf-8")
    case = changed(LAG, tables={"f": {"file": "valve.csv", "x": "Lift", "y": "Flow"}}, parameters={"k": "f(d + 0.5)"})
    (tmp_path / "case.toml").write_text(toml(case), encoding="utf-8")
    assert numeric_value(motune.load(tmp_path / "case.toml").problem.model.parameters["k"], {"d": 1}) == 1.75


@pytest.mark.slow
def test_an_optimum_on_a_kink_is_found_and_is_true_of_the_exact_table():
    case = changed(LAG, tables={"f": VALVE}, derivatives={"x": "f(u) - x"}, setpoints={"x": 2.05})
    case["objectives"]["moves"] = {"integral": "u^2"}
    front = motune.front(case, methods="ennc", points=7)
    assert {each.status for each in front.points} == {"verified"}
    assert any(np.isclose(each.trajectory["u"], 1, atol=1e-2).sum() > 2 for each in front.points)
    for point in front.points:
        x, flows = 0, np.interp(point.trajectory["u"], VALVE["x"], VALVE["y"])
        for flow in flows[:-1]:
            x = flow + (x - flow) * np.exp(-0.25)
        assert point.trajectory["x"][-1] == pytest.approx(x, abs=2e-3)
    assert run(case)[0].failed_steps == 0


@pytest.mark.parametrize("kind", ["nmpc", "linear"])
def test_the_controller_knows_the_time(kind):
    wave = {"miss": "x - sin(t)", "load": "if_else(mod(t, 4) < 2, 1, 0) * 0.5 + if_else(t < 1.1, 0, 0.2)"}
    case = changed(LAG, definitions=wave, derivatives={"x": "u - x + load"}, setpoints={"x": None, "miss": 0})
    case = changed(case, objectives={"error": {"track": "miss"}}, controller={"weights": [1, 1e-4], "kind": kind})
    found, columns = run(case, {"duration": 12})
    assert found.verdict == "settled" and np.abs(columns["miss"][4:]).max() < 0.02
    assert not any("(" in name for name in columns)

    def rate(t, x):
        return columns["u"][int(t / 0.25)] - x + 0.5 * (t % 4 < 2) + 0.2 * (t >= 1.1)

    true = solve_ivp(rate, (0, 12), [0.0], t_eval=columns["time"], rtol=1e-9, atol=1e-10, max_step=0.1).y[0]
    assert columns["x"] == pytest.approx(true, abs=1e-5)


def test_a_tariff_on_the_front_and_a_case_with_its_own_names():
    battery = {
        "states": {"charge": {"initial": 0, "min": 0, "max": 1}},
        "inputs": {"power": {"initial": 0, "min": -1, "max": 1}},
        "horizon": {"step": 1, "intervals": 4},
        "objectives": {"bill": {"integral": "(1 + 2 * mod(floor(t), 2)) * power"}, "wear": {"integral": "power^2"}},
    }
    for dynamics in ({"updates": {"charge": "charge + power"}}, {"derivatives": {"charge": "power"}}):
        assert motune.front(battery | dynamics, methods="ennc", points=3).utopia[0] == pytest.approx(-4, abs=1e-3)
    own = changed(LAG, parameters={"t": 2, "mod": 3, "delay": 4}, derivatives={"x": "t * mod * delay * u / 24 - x"})
    assert run(own)[1]["x"] == pytest.approx(run(LAG)[1]["x"], abs=1e-6)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"tables": {"f": {"x": [0, 2, 1], "y": [1, 2, 3]}}}, r"tables.f.x: must rise, but 1 follows 2 \(entry 3\)"),
        ({"tables": {"f": {"x": [0, 1], "y": [1, 2, 3]}}}, "tables.f.y: does not fit. Give 2 values"),
        ({"tables": {"f": MAP | {"z": [[1, 2, 3]] * 3}}}, "3 rows, one for each x, of 4 values"),
        ({"tables": {"sin": VALVE}}, "no function's"),
        ({"tables": {"f": VALVE}, "definitions": {"y": "f(x, u)"}}, "f takes 1 argument"),
        ({"tables": {"f": VALVE}, "definitions": {"y": "f(y)"}}, "in terms of itself"),
        ({"parameters": {"k": "1 + t"}}, "uses 't', which is not a parameter"),
        ({"inputs": {"u": {"max": "t"}}}, "changes with time"),
        ({"derivatives": {"x": "delay(u, -1) - x"}}, "derivatives.x: the dead time .* is -1. Make it 0 or more"),
        ({"derivatives": {"x": "delay(u, x) - x"}}, "must be a number or an expression of parameters"),
    ],
)
def test_mistakes(changes, words):
    with pytest.raises(motune.InputError, match=words):
        motune.load(changed(LAG, **changes))
