"""A Python function or a compiled FMU as the plant, against the same plant written as equations."""

import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import psutil
import pytest

import motune
from tests.small_cases import LAG, changed, run, toml

CASE = changed(LAG, estimator={"input_disturbances": {"u": 0.1}}, scenarios={"test": {"duration": 6}})
TANK = """
from math import exp

def step(u, x, dt, t, d, k=1.25, calls=0):
    print("a simulator may talk")
    rest = k * u + d
    {fault}
    return {{"x": rest + (x - rest) * exp(-dt), "flow": 2 * u, "calls": calls + 1}}
"""
VARIABLES = [
    ("time", 'causality="independent"', ""),
    ("tank.x", 'causality="output" initial="exact"', 'start="0"'),
    ("der(x)", "", 'derivative="{x}"'),
    ("u", 'causality="input"', 'start="0"'),
    ("d", 'causality="input"', 'start="0"'),
    ("k", 'causality="parameter" variability="fixed"', 'start="1.25"'),
    ("flow", 'causality="output"', ""),
    *((name, 'causality="parameter" variability="fixed"', 'start="0"') for name in ("fault", "at")),
]


def with_function(folder, source=None, case=CASE, fault="", **plant):
    (folder / "tank.py").write_text(source or TANK.format(fault=fault), encoding="utf-8")
    (folder / "case.toml").write_text(toml(case | {"plant": {"python": "tank.py:step"} | plant}), encoding="utf-8")
    return motune.load(folder / "case.toml", allow_code=True)


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    """The standard's other functions are weak symbols that report an error."""
    import fmpy

    built = tmp_path_factory.mktemp("fmu") / "tank.so"
    headers = "".join(each.read_text() for each in Path(fmpy.__file__).parent.glob("c-code/fmi[23]Functions.h"))
    others = (f"__attribute__((weak)) int {name}() {{ return 3; }}" for name in re.findall(r"TYPE +(fmi\w+);", headers))
    built.with_suffix(".c").write_text("\n".join(others))
    sources = built.with_suffix(".c"), Path(__file__).parent / "tank_fmu.c"
    subprocess.run(["gcc", "-shared", "-fPIC", "-o", built, *sources, "-lm"], check=True)
    return built


def with_fmu(folder, library, version=2, kind="CoSimulation", case=CASE, clock="", **plant):
    import fmpy

    second = '<ScalarVariable name="{}" valueReference="{}" {}><Real {}/></ScalarVariable>'
    form = second if version == 2 else '<Float64 name="{}" valueReference="{}" {} {}/>'
    rows = [form.format(name, i, role, more if i else clock) for i, (name, role, more) in enumerate(VARIABLES)]
    rate = '<Derivatives><Unknown index="3"/></Derivatives>', '<ContinuousStateDerivative valueReference="2"/>'
    text = (
        f'<fmiModelDescription fmiVersion="{version}.0" modelName="tank" guid="1" instantiationToken="1">'
        f'<{kind} modelIdentifier="tank"/><ModelVariables>{"".join(rows).format(x=4 - version)}</ModelVariables>'
        f"<ModelStructure>{rate[version - 2]}</ModelStructure></fmiModelDescription>"
    )
    with zipfile.ZipFile(folder / "tank.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", text)
        platform = fmpy.platform if version == 2 else fmpy.platform_tuple
        archive.write(library, f"binaries/{platform}/tank{fmpy.sharedLibraryExtension}")
    table = {"fmu": str(folder / "tank.fmu"), "names": {"x": "tank.x"}} | plant
    return motune.load(case | {"plant": table}, allow_code=True)


def assert_as_the_equations(simulated, case, within=1e-7):
    (found, columns), (true, exact) = run(simulated), run(changed(case, scenarios={"test": {"plant": {"k": 1.25}}}))
    for name in (name for name in ("x", "u", "flow") if name in exact):
        assert columns[name] == pytest.approx(exact[name], abs=within)
    assert found.verdict == true.verdict
    return found, true


UPSET = changed(
    CASE,
    definitions={"flow": "2 * u"},
    constraints={"low": "x <= 0.98"},
    objectives={"moves": {"integral": "flow^2 / 100"}},
    scenarios={"test": {"plant": {"d": {"at": 3, "to": 0.4}}, "initial": {"x": 0.2}}},
)


