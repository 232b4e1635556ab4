"""From a case to a recommendation. What `tune` says of a tuning is checked by a run of `validate`."""

import json
import re

import numpy as np
import pytest
from typer.testing import CliRunner

import motune
from motune.cli.app import app
from tests.small_cases import LAG, LINEAR, changed, toml, values

MISMATCH = changed(LAG, scenarios={"strong": {"duration": 6, "plant": {"k": 1.3}}})
NOISY = changed(
    LINEAR,
    states={"x1": {"initial": 0.0}, "x2": {"initial": 0.0}},
    scenarios={"noise": {"duration": 10, "plant": {"d": {"noise": 0.3}}}},
)


def unevenness(points):
    from scipy.sparse.csgraph import minimum_spanning_tree
    from scipy.spatial import distance_matrix

    places = values(points) / np.ptp(values(points), axis=0)
    gaps = minimum_spanning_tree(distance_matrix(places, places)).data
    return gaps.max() / gaps.mean()


def assert_an_even_front(result):
    found = values(result.points)
    assert not any(((found <= each).all(axis=1) & (found < each).any(axis=1)).any() for each in found)
    assert unevenness(result.points) < 1.5


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tune")


@pytest.fixture(scope="module")
def tuned(folder):
    return motune.tune(MISMATCH, out=folder, plots=False, jobs=1)


def test_the_front_is_even_and_its_knee_is_recommended(tuned):
    assert_an_even_front(tuned)
    places = (values(tuned.points) - values(tuned.points).min(axis=0)) / np.ptp(values(tuned.points), axis=0)
    assert tuned.recommended == tuned.points[places.sum(axis=1).argmin()].id and len(tuned.points) >= 7
    assert tuned.present.weights == pytest.approx((1 / 1.1, 0.1 / 1.1))


def test_validate_and_export_take_the_recommendation(tuned, folder):
    stored, chosen = json.loads((folder / "closed-loop.json").read_text()), tuned.point(tuned.recommended)
    assert (stored["format"], stored["objectives"], stored["recommended"]) == (1, ["error", "moves"], chosen.id)
    assert stored["points"][0].keys() >= {"id", "weights", "objectives", "meets"}
    again = motune.validate(MISMATCH, out=folder, plots=False, margins=True, jobs=1).runs[0]
    assert again.objectives == pytest.approx(chosen.objectives) and again.margins == chosen.margins["strong"]
    assert motune.export(MISMATCH, to="json", weights=tuned).weights == chosen.weights
    assert motune.pick(MISMATCH, point="tune-01", search=tuned).weights == tuned.points[1].weights


def test_it_resumes_and_then_moves_onto_a_limit(tuned, folder):
    again = motune.tune(MISMATCH, out=folder, plots=False, jobs=1)
    assert again.resumed == again.runs and again.points == tuned.points
    limited = motune.tune(MISMATCH, limits="overshoot<=9", out=folder, plots=False, jobs=1)
    overshoot = motune.validate(MISMATCH, weights=limited, jobs=1).runs[0].metrics["overshoot.x"]
    assert 8.9 < overshoot <= 9 and not limited.point(limited.knee).meets


def test_a_limit_out_of_reach_is_named_with_the_best_that_was_found(tuned, folder):
    (folder / "case.toml").write_text(toml(MISMATCH))
    words = ["tune", str(folder / "case.toml"), "--out", str(folder), "--no-plots", "--jobs", "1"]
    done = CliRunner().invoke(app, [*words, "--limit", "mean error<=1e-4"])
    assert done.exit_code == 1 and "motune search" in done.output and "Next: motune export" not in done.output
    best = float(re.search(r"mean objective.error: the best is (\S+)\. ", done.output)[1])
    assert best == pytest.approx(values(tuned.points)[:, 0].min(), rel=0.02)
    assert not (folder / "tuning.json").exists()


@pytest.mark.parametrize(
    ("limit", "words"),
    [("overshot<=5", "overshoot"), ("overshoot>=5", "overshoot<=5"), ("overshoot", "not a limit")],
)
def test_a_wrong_limit_is_explained(limit, words):
    with pytest.raises(motune.InputError, match=words):
        motune.tune(MISMATCH, limits=limit)


def test_under_noise_a_requirement_is_confirmed_on_fresh_seeds():
    case = changed(NOISY, requirements={"travel.u": 0.5})
    result = motune.tune(case, points=5, jobs=1)
    assert result.recommended and not result.confirmation.shortfall
    runs = motune.validate(case, weights=result, seeds=3, jobs=1).runs
    assert values(runs).mean(axis=0) == pytest.approx(result.point(result.recommended).objectives)
    assert max(each.metrics["travel.u"] for each in runs) <= 0.5 and not all(each.meets for each in result.points)


def test_tunings_that_lose_an_unstable_plant_are_left_out_and_counted():
    case = changed(LAG, derivatives={"x": "0.8 * x + k * u"}, scenarios={"weak": {"duration": 10, "plant": {"k": 0.8}}})
    result = motune.tune(case, points=5, jobs=1)
    assert "diverged" not in {each.verdict for each in result.points}
    assert any("failed in closed loop" in each for each in result.notices)


@pytest.mark.slow
@pytest.mark.parametrize("count", [3, 4])
def test_more_objectives(count):
    objectives = {"A": {"track": "a"}, "B": {"track": "b"}, "M": {"moves": ["u", "v"]}, "C": {"track": "c"}}
    case = {
        "parameters": {"d": 0.0},
        "states": dict.fromkeys("abc", 0.0),
        "inputs": {name: {"initial": 0, "min": -3, "max": 3} for name in "uv"},
        "updates": {
            "a": "0.9 * a + 0.2 * u + 0.1 * v + 0.2 * d",
            "b": "0.8 * b + 0.1 * u - 0.2 * v + 0.1 * a",
            "c": "0.7 * c + 0.3 * u + 0.3 * v",
        },
        "setpoints": dict.fromkeys("abc", 0),
        "horizon": {"step": 1, "intervals": 8},
        "objectives": dict(list(objectives.items())[:count]),
        "scenarios": {"load": {"duration": 25, "plant": {"d": {"at": 2, "to": 1}}, "measured": ["d"]}},
    }
    result = motune.tune(case, limits="A<=0.02", jobs=1)
    assert_an_even_front(result)
    assert result.point(result.recommended).objectives[0] <= 0.02
