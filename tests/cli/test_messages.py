"""Messages that name the right thing, once."""

from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import motune
from motune.cli.app import app
from motune.report.scenario_view import scenario_view
from tests.small_cases import LAG, changed, toml


def test_check_names_the_state_that_moves():
    findings = motune.check(Path(__file__).parents[1] / "faults" / "swing_up.toml").findings
    assert any(f"rate changes by {9.81 * np.sin(3) / 0.8:+.3g} " in each.text for each in findings)


@pytest.mark.parametrize(
    ("table", "written"),
    [
        ("parameters", "constants"),
        ("states", "variable"),
        ("inputs", "controls"),
        ("derivatives", "equations"),
        ("setpoints", "targets"),
        ("horizon", "time"),
        ("objectives", "goals"),
    ],
)
def test_one_unknown_table_gives_one_error(table, written):
    case = {written if key == table else key: value for key, value in LAG.items()}
    with pytest.raises(motune.InputError) as raised:
        motune.load(changed(case, scenarios={"s": {"plant": {"k": 2}, "setpoints": {"x": 2}}}))
    assert [each.key for each in raised.value.mistakes] == [written]


def test_an_unknown_table_hides_no_mistake_of_another_kind():
    with pytest.raises(motune.InputError) as raised:
        motune.load(changed(LAG, notes={"by": "me"}, derivatives={"x": "u - y"}))
    assert [each.key for each in raised.value.mistakes] == ["notes", "derivatives.x"]


@pytest.mark.parametrize(("gain", "following"), [(1, "export"), (0.5, "tune")])
def test_export_is_offered_only_after_a_run_that_settled(tmp_path, gain, following):
    (tmp_path / "case.toml").write_text(toml(changed(LAG, scenarios={"s": {"plant": {"k": gain}}})))
    words = ["validate", str(tmp_path / "case.toml"), "--jobs", "1", "--out", str(tmp_path)]
    assert f"Next: motune {following}" in CliRunner().invoke(app, words).output


def test_given_weights_say_which_picked_settings_they_leave_behind(tmp_path):
    picked = motune.pick(LAG, utopia=True, front=motune.front(LAG, points=3))
    picked = picked.model_copy(update={"point": "search-01", "settings": {"controller.intervals": 5}})
    (tmp_path / "tuning.json").write_text(picked.model_dump_json())
    given, own = (motune.export(LAG, to="json", weights=each, out=tmp_path) for each in ("1,1", None))
    assert "search-01: controller.intervals = 5" in given.notices[-1]
    assert not any("leaves behind" in each for each in own.notices)


def test_an_estimate_includes_its_output_disturbance():
    case = changed(LAG, estimator={"kind": "dmc"}, scenarios={"s": {"plant": {"d": 0.5}}})
    result = motune.validate(case, jobs=1)
    assert result.trajectory(result.runs[0])["estimate.x.disturbance"][-1] == pytest.approx(0.5, abs=0.01)
    assert result.runs[0].metrics["estimation_error.x"] < 1e-9  # dmc takes the reading as exact
    curves = {each.role: each.values for each in scenario_view(result, "s", 100).panels[0].curves}
    assert curves["estimate"] == pytest.approx(curves["run"])
