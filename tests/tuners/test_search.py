import csv
import json
import subprocess
import sys

import numpy as np
import pytest

import motune
from motune.case.schema import Setting
from motune.results.validation import Validation
from motune.tuners.search.settings import own_value
from motune.tuners.search.space import Space

# x⁺ = x + u + d. With one interval, a move penalty of 0 and weights (w, 1 − w), the controller is u = −w x.
INTEGRATOR = """
parameters = { d = 0, backoff = 0, unused = 1 }
states.x = 1
inputs.u = { initial = 0, min = -5, max = 5 }
updates.x = "x + u + d"
setpoints.x = 0
horizon = { step = 1, intervals = 3 }
constraints.floor = "x >= backoff - 3"
objectives = { error.track = "x", effort.integral = "u^2" }
front = { methods = ["ennc"], points = 5 }
controller.kind = "rti"
scenarios.noisy = { duration = 8, plant.d = { noise = 0.1 } }
scenarios.calm = { duration = 8 }

[search]
scenarios = ["noisy"]
objectives = ["mean ise.x", "worst travel.u"]
seeds = 2
population = 6
generations = 2

[search.settings]
"controller.intervals" = { min = 1, max = 3, integer = true }
"regularization.moves.u" = { min = 0.001, max = 10, log = true }
"""


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("search") / "integrator.toml"
    path.write_text(INTEGRATOR)
    return path


@pytest.fixture(scope="module")
def case(file):
    return motune.load(file)


@pytest.fixture(scope="module")
def front(case):
    return motune.front(case)


@pytest.fixture(scope="module")
def found(case, front, file):
    return motune.search(case, front=front, jobs=1, out=file.parent / "out", plots=False)


def asking(case, **table):
    return case.varied({f"search.{key}": value for key, value in table.items()})


