"""By default a command's output fits one screen, and ends with its answer and the next command."""

import json
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from motune.cli.app import app
from motune.results.margins import Margin, margin_lines
from tests.small_cases import LAG, changed, toml

SCENARIOS = {f"gain-{k}": {"duration": 3, "plant": {"k": k}} for k in (1, 2, 3)}


@pytest.fixture
def lines(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("case.toml").write_text(toml(changed(LAG, scenarios=SCENARIOS)))

    def shown(verb, options=""):
        done = CliRunner().invoke(app, [verb, "case.toml", "--no-plots", *shlex.split(options)])
        assert done.exit_code == 0, done.output
        return done.output.splitlines()

    return shown


def test_a_front_shows_its_anchors_and_knee_and_everything_on_request(lines):
    brief, whole = lines("front", "--points 13"), lines("front", "--points 13 --full")
    front = json.loads(Path("reports/case/front.json").read_text())
    rows = [[line.split()[0] for line in each if " verified" in line and "-" in line[:5]] for each in (brief, whole)]
    assert len(brief) <= 24 and {"ennc-00", front["knee"], "ennc-12"} < set(rows[0])
    assert rows[1] == [point["id"] for points in front["fronts"].values() for point in points]
    assert brief[-2].startswith(f"The knee is {front['knee']}") and brief[-1] == "Next: motune pick case.toml --knee"


@pytest.mark.slow
def test_many_runs_take_a_row_for_each_candidate_and_point_to_tune(lines):
    lines("front", "--points 12 --method ennc")
    brief, whole = lines("validate", "--all --jobs 1"), lines("validate", "--all --jobs 1 --full")
    assert len(brief) <= 24 < len(whole) and brief[-1] == "Next: motune tune case.toml"
    assert any(line.startswith("In gain-3, ennc-00") and "oscillating" in line for line in brief)
    assert brief[-2] == "Settled in every scenario: none."


@pytest.mark.parametrize(("verb", "options"), [("pick", "--knee"), ("locate", "--weights 1,1")])
def test_a_missing_front_is_computed(lines, verb, options):
    Path("case.toml").write_text(toml(changed(LAG, front={"methods": ["ennc"], "points": 5})))
    assert "front.json" in "".join(lines(verb, options)) and Path("reports/case/front.json").exists()


def test_validate_ends_with_the_margins(lines):
    shown = lines("validate", "--margins --jobs 1 --scenario gain-1")
    stored = json.loads(Path("reports/case/validation.json").read_text())["runs"][0]["margins"]
    assert list(stored) == ["u"] and list(stored["u"]) == ["gain", "delay"]
    assert shown[-3].startswith(f"Margins of u in gain-1: gain factor up to {int(stored['u']['gain'][1])}")
    assert any("gain factor" in line for line in lines("validate", "--margins --jobs 1 --scenario gain-1 --full")[:-4])


def test_the_proof_of_an_export_shows_the_same_margins(lines):
    options = "--margins --jobs 1 --scenario gain-1"
    usual, proof = (lines("validate", options + each) for each in ("", " --exported casadi"))
    assert usual[-3].startswith("Margins of u") and usual[-3] in proof


def test_margins_in_words_are_the_narrowest_rounded_inwards_and_hide_no_reason():
    first, second = Margin(gain=(0.4441, 9), delay=None), Margin(gain=(None, 2.999), delay=1)
    assert margin_lines([("a", {"u": first, "v": "v is stuck"}), ("b", {"u": second}), ("c", "it swings")]) == [
        "No margins in c: it swings.",
        "Margins of u in a, b: gain factor 0.445 to 2.99, extra delay 1 step.",
        "No margins of v in a: v is stuck.",
    ]
