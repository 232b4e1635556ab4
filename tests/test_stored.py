"""What users stored with a release must open in every later one. The samples are never regenerated."""

import json
import shutil
from pathlib import Path

import pytest

import motune

KINDS = {
    "front": motune.Front,
    "steady": motune.Front,
    "tuning": motune.Tuning,
    "locate": motune.Location,
    "validation": motune.Validation,
    "search": motune.Search,
    "weights": motune.Export,
}


@pytest.fixture(params=sorted((Path(__file__).parent / "stored").iterdir()), ids=lambda path: path.name)
def folder(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def holds(whole, part):
    if isinstance(part, dict):
        return all(key in whole and holds(whole[key], each) for key, each in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


@pytest.mark.parametrize("name", KINDS)
def test_a_result_opens_whole(folder, name):
    path = folder / f"{name}.json"
    assert holds(json.loads(KINDS[name].read(path).to_json()), json.loads(path.read_text(encoding="utf-8")))


def test_stored_results_are_still_fresh_and_true(folder):
    case, earlier = folder / "case.toml", motune.Validation.read(folder / "validation.json")
    columns = earlier.trajectory(earlier.runs[0])
    again = motune.validate(case, out=folder, plots=False, fresh=True, jobs=1)
    assert again.trajectory(again.runs[0])["x"] == pytest.approx(columns["x"], abs=1e-4)
    picked = motune.Tuning.read(folder / "tuning.json")
    assert motune.pick(case, limits=picked.chosen_by, out=folder).weights == pytest.approx(picked.weights, rel=1e-4)
    assert motune.pick(case, point="search-00", out=folder).settings
    assert motune.front(case, operating_point="1", points=3, out=folder, plots=False).operating_point.id == "ennc-01"


@pytest.mark.parametrize(
    ("text", "words"), [('{"format": 2}', "newer format 2.*Upgrade"), ('{"format": 1}', "damaged"), ("{", "damaged")]
)
def test_a_newer_or_damaged_result_is_refused(folder, text, words):
    (folder / "front.json").write_text(text)
    with pytest.raises(motune.InputError, match=f"front.json.*{words}"):
        motune.pick(folder / "case.toml", knee=True, out=folder)
