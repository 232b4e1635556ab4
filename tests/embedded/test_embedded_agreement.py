"""The C controller against the built-in one, whose solvers it does not share."""

import json
import re
import tomllib

import numpy as np
import pytest
from typer.testing import CliRunner

import motune
from motune.case.shipped import shipped_cases
from motune.cli.app import app
from tests.embedded.loops import LIMITED, LOOPS, TANKS
from tests.small_cases import changed, toml

QUICK = ("linear, kalman",)


@pytest.mark.parametrize(
    "name", [each if each in QUICK else pytest.param(each, marks=pytest.mark.slow) for each in LOOPS]
)
def test_it_gives_the_inputs_of_the_built_in_controller(name):
    result = motune.validate(LOOPS[name], exported="embedded", jobs=1)
    assert not result.failed and result.exported.largest_input_difference <= 0.005
    for each in result.exported.runs:
        assert each.inputs_move and np.abs(each.objectives).sum() <= 0.005 * np.abs(each.built_in).sum()
    if name == "nmpc, ekf":  # the limits must matter
        columns = result.trajectory(result.runs[-1])
        assert (columns["q"] + columns["w"]).max() == pytest.approx(1.2, abs=1e-5)
        assert columns["h2"].max() == pytest.approx(1.2, abs=0.03)
    if name == "supervisor":
        assert result.runs[0].events


@pytest.mark.slow
def test_an_input_that_the_open_loop_leaves_idle_keeps_its_scale():
    proof = motune.validate("battery", weights=[1, 0.01], exported="embedded", jobs=1).exported
    assert proof.same and proof.runs[0].inputs_move


@pytest.mark.slow
def test_of_two_targets_that_meet_the_set_point_it_takes_the_tested_one():
    case = tomllib.loads(shipped_cases()["cstr_yield"].read_text(encoding="utf-8"))
    case = changed(case, horizon={"intervals": 10}, scenarios={"input-model": None, "output-model": None})
    case["scenarios"]["start"] = {"duration": 0.5}
    assert motune.validate(case, exported="embedded", jobs=1).exported.same
    usual, compiled = (motune.validate(case, compile=each, jobs=1).runs[0] for each in (False, True))
    assert compiled.compiled and compiled.objectives == pytest.approx(usual.objectives, rel=0.005)


def test_a_tampered_weight_is_caught(tmp_path):
    (tmp_path / "case.toml").write_text(toml(LIMITED))
    words = [str(tmp_path / "case.toml"), "--out", str(tmp_path), "--no-plots"]
    proof = ["validate", *words, "--exported", "embedded", "--jobs", "1"]
    assert re.search(r"works in [\d,]+ bytes", CliRunner().invoke(app, ["export", *words, "--to", "embedded"]).output)
    assert CliRunner().invoke(app, proof).exit_code == 0
    file = tmp_path / "mpc.c"
    file.write_text(re.sub(r"FIRST_WEIGHTS\[\] = \{0\.9", "FIRST_WEIGHTS[] = {0.6", file.read_text("utf-8")), "utf-8")
    done, stored = CliRunner().invoke(app, proof), json.loads((tmp_path / "validation.json").read_text("utf-8"))
    assert done.exit_code == 1 and "NOT the tested controller" in done.output
    assert stored["exported"]["largest_input_difference"] > 0.005


@pytest.mark.parametrize("target", ["embedded", "fmu"])
@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"estimator": {"kind": "mhe"}}, "'mhe'"),
        ({"controller": {"kind": "npl"}}, "'npl'"),
        ({"controller": {"starts": 2}}, "starts"),
    ],
)
def test_what_it_cannot_hold_is_refused_by_name(target, tables, words):
    with pytest.raises(motune.InputError, match=f"(?s){words}.*casadi"):
        motune.export(changed(TANKS, **tables), to=target)