def test_a_picked_point_gives_both_reported_figures_in_validate(case, found, file):
    point = found.points[len(found.points) // 2]
    tuning = motune.pick(case, point=point.id.upper(), out=file.parent / "out")  # that folder holds no front
    assert (tuning.weights, tuning.settings) == (point.weights, point.settings)
    assert motune.Tuning.read(file.parent / "out/tuning.json").settings == point.settings
    for score, first, count in ((point.searched, 0, 2), (point.fresh, 10_000, 3)):
        runs = motune.validate(case, weights=tuning, scenarios="noisy", seeds=count, first_seed=first, jobs=1).runs
        assert score.figures["mean ise.x"] == pytest.approx(np.mean([run.metrics["ise.x"] for run in runs]), rel=1e-12)
        assert score.figures["worst travel.u"] == max(run.metrics["travel.u"] for run in runs)
    assert point.searched.figures != point.fresh.figures


def test_no_trial_dominates_a_point(found):
    tried = np.array([each.values for each in found.trials if each.feasible])
    assert len(found.trials) == 12
    for point in found.points:
        own = np.array([point.searched.figures[goal.name] for goal in found.goals])
        assert not ((tried <= own).all(axis=1) & (tried < own).any(axis=1)).any()


def test_the_files_hold_the_result(found, file):
    out = file.parent / "out"
    assert motune.Search.read(out / "search.json").points == found.points
    rows = list(csv.DictReader((out / "search.csv").read_text().splitlines()))
    assert [float(row["mean ise.x (fresh seeds)"]) for row in rows] == [
        p.fresh.figures["mean ise.x"] for p in found.points
    ]
    assert [int(row["controller.intervals"]) for row in rows] == [
        p.settings["controller.intervals"] for p in found.points
    ]
    validation = Validation.read(out / "search-validation.json")
    assert [each.point for each in validation.candidates] == [each.id for each in found.points]
    assert validation.trajectory(validation.runs[0])["x"][0] == 1
    assert not (out / "validation.json").exists()


def test_a_restart_replays_and_a_longer_search_carries_on(case, front, found, tmp_path):
    first = motune.search(case, front=front, jobs=1, generations=1, out=tmp_path, plots=False)
    saved = {path: path.stat().st_mtime_ns for path in tmp_path.glob("search-runs/*")}
    longer = motune.search(case, front=front, jobs=1, out=tmp_path, plots=False)
    assert (first.resumed, len(saved)) == (0, 12)
    assert longer.resumed >= 12
    assert {path: path.stat().st_mtime_ns for path in saved} == saved
    assert (longer.points, longer.trials) == (found.points, found.trials)


def test_the_front_starts_the_population_exactly(case, front):
    space = Space(case.file.search.settings, front)
    own = {key: own_value(case, key) for key in space.settings}
    members = space.informed(10, own, np.random.default_rng(0))
    verified = {each.weights for each in front.distinct_verified()}
    assert min(map(min, verified)) < 1e-4
    assert {space.weights_of(each) for each in members[:5]} == verified
    assert {space.weights_of(each) for each in members[5:]} == verified
    assert space.settings_of(members[0]) == {"controller.intervals": 3, "regularization.moves.u": 0.001}


def test_genes_cover_the_weights_of_many_objectives(front):
    wide = front.model_copy(update={"objectives": tuple("abcd"), "ranges": (1e-3, 1.0, 50.0, 2.0)})
    settings = {"n": Setting(min=1, max=1000, log=True, integer=True), "kind": Setting(choices=["a", [1, 2]])}
    rng, space = np.random.default_rng(1), Space(settings, wide)
    for weights in rng.dirichlet(np.ones(4), 20):
        assert space.weights_of(Space({}, wide).genes_of(tuple(weights))) == pytest.approx(weights, rel=1e-9)
    drawn = [space.settings_of(each) for each in space.random(200, rng)]
    assert 15 < np.median([each["n"] for each in drawn]) < 65  # √1000, not 500
    assert {type(each["n"]) for each in drawn} == {int}
    assert {repr(each["kind"]) for each in drawn} == {"'a'", "[1, 2]"}


def test_it_finds_the_known_best_setting(case):
    """Held at equal weights, the loop is x⁺ = x / 2 without a move penalty: Σx² + Σu² = 1/3 + 1/3."""
    choices = {"regularization.moves.u": {"choices": [100.0, 0.0, 10.0]}}
    one_step = asking(case, settings=choices, scenarios=["calm"], objectives=["objective.error"])
    result = motune.search(one_step.varied({"controller.intervals": 1}), weights="1,1", jobs=1, random_start=True)
    (point,) = result.points
    assert (point.weights, point.settings) == ((0.5, 0.5), {"regularization.moves.u": 0.0})
    assert point.fresh.figures["mean objective.error"] == pytest.approx((1 - 0.25**8) / 3, rel=1e-6)
    assert len(result.trials) <= 3
    assert any("fresh seeds repeat" in each for each in result.notices)


def test_a_back_off_binds_the_controller_and_is_judged_by_the_real_limit(case):
    table = {"settings": {"parameters.backoff": {"min": 0, "max": 0.6}}, "requirements": {"violation.floor": 0}}
    tight = asking(case, objectives=["ise.x"], **table).varied({"constraints.floor": "x >= backoff"})
    result = motune.search(tight, weights="100,1", jobs=1)
    (point,) = result.points
    assert not result.trials[0].feasible  # the case's own back-off of 0
    assert point.searched.figures["worst violation.floor"] == 0 < point.settings["parameters.backoff"] < 0.4


def test_a_maximised_objective_keeps_its_direction(case):
    flipped = case.varied({"objectives.effort": {"integral": "-u^2", "maximize": True}})
    asked = asking(flipped, objectives=["worst objective.effort"], requirements={"objective.effort": -0.5}, settings={})
    result = motune.search(asked, jobs=1, generations=1)
    values = [each.values[0] for each in result.trials]
    assert result.points[0].searched.figures["worst objective.effort"] == max(values)
    assert [each.feasible for each in result.trials] == [each >= -0.5 for each in values]
    assert min(values) < -0.5 < max(values)


def test_missed_requirements_are_said(case, front):
    result = motune.search(asking(case, requirements={"mean ise.x": 1e-9}), front=front, jobs=1, generations=1)
    assert result.points[0].searched.figures["mean ise.x"] == min(each.values[0] for each in result.trials)
    assert all("the limit is 1e-09" in each.fresh.unmet[0] for each in result.points)
    assert "No tuning met the requirements" in result.notices[0]
    assert "falls short" in motune.pick(case, point="search-0", search=result).notices[0]
    assert result.validation.meeting_requirements == ()


@pytest.mark.slow
def test_failed_runs_are_infeasible(case):
    doomed = case.varied({"scenarios.noisy.plant.d": -50})  # no input can hold the floor
    result = motune.search(doomed, weights="1,1", jobs=1, population=4, generations=2, seeds=1)
    assert (result.points, result.failed) == ((), True)
    assert not any(each.feasible for each in result.trials)
    assert "count as infeasible" in result.notices[0]


@pytest.mark.parametrize(
    ("key", "setting", "message"),
    [
        ("horizon.step", {"min": 1, "max": 2}, "not a setting of the controller"),
        ("scenarios.noisy.plant.d", {"min": 1, "max": 2}, "not a setting of the controller"),
        ("controller.weights", {"choices": [[1, 1], [1, 2]]}, "weights = true"),
        ("parameters.unused", {"min": 1, "max": 2}, "has no effect"),
        ("estimator.window", {"min": 2, "max": 9, "integer": True}, "has no effect"),
        ("scenarios.calm.controller.intervals", {"choices": [1, 2]}, "has no effect"),
        ("controller.intervals", {"min": 0, "max": 5, "integer": True}, "0 is not possible"),
        ("controller.intervals", {"min": 1, "max": 5}, "Add integer = true"),
        ("controller.intervls", {"choices": [1, 2]}, "Did you mean 'intervals'"),
        ("controller.kind", {"choices": ["rti", "pid"]}, "'pid' is not possible"),
        ("regularization.moves.u", {"min": 0, "max": 1, "log": True}, "min above 0"),
        ("regularization.moves.u", {"min": 2, "max": 1}, "must be below max"),
        ("regularization.moves.u", {"min": 2}, "needs a range or choices"),
    ],
)
def test_a_bad_setting_is_refused_before_any_work(case, tmp_path, key, setting, message):
    with pytest.raises(motune.InputError, match=message) as caught:
        motune.search(asking(case, settings={key: setting}), out=tmp_path)
    assert caught.value.mistakes[0].key == f"search.settings.{key}"
    assert not list(tmp_path.iterdir())


def test_a_setting_may_matter_only_with_another(case):
    settings = {
        "estimator.kind": {"choices": ["ekf", "mhe"]},
        "estimator.window": {"min": 1, "max": 3, "integer": True},
    }
    result = motune.search(asking(case, settings=settings), weights="1,1", jobs=1, population=4, generations=1, seeds=1)
    assert all(each.feasible for each in result.trials)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"objectives": ["mean iaee.x"]}, "Did you mean 'iae'"),
        ({"objectives": ["median iae.x"]}, "not a statistic"),
        ({"requirements": {"worst travel.x": 1}}, "travel is not measured for 'x'"),
        ({"scenarios": ["noisey"]}, "Did you mean 'noisy'"),
        ({"settings": {}, "weights": False}, "nothing to search"),
        ({"objectives": ["settling_time.x"]}, "applies to no run"),
    ],
)
def test_a_bad_goal_is_refused(case, front, table, message):
    with pytest.raises(motune.InputError, match=message):
        motune.search(asking(case, **table), front=front, jobs=1, population=4, seeds=1)


