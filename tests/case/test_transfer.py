"""`[transfer]`, against SciPy's step responses."""

import re

import numpy as np
import pytest
from scipy import linalg, signal

import motune
from tests.small_cases import changed, run

BASE = {
    "parameters": {"K": 2.0, "tau": 3.0, "theta": 0.7, "d": 0.0},
    "inputs": {"u": {"initial": 0.0, "min": -5, "max": 5}},
    "transfer": {"y": {"u": "K * exp(-theta * s) / (tau * s + 1)"}},
    "setpoints": {"y": 1.0},
    "horizon": {"step": 0.5, "intervals": 20},
    "objectives": {"error": {"track": "y"}, "moves": {"moves": "u"}},
    "controller": {"weights": [1, 1]},
}


def response(times, inputs, top, bottom, late=0.0):
    """To inputs held from each of the times, as a sum of step responses."""
    a, b, c, d = signal.tf2ss(top, bottom)
    held = np.block([[a, b], [np.zeros((1, len(a) + 1))]])
    step = [(np.hstack([c, d]) @ linalg.expm(held * t)[:, -1]).item() if t > -1e-9 else 0 for t in times - late]
    return np.convolve(np.diff(inputs, prepend=0), step)[: len(times)]


def with_row(**row):
    return changed(changed(BASE, transfer=None), transfer={"y": row})


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("K * exp(-theta * s) / (tau * s + 1)", [([2], [3, 1], 0.7)]),
        ("(1 - 2*s) * e^(-s) / ((tau*s + 1)^2 * (s + 1))", [([-2, 1], [9, 15, 7, 1], 1)]),
        ("K * (s + 1) / (s * (tau*s + 1)) * exp(-s/4)", [([2, 2], [3, 1, 0], 0.25)]),
        ("(s^2 + s + K) / (tau*s^2 + 0.4*s + 1) * exp(-0.5*s)", [([1, 1, 2], [3, 0.4, 1], 0.5)]),
        ("(s + 2) / (s^3 + 2.8*s^2 + 1.4*s - 0.4)", [([1, 2], [1, 2.8, 1.4, -0.4], 0)]),
        ("1 / (s^2 - 1/tau^2) + exp(-s) * s^-1", [([1], [1, 0, -1 / 9], 0), ([1], [1, 0], 1)]),
        ("K * (1 + 1/(tau*s) + s/(s + 1))", [([12, 8, 2], [3, 3, 0], 0)]),
        ("1 / (d*s^2 + tau*s + 1)", [([1], [3, 1], 0)]),
        ("K * exp(-s)", [([2], [1], 1)]),
    ],
)
def test_the_sampled_response_is_exact(text, terms):
    columns = run(with_row(u=text), {"duration": 6})[1]
    exact = sum(response(columns["time"], columns["u"], *each) for each in terms)
    assert columns["y"] == pytest.approx(exact, abs=1e-7) and np.abs(exact).max() > 0.1
    assert not any("(" in name for name in columns)


def test_a_front_shows_only_the_users_names_and_counts_from_the_initial_values():
    case = changed(
        BASE, inputs={"u": {"initial": 2}}, transfer={"y": {"initial": 80, "unit": "K"}}, setpoints={"y": 81}
    )
    point = motune.front(case, methods="ennc", points=3).points[1]
    exact = 80 + response(np.array(point.time), np.array(point.trajectory["u"]) - 2, [2], [3, 1], 0.7)
    assert point.status == "verified" and set(point.trajectory) == {"u", "y"}
    assert point.trajectory["y"] == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(("plant", "bottom"), [({"K": 3, "tau": 2, "theta": 1.2}, [2, 1]), ({"tau": 0}, [1])])
def test_a_scenario_changes_the_plant(plant, bottom):
    case = with_row(u="K * exp(-theta * s) / ((tau * s + 1) * (s + 1))", d="exp(-0.8 * s) / (s + 1)")
    columns = run(case, {"plant": plant | {"d": 0.5}})[1]
    t, given = columns["time"], {"K": 2, "theta": 0.7} | plant
    exact = response(t, columns["u"], [given["K"]], np.convolve(bottom, [1, 1]), given["theta"])
    assert columns["y"] == pytest.approx(exact + response(t, 0.5 + 0 * t, [1], [1, 1], 0.8), abs=1e-7)


