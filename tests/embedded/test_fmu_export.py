"""The FMU, through FMPy alone."""

import subprocess
import zipfile

import numpy as np
import pytest

import motune
from tests.embedded.loops import LIMITED, LOOPS
from tests.small_cases import run

fmpy = pytest.importorskip("fmpy")


def problems(file):
    from fmpy.validation import validate_fmu

    return validate_fmu(str(file))


def closed_loop(folder, parts=1):
    """Against the exact solution of dx/dt = u + d - x. Returns the input of each sample."""
    from fmpy.fmi2 import FMU2Slave

    description = fmpy.read_model_description(str(folder))
    at = {each.name: each.valueReference for each in description.modelVariables}
    unit = FMU2Slave(guid=description.guid, unzipDirectory=str(folder), modelIdentifier="controller")
    unit.instantiate(), unit.setupExperiment(startTime=0), unit.enterInitializationMode(), unit.exitInitializationMode()
    x, step, inputs = 0.0, 0.25 / parts, []
    for k in range(16 * parts):
        d = 0.5 * (k >= 8 * parts)
        unit.setReal([at["x"], at["d"]], [x, d])
        saved = unit.getFMUstate()
        unit.doStep(k * step, step), unit.setFMUstate(saved), unit.freeFMUstate(saved), unit.doStep(k * step, step)
        assert unit.getInteger([at["mpc.status"]]) == [0]
        inputs += unit.getReal([at["u"]])
        x += (1 - np.exp(-step)) * (inputs[-1] + d - x)
    with pytest.raises(Exception, match="fmi2DoStep"):
        unit.doStep(4, 0.5)  # over a sample
    unit.freeInstance()
    return inputs[::parts]


def test_fmpy_validates_it_and_runs_it_in_closed_loop(tmp_path):
    motune.export(LIMITED, to="fmu", out=tmp_path)
    assert problems(tmp_path / "controller.fmu") == []
    fmpy.extract(str(tmp_path / "controller.fmu"), str(tmp_path / "unit"))
    for parts in (1, 4):
        assert closed_loop(tmp_path / "unit", parts) == pytest.approx(run(LIMITED)[1]["u"][:16], abs=1e-4)


@pytest.mark.slow
def test_without_a_compiler_it_has_sources_that_build_elsewhere(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    assert any("no library" in each for each in motune.export(LIMITED, to="fmu", out=tmp_path).notices)
    result = motune.validate(LIMITED, exported="fmu", out=tmp_path, jobs=1, plots=False)
    assert result.failed and "no library" in result.exported.runs[0].trouble
    with zipfile.ZipFile(tmp_path / "controller.fmu") as archive:
        archive.extractall(tmp_path / "unit")
    (binaries := tmp_path / "unit" / "binaries" / fmpy.platform).mkdir(parents=True)
    build = ["gcc", "-std=c99", "-shared", "-fPIC", "sources/fmu.c", "-o", binaries / "controller.so", "-lm"]
    subprocess.run(build, cwd=tmp_path / "unit", check=True)
    assert closed_loop(tmp_path / "unit") == pytest.approx(run(LIMITED)[1]["u"][:16], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["linear, kalman", "supervisor"])
def test_it_is_the_tested_controller(name, tmp_path):
    result = motune.validate(LOOPS[name], exported="fmu", out=tmp_path, jobs=1, plots=False)
    assert result.exported.same and problems(tmp_path / "controller.fmu") == []
