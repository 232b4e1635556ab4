"""Linear systems from files, python-control and SciPy, against those libraries' own simulations."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from scipy import io, signal, sparse

import motune
from motune.model.analysis import state_matrix
from tests.small_cases import changed, run, toml

A, B = np.array([[-1, 0.5, 0], [0, -0.4, 1], [0.2, -1, -0.6]]), np.array([[1, 0], [0, 0.5], [0.3, 1]])
C, D = np.array([[1, 0.2, 0], [0, 1, -0.5]]), np.array([[0, 0], [0.1, 0]])
MATRICES = {"A": A, "B": B, "C": C, "D": D}
CASE = {
    "model": {"outputs": ["level", "heat"]},
    "inputs": {"u": 0.0, "v": 0.0},
    "setpoints": {"level": 1.0, "heat": -0.5},
    "horizon": {"step": 0.5, "intervals": 10},
    "objectives": {"error": {"track": ["level", "heat"]}, "moves": {"moves": ["u", "v"]}},
    "controller": {"weights": [1, 1]},
}


def sampled(step=0.5):
    return signal.cont2discrete((A, B, C, D), step)


def simulated(*inputs):
    return signal.dlsim(sampled(), np.column_stack(inputs))[1].T


def saved(folder, arrays, name="plant.mat", **tables):
    io.savemat(folder / name, arrays) if name.endswith("mat") else np.savez(folder / name, **arrays)
    return changed(changed(CASE, model={"state_space": str(folder / name)}), **tables)


def systems():
    import control

    return {
        "control ss": control.ss(A, B, C, D),
        "control sampled ss": control.ss(A, B, C, D).sample(0.5),
        "control tf": control.tf(control.ss(A, B, C, D)),
        "control sampled tf": control.tf(control.ss(A, B, C, D).sample(0.5)),
        "scipy ss": signal.StateSpace(A, B, C, D),
        "scipy sampled ss": signal.StateSpace(*sampled()[:4], dt=True),
        "tuple": sampled(),
    }


@pytest.mark.slow
@pytest.mark.parametrize("number", range(7))
def test_a_system_of_either_library_responds_as_it_does_there(number):
    case = motune.load(CASE, model=list(systems().values())[number])
    found, columns = run(case)
    assert [columns["level"], columns["heat"]] == pytest.approx(simulated(columns["u"], columns["v"]), abs=1e-6)
    assert found.verdict == "settled" and not any("(" in name for name in columns)


@pytest.mark.parametrize(
    "system",
    [signal.lti([-2], [-1 + 1j, -1 - 1j, 0], 3), signal.lti([1, 2], [3, 1]), signal.dlti([1], [1, -0.5, 0, 0], dt=0.5)],
)
def test_one_output_needs_no_list_of_names(system):
    case = changed(CASE, model=None, inputs={"v": None}, setpoints={"heat": None})
    case["objectives"] = {"error": {"track": "level"}, "moves": {"moves": "u"}}
    columns = run(motune.load(case, model=system))[1]
    exact = signal.dlsim(system.to_ss() if system.dt else system.to_ss().to_discrete(0.5), columns["u"])[1]
    assert columns["level"] == pytest.approx(exact.ravel(), abs=1e-6) and abs(exact[-1] - 1) < 0.1


@pytest.mark.slow
def test_labels_count_and_not_their_order():
    import control

    system = control.ss(A, B, C, D, inputs=["v", "u"], outputs=["heat", "level"], states=["a", "b", "c"])
    columns = run(motune.load(changed(CASE, model=None, states={"b": {"initial": 0, "max": 9}}), model=system))[1]
    assert [columns["heat"], columns["level"]] == pytest.approx(simulated(columns["v"], columns["u"]), abs=1e-6)
    assert "b" in columns and "a" not in columns and "measured.b" not in columns
    with pytest.raises(motune.InputError, match="'w' stands where the model has 'v'"):
        motune.load(changed(CASE, inputs=None) | {"inputs": {"w": 0, "v": 0}}, model=system)


def test_definitions_give_it_a_wrong_gain_and_a_dead_time_and_the_loop_has_no_offset(tmp_path):
    definitions = {"flow": "k * delay(u, 1)", "heat": {"unit": "K"}}
    case = saved(tmp_path, MATRICES, model={"inputs": ["flow", "v"]}, parameters={"k": 1}, definitions=definitions)
    found, columns = run(case, {"plant": {"k": 1.2}, "duration": 30})
    exact = simulated(1.2 * np.append([0, 0], columns["u"][:-2]), columns["v"])
    assert [columns["level"], columns["heat"]] == pytest.approx(exact, abs=1e-6)
    assert found.verdict == "settled" and exact[:, -1] == pytest.approx([1, -0.5], abs=2e-3)


@pytest.mark.parametrize(
    ("name", "arrays", "discrete"),
    [
        ("plant.npz", MATRICES | {"dt": 0}, False),
        ("plant.npz", {"a": A, "b": B, "c": C, "d": 0, "dt": True}, True),
        ("plant.mat", {"A": sparse.csc_matrix(A), "B": B, "C": C, "D": [], "Ts": 0.5, "e": 2.7}, True),
        ("plant.mat", {"sys": MATRICES | {"Ts": 0, "InputDelay": [0, 0]}, "note": "from the test rig"}, False),
        ("plant.mat", {"Ad": A, "Bd": B, "C": C}, True),
        ("plant.mat", MATRICES | {"A": 2 * A, "E": 2 * np.eye(3), "Ts": 0}, False),
    ],
)
def test_files_as_people_save_them(tmp_path, name, arrays, discrete):
    case = motune.load(saved(tmp_path, arrays, name))
    assert state_matrix(case.problem.model) == pytest.approx(A) and case.problem.model.discrete == discrete
    assert not case.notices


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
def test_files_that_octave_writes(tmp_path):
    script = (
        f"s.A = {A.tolist()}; s.B = {B.tolist()}; s.C = {C.tolist()};".replace("], [", "; ")
        + "s.OutputName = {'heat'; 'level'}; s.Ts = 0; save -v7 plant.mat s; save text.mat s"
    )
    subprocess.run(["octave", "--norc", "--eval", script], cwd=tmp_path, check=True, capture_output=True)
    columns = run(CASE | {"model": {"state_space": str(tmp_path / "plant.mat")}})[1]
    assert columns["heat"] == pytest.approx(simulated(columns["u"], columns["v"])[0], abs=1e-6)
    with pytest.raises(motune.InputError, match="Octave's own. Save it so"):
        motune.load(CASE | {"model": {"state_space": str(tmp_path / "text.mat")}})


def test_what_had_to_be_assumed_is_said(tmp_path):
    notices = " ".join(motune.load(saved(tmp_path, MATRICES, model={"outputs": None})).notices)
    assert "taken as continuous" in notices and "taken to be level, heat, in the order of [setpoints]" in notices


@pytest.mark.parametrize("names", [("y1", "y2"), ("y_0", "y_1"), ("y[0]", "y[1]")])
def test_numbered_outputs_keep_their_rows(tmp_path, names):
    case = saved(tmp_path, MATRICES | {"x0": [1, 0, 0]}, model={"outputs": None}, setpoints=None)
    case["setpoints"], case["objectives"]["error"]["track"] = dict.fromkeys(names[::-1], 1), list(names)
    problem = motune.load(case).problem
    assert [problem.model.initial_values()[name] for name in problem.tracked] == [1, 0]


def test_without_c_the_states_are_the_outputs(tmp_path):
    states = {"level": 0, "heat": 0, "other": 0}
    model = motune.load(saved(tmp_path, {"A": A, "B": B}, model={"outputs": None}, states=states)).problem.model
    assert model.outputs == tuple(states) and model.shown == [*states, "u", "v"]


@pytest.mark.parametrize(
    ("arrays", "tables", "words"),
    [
        ({"A": A[:2]}, {}, "line 2, model.state_space: plant.mat: A is 2 × 3, but must be square"),
        ({"B": B[:2]}, {}, "B is 2 × 2, but needs 3 rows"),
        ({"C": C[:, :2]}, {}, "C is 2 × 2, but needs 3 columns"),
        ({"D": np.ones(2)}, {}, "D is 1 × 2, but must be 2 × 2"),
        ({"A": A * np.nan}, {}, "A is not a matrix of finite real numbers"),
        ({"B": B * 1j}, {}, "B is not a matrix of finite real numbers"),
        ({"E": np.ones((3, 3))}, {}, "must be 3 × 3 and regular"),
        ({"InputDelay": [0, 2]}, {}, "its inputdelay would be lost"),
        ({"Ad": A}, {}, "more than one system (A, Ad)"),
        ({"Ts": 0.2}, {}, "horizon.step: the model is sampled with a step of 0.2, not 0.5"),
        ({"Ts": 0.5}, {"model": {"sample_time": 0}}, "the model's own is 0.5"),
        ({}, {"inputs": {"w": 0}}, "inputs: the model has 2 inputs, but the case has 3 (u, v, w)"),
        ({}, {"states": {"x": 0}}, "states: the model has 3 states, but the case has 1"),
        ({}, {"model": {"outputs": ["level"]}}, "model.outputs: the model has 2 outputs"),
        ({}, {"model": {"inputs": ["u", "V"]}}, "Did you mean 'v'?"),
        ({}, {"definitions": {"heat": "u"}}, "definitions.heat: 'heat' is an output of the model too"),
        ({}, {"model": {"outputs": None}, "setpoints": {"heat": None}}, "which of the model's outputs is this?"),
        ({}, {"model": {"state_space": "case.toml"}}, "This is not a sound .mat or .npz file"),
        ({}, {"model": {"state_space": "gone.mat"}}, "gone.mat: There is no such file"),
        ({}, {"model": {"state_space": None}}, "model.outputs: is for a linear system"),
    ],
)
def test_a_mistake_has_its_line_and_its_fix(tmp_path, arrays, tables, words):
    case = saved(tmp_path, MATRICES | arrays)
    case = changed(case | {"model": {"state_space": "plant.mat"} | CASE["model"]}, **tables)
    (tmp_path / "case.toml").write_text(toml(case), encoding="utf-8")
    with pytest.raises(motune.InputError, match=re.escape(words)) as caught:
        motune.load(tmp_path / "case.toml")
    assert all(each.line and each.file.endswith("case.toml") for each in caught.value.mistakes)


def test_a_pickle_in_a_file_is_never_loaded(tmp_path):
    with pytest.raises(motune.InputError, match="an object that only its own program can read"):
        motune.load(saved(tmp_path, {"sys": MATRICES}, "plant.npz"))