@pytest.mark.parametrize("kind", ["nmpc", "linear", "lqg"])
@pytest.mark.parametrize("bottom", ["(tau * s + 1)", "(tau * s * (s + 1))", "(2 * tau * s - 1)"])
def test_the_default_estimator_is_offset_free(bottom, kind):
    case = changed(with_row(u=f"K * exp(-theta * s) / {bottom}", d=f"1 / {bottom}"), controller={"kind": kind})
    found, columns = run(case, {"plant": {"K": 2.2, "d": {"at": 5, "to": 0.3}}, "duration": 40})
    assert found.verdict == "settled" and columns["y"][-1] == pytest.approx(1, abs=1e-3)
    assert [name for name in columns if name.startswith("measured")] == ["measured.y"]


@pytest.mark.parametrize("pole", ["s", "(tau * s - 1)", "(s^2 + 1)"])
def test_a_shared_pole_takes_one_state(pole):
    order = 2 if "^" in pole else 1
    rows = {"y": {"u": f"K / {pole}", "v": f"3 / ({pole} * (s + 1))"}, "w": {"u": f"1 / {pole}"}}
    both = changed(BASE, inputs={"v": 0.0}, transfer=rows)
    assert len(motune.load(both).problem.model.states) == 2 * order + 1
    column = changed(BASE, transfer={"y": {"u": f"K / {pole}"}, "w": {"u": f"(s + 3) / ({pole} * (2 * s + 1))"}})
    assert len(motune.load(column).problem.model.states) == order + 1
    column = changed(column, controller={"terminal": "riccati"}, measurements={"y": 1e-6, "w": 1e-6})
    found, columns = run(column, {"plant": {"K": 2.1}, "duration": 40})
    bottom = np.convolve({"s": [1, 0], "(tau * s - 1)": [3, -1]}.get(pole, [1, 0, 1]), [2, 1])
    assert columns["w"][:30] == pytest.approx(response(columns["time"], columns["u"], [1, 3], bottom)[:30], abs=1e-6)
    assert found.verdict == "settled" and columns["y"][-1] == pytest.approx(1, abs=1e-3)


def test_in_z_it_is_the_difference_equation():
    columns = run(with_row(u="(0.3 * z + 0.1) * z^-4 / ((z - 1) * (z - 1 / tau))"))[1]
    exact = signal.lfilter([0, 0, 0, 0, 0, 0.3, 0.1], np.poly([1, 1 / 3]), columns["u"])
    assert columns["y"] == pytest.approx(exact, abs=1e-9) and exact[-1] == pytest.approx(1, abs=0.01)


def test_a_response_may_follow_a_definition():
    case = changed(with_row(flow="exp(-0.3 * s) / (s + 1)"), definitions={"flow": "exp(u / 2)"})
    columns = run(case)[1]
    exact = response(columns["time"], np.exp(columns["u"] / 2) - 1, [1], [1, 1], 0.3)
    assert columns["y"] == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"u": "(s + 1)^2 / (s + 2)"}, "improper: the numerator has degree 2, the denominator 1. Add a lag"),
        ({"u": "exp(2 * s) / (s + 1)"}, "the dead time is -2"),
        ({"u": "1 / (s + exp(-s))"}, "a dead time is added to something in a denominator"),
        ({"u": "1 / sqrt(s)"}, "sqrt(s) is no transfer function"),
        ({"u": "1 / (s - s)"}, "which is zero"),
        ({"u": "1 / (d * s)"}, "which is zero"),
        ({"u": "u / (s + 1)"}, "'u' changes with time"),
        ({"u": "k / (s + 1)"}, "Did you mean 'K'?"),
        ({"u": "1 / (5s + 1)"}, "write 5 * s"),
        ({"U": "1 / (s + 1)"}, "Did you mean 'u'?"),
        ({"u": "1 / (s + 1)", "max": 3}, "belongs under [constraints]"),
        ({"u": "1 / (s + 1)", "d": "1 / z"}, "the rest of the model is in continuous time"),
        ({}, "has no response"),
    ],
)
def test_a_mistake_is_named_once(row, message):
    with pytest.raises(motune.InputError, match=re.escape(message)) as caught:
        motune.load(with_row(**row))
    assert [each.key[:10] for each in caught.value.mistakes] == ["transfer.y"]