def test_a_function_is_the_plant_and_substeps_refine_what_lies_between_samples(tmp_path):
    misses = []
    for substeps in (1, 4):
        found, true = assert_as_the_equations(with_function(tmp_path, case=UPSET, substeps=substeps), UPSET)
        misses.append(abs(found.objectives[0] / true.objectives[0] - 1))
        assert found.objectives[1] == pytest.approx(true.objectives[1], rel=1e-6)
        assert found.metrics["violation.low"] == pytest.approx(true.metrics["violation.low"], rel=1e-6)
    assert misses[0] < 0.05 and misses[1] < misses[0] / 12


def test_in_discrete_time_its_figures_are_exact(tmp_path):
    pole = float(np.exp(-0.25))
    case = changed(UPSET, derivatives=None, updates={"x": f"{pole} * x + {1 - pole} * (k * u + d)"})
    found, true = assert_as_the_equations(with_function(tmp_path, case=case), case)
    assert found.objectives == pytest.approx(true.objectives, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["CoSimulation", "ModelExchange"])
@pytest.mark.parametrize("version", [2, 3])
def test_an_fmu_is_the_plant(tmp_path, library, version, kind):
    found, true = assert_as_the_equations(with_fmu(tmp_path, library, version, kind, UPSET, substeps=8), UPSET, 1e-5)
    assert found.objectives == pytest.approx(true.objectives, rel=1e-3)


@pytest.mark.slow
def test_an_fmu_keeps_its_own_unit_of_time(tmp_path, library):
    case = changed(CASE, time_unit="min", horizon={"step": 0.25 / 60}, derivatives={"x": "60 * (k * u + d - x)"})
    case["scenarios"]["test"]["duration"], case["controller"]["weights"] = 0.1, [60, 0.1]
    assert_as_the_equations(with_fmu(tmp_path, library, case=case, clock='unit="s"'), case)
    assert "taken to count in min" in " ".join(
        f.text for f in motune.check(with_fmu(tmp_path, library, case=case)).findings
    )


@pytest.mark.slow
def test_an_fmu_that_fails_ends_only_that_run(tmp_path, library):
    faults = {f"fault{i}": {"duration": 3, "plant": {"fault": i}} for i in range(5)}
    case = changed(CASE, parameters={"fault": 0, "at": 0}, scenarios=None) | {"scenarios": faults}
    for each in faults.values():
        each["plant"]["at"] = 1
    runs = motune.validate(with_fmu(tmp_path, library, case=case, timeout=2), jobs=1).runs
    assert [each.steps for each in runs] == [12, 4, 4, 4, 4] and runs[0].objectives
    for each, words in zip(runs[1:], ["the tank is dry", "gave NaN for x", "exit code 7", "within 2 s"], strict=True):
        assert each.findings[0].startswith("solver failed: the run stopped at time 1:") and words in each.findings[0]
    with pytest.raises(motune.InputError, match="plant.k: .* cannot change k during a run"):
        run(with_fmu(tmp_path, library, case=changed(CASE, scenarios={"test": {"plant": {"k": {"at": 1, "to": 2}}}})))


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("1 / 0", "raised ZeroDivisionError: division by zero (line 7)"),
        ("raise SystemExit", "raised SystemExit"),
        ("x = float('nan')", "gave NaN for x"),
        ("return {'x': 'full'}", "returned 'full' for x"),
        ("return x", "Return a dict by name"),
        ("return {}", "returns x in some steps only"),
        ("__import__('time').sleep(100)", "gave no answer within 1 s"),
    ],
)
def test_a_function_that_fails_ends_only_that_run(tmp_path, fault, words):
    case = changed(CASE, scenarios={"test": {"duration": 1}, "bad": {"plant": {"d": 1}}})
    before = psutil.Process().children()
    result = motune.validate(with_function(tmp_path, None, case, f"if d and calls == 2: {fault}", timeout=1), jobs=1)
    sound, bad = result.runs
    assert sound.objectives and bad.objectives is None and result.failed and len(result.trajectory(bad)["x"]) == 3
    assert "the run stopped at time 0.5: the simulator tank.py:step " in bad.findings[0] and words in bad.findings[0]
    assert set(psutil.Process().children()) <= set(before)