def test_a_scenario_setting_is_flagged_when_picked(case):
    asked = asking(case, settings={"scenarios.noisy.controller.intervals": {"choices": [1, 2]}})
    result = motune.search(asked, weights="1,1", jobs=1, generations=1, seeds=1, fresh_seeds=1)
    assert "not in an export" in motune.pick(case, point="search-00", search=result).notices[0]


def test_pick_refuses_a_stale_or_absent_search(case, found, tmp_path):
    with pytest.raises(motune.InputError, match="is stale"):
        motune.pick(case.varied({"states.x": 2}), point="search-00", search=found)
    with pytest.raises(motune.InputError, match="no point 'search-99'"):
        motune.pick(case, point="search-99", search=found)
    with pytest.raises(motune.InputError, match="Run 'motune search"):
        motune.pick(case, point="search-00", out=tmp_path)


@pytest.mark.slow
def test_the_command_gives_the_same_points_on_two_workers(file, found, tmp_path):
    def run(verb, *options):
        done = subprocess.run(
            [sys.executable, "-m", "motune", verb, file, "--out", tmp_path, *options], capture_output=True, text=True
        )
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout

    assert "--point search-" in run("search", "--jobs", "2").splitlines()[-1]
    assert motune.Search.read(tmp_path / "search.json").points == found.points
    assert (tmp_path / "search.png").read_bytes().startswith(b"\x89PNG")
    assert "search-01" in (tmp_path / "search.html").read_text("utf-8")
    assert "controller.intervals" in run("pick", "--point", "search-01")
    run("validate", "--no-plots", "--jobs", "1", "--scenario", "noisy", "--seeds", "2")
    runs = json.loads((tmp_path / "validation.json").read_text())["runs"]
    assert max(each["metrics"]["travel.u"] for each in runs) == found.points[1].searched.figures["worst travel.u"]
