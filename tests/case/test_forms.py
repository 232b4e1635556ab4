"""The same case, saved and typed in other ways."""

import json
import tomllib
from pathlib import Path

import jsonschema
import pytest

import motune
from motune.case.shipped import shipped_cases
from tests.small_cases import LAG, changed

FILE = shipped_cases()["van_de_vusse"]
TEXT = FILE.read_text(encoding="utf-8")
CLEAN = motune.load(FILE)


def loaded(tmp_path, content):
    (tmp_path / "case.toml").write_bytes(content)
    return motune.load(tmp_path / "case.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, end):
    assert loaded(tmp_path, TEXT.replace("\n", end).encode(encoding)).problem == CLEAN.problem


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("-", "−"),
        (" * ", " × "),
        (" * ", "·"),
        (" * ", " .* "),
        ("Ca^2", "Ca²"),
        ("Ca^2", "Ca.^2"),
        ("1.287e12", "1.287E+12"),
        ("1.287e12", "1.287×10¹²"),
        ("1.287e12", "1.287*10^12"),
        ("= 0.215", "= .215"),
        ("Vr = 10 ", "Vr = 10.; "),
        (" = ", "\u00a0=\u00a0"),
        ('"Cb"', "“Cb”"),
        ("(rho * Cp)", "(ρ * Cp)"),
        ("intervals = 50", "intervals = 50.0"),
    ],
)
def test_pasted_signs(tmp_path, old, new):
    title, rest = TEXT.split("\n", 1)
    assert old in rest
    assert loaded(tmp_path, f"{title}\n{rest.replace(old, new)}".encode()).fingerprint == CLEAN.fingerprint


def test_greek_and_indexed_keys_need_no_quotes(tmp_path):
    text = TEXT.replace("rho", "ρ").replace("Qk", "Δq").replace("E1", "E[1]").replace("product]", "güte]")
    case = loaded(tmp_path, text.encode())
    assert case.problem.model.parameter_values()["ρ"] == 0.9342
    assert case.problem.model.parameter_values()["E_1"] == 9758.3
    assert case.problem.objective_names == ["güte", "bygüte"]


def test_a_range_is_the_same_as_writing_each_element():
    ranged = {"parameters": {"n": 3, "g[1..3]": [1, 2, 4]}, "states": {"T[1..n]": {"initial": "i / 2"}}}
    ranged["derivatives"] = {"T[1]": "u", "T[j = 2..n]": "g[j] * (T[j-1] - T[j])"}
    written = {"parameters": {"n": 3, "g_1": 1, "g_2": 2, "g_3": 4}, "states": {"T_1": 0.5, "T_2": 1.0, "T_3": 1.5}}
    written["derivatives"] = {"T_1": "u", "T_2": "g_2 * (T_1 - T_2)", "T_3": "g_3 * (T_2 - T_3)"}
    assert motune.load(changed(LAG, **ranged)).problem == motune.load(changed(LAG, **written)).problem


def test_only_a_change_to_the_problem_changes_the_fingerprint():
    same = changed(
        LAG,
        title="other",
        states={"x": {"unit": "ft"}},
        scenarios={"s": {"duration": 3}},
        derivatives={"x": "-x+k*u  + d"},
    )
    assert motune.load(same).fingerprint == motune.load(LAG).fingerprint
    for edit in (
        {"parameters": {"k": 1.0000001}},
        {"inputs": {"u": {"max": 4}}},
        {"setpoints": {"x": 2}},
        {"horizon": {"blocks": 2}},
    ):
        assert motune.load(changed(LAG, **edit)).fingerprint != motune.load(LAG).fingerprint


def test_steady_start_and_set_points():
    case = motune.load(
        changed(LAG, start="steady", parameters={"k": 2}, inputs={"u": {"initial": 2}}, setpoints={"u": "steady"})
    )
    assert case.problem.model.states[0].initial == pytest.approx(4)
    assert case.problem.setpoints["u"] == pytest.approx(0.5)


def test_the_published_schema_is_current_and_takes_every_shipped_case():
    published = json.loads((Path(__file__).parents[2] / "docs" / "case.schema.json").read_text(encoding="utf-8"))
    current = motune.schema()
    assert published["properties"].keys() == current["properties"].keys()
    assert {k: v.get("properties", {}).keys() for k, v in published["$defs"].items()} == {
        k: v.get("properties", {}).keys() for k, v in current["$defs"].items()
    }
    kind = jsonschema.validators.validator_for(published)
    kind.check_schema(published)
    for path in shipped_cases().values():
        kind(published).validate(tomllib.loads(path.read_text(encoding="utf-8")))
    with pytest.raises(jsonschema.ValidationError):
        kind(published).validate(changed(LAG, states={"x": {"intial": 1}}))