def test_it_has_states_of_its_own_and_the_models_are_not_shown_as_its(tmp_path):
    source = "def step(u, dt, slow=0.0):\n    slow += dt * (u - slow)\n    return {'slow': slow, 'y': 1.5 * slow}"
    case = changed(CASE, states={"x": {"max": 9}}, definitions={"y": "2 * x"}, measurements={"y": 0}, setpoints=None)
    case = changed(case, setpoints={"y": 1}, objectives={"error": {"track": "y"}}, scenarios={"test": {"duration": 15}})
    result = motune.validate(with_function(tmp_path, source, case), out=tmp_path, jobs=1, margins=True, plots=False)
    columns, found = result.trajectory(result.runs[0]), result.runs[0]
    assert found.verdict == "settled" and columns["u"][-1] == pytest.approx(1 / 1.5, abs=1e-3)
    assert "x" not in columns and "estimation_error.x" not in found.metrics and "cannot be linearised" in found.margins
    assert "the bounds of x are not judged" in " ".join(result.notices)
    record = motune.excite(with_function(tmp_path, source, case), samples=5)
    assert record["y"][1] == pytest.approx(1.5 * 0.25 * record["u"][0])


def test_saved_runs_are_reused_until_a_file_behind_the_simulator_changes(tmp_path):
    source = "from parts.law import moved\ndef step(x, u): return {'x': moved(x, u) * float(open('gain.txt').read())}"
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/law.py").write_text("def moved(x, u): return 0.8 * x + 0.2 * u")
    (tmp_path / "gain.txt").write_text("1")
    case = with_function(tmp_path, source, changed(CASE, scenarios={"test": {"duration": 1}}))

    def validated():
        return motune.validate(case, out=tmp_path / "out", jobs=1, plots=False)

    seen = [validated().runs[0].objectives]
    assert validated().resumed
    for name, old, new in ("tank.py", "u) *", "u / 2) *"), ("parts/law.py", "0.2", "0.25"), ("gain.txt", "1", "0.9"):
        (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
        assert (result := validated()).runs[0].objectives not in seen and not result.resumed
        seen.append(result.runs[0].objectives)


def test_without_permission_nothing_runs(tmp_path):
    with_function(tmp_path, "open('ran', 'w').close()\n" + TANK.format(fault=""))
    case = tmp_path / "case.toml"
    for verb in (motune.validate, motune.tune, motune.search, motune.excite):
        with pytest.raises(motune.InputError, match=r"case.toml, line \d+, plant.python: .* pass --allow-code"):
            verb(case)
    assert "was not tried" in " ".join(each.text for each in motune.check(case).findings)
    assert motune.front(case, methods="ennc", points=3).points and not (tmp_path / "ran").exists()


@pytest.mark.slow
@pytest.mark.parametrize("flag", ["--allow-code", "--allow-python"])
def test_from_the_command_line_with_workers(tmp_path, flag):
    with_function(tmp_path, case=changed(CASE, scenarios={"test": {"duration": 1}, "other": {"duration": 2}}))
    command = [sys.executable, "-m", "motune", "validate", "case.toml", "--jobs", "2", "--no-plots", flag]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "") and "the plant is tank.py:step" in done.stdout
    assert "may talk" not in done.stdout


@pytest.mark.parametrize(
    ("source", "scenario", "words"),
    [
        ("def step(u, x): return {'X': x}", {}, "gives no 'x', which is measured"),
        ("def step(x): return {'x': x}", {}, "takes no 'u', which would then have no effect"),
        ("def step(U, x): return {'x': x}", {}, "takes 'U', which the case lacks"),
        ("def step(u, x): return {'x': x}", {"plant": {"k": 2}}, "scenarios.test.plant.k: tank.py:step takes no 'k'"),
        ("def step(u): return {'x': u}", {"initial": {"x": 2}}, "takes no start for x"),
        ("def step(u): return {'x': u}", {"process_noise": {"x": 1}}, "keeps its own states"),
        ("def stop(u): pass", {}, "has no function 'step'. Did you mean 'stop'?"),
        ("\nimport missing", {}, "ModuleNotFoundError: No module named 'missing' (line 2)"),
    ],
)
def test_a_simulator_that_does_not_fit_is_refused_before_any_run(tmp_path, source, scenario, words):
    with pytest.raises(motune.InputError, match=r"case.toml, line \d+, .*" + re.escape(words)):
        run(with_function(tmp_path, source, changed(CASE, scenarios={"test": scenario})))
