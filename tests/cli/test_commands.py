"""The commands as a user types them."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import motune
from motune.cli import main
from tests.small_cases import ACADO, LAG, PARABOLAS, ball, changed, toml


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(*words, case=None, code=0):
        if case:
            Path("case.toml").write_text(toml(case), encoding="utf-8")
        monkeypatch.setattr(sys, "argv", ["motune", *words])
        with pytest.raises(SystemExit) as caught:
            main()
        out, err = capsys.readouterr()
        assert caught.value.code == code, out + err
        return out + err

    return call


def stored(name):
    return json.loads(Path("reports/case", name).read_text(encoding="utf-8"))


def test_from_a_case_to_a_validated_choice(command):
    assert "Next: motune front case.toml" in command("check", "case.toml", case=LAG)
    shown = command("front", "case.toml", "--method", "ENNC", "--method", "ws", "--points", "5")
    front = stored("front.json")
    assert (
        front["format"] == 1 and front["objectives"] == ["error", "moves"] and list(front["fronts"]) == ["ennc", "ws"]
    )
    assert all(f"{point['id']} " in shown for point in front["fronts"]["ennc"]) and "knee" in shown
    (wrote,) = [line.replace(",", "").split() for line in shown.splitlines() if line.startswith("Wrote")]
    written = [Path(wrote[1]), *(Path(wrote[1]).parent / each for each in wrote[5:-1])]
    assert {"front.csv", "front.png", "report.html", "trajectories"} <= {each.name for each in written}
    assert all(each.exists() for each in written)

    assert "of the way along the front" in command("locate", "case.toml", "--weights", "0.3, 0.7", "--no-plots")
    command("pick", "case.toml", "--limit", "moves ≤ 2")
    assert stored("tuning.json")["values"][1] == pytest.approx(2)
    assert "settled" in command("validate", "case.toml", "--no-plots")
    (run,) = stored("validation.json")["runs"]
    assert (run["scenario"], run["seed"], run["failed_steps"], run["weights"]) == (
        "nominal",
        0,
        0,
        stored("tuning.json")["weights"],
    )
    with open(Path("reports/case", run["trajectory"])) as file:
        header, first, second, *_ = csv.reader(file)
    assert header[:3] == ["time", "x", "u"]
    assert float(second[1]) == pytest.approx(float(first[2]) * (1 - np.exp(-0.25)))


def test_a_new_front_leaves_nothing_of_the_old_one(command):
    command("front", "case.toml", "--points", "4", case=LAG)
    command("front", "case.toml", "--points", "3", "--method", "nbi", "--no-plots")
    left = {str(each.relative_to("reports/case")) for each in Path("reports/case").rglob("[!.]*.*")}
    assert left == {"front.json", "front.csv", *(f"trajectories/nbi-0{i}.csv" for i in range(3))}


def test_a_stale_front_or_tuning_is_noticed(command):
    command("front", "case.toml", "--points", "3", "--no-plots", case=LAG)
    command("pick", "case.toml", "--point", "1", case=changed(LAG, title="only another title"))
    edited = changed(LAG, parameters={"k": 2})
    for words in (["pick", "--knee"], ["validate"], ["validate", "--all"], ["export", "--to", "json"]):
        assert "older version of case.toml" in command(words[0], "case.toml", *words[1:], case=edited, code=2)


def test_pick_refuses_what_no_weights_reach_and_offers_the_nearest(command):
    command("front", "case.toml", "--no-plots", case=ACADO)
    points = stored("front.json")["fronts"]["nbi"]
    beyond = next(each["id"] for each in points if each["status"] == "unreachable")
    for choice in (["--point", beyond], ["--limit", "J2<=1"]):
        offer = command("pick", "case.toml", *choice, code=2).split("use --point ")[1].split(".")[0]
        assert not Path("reports/case/tuning.json").exists()
        assert motune.Front.read("reports/case/front.json").point(offer).status == "verified"
    assert "the best J2 is 0.30436" in command("pick", "case.toml", "--limit", "J2<=0", code=2)


def test_limits_with_three_objectives_and_the_utopia():
    front = motune.front(ball(3), methods="ennc", points=4)
    assert motune.pick(ball(3), limits=["J1<=-1", "J2<=-1.5"], front=front).values == pytest.approx(
        (-1, -1.5, -(0.75**0.5)), abs=1e-6
    )
    assert motune.pick(ball(3), utopia=True, front=front).weights == pytest.approx([1 / 3] * 3, abs=1e-3)
    with pytest.raises(motune.InputError, match="no point meets"):
        motune.pick(ball(3), limits=["J1<=-1.9", "J2<=-1.9"], front=front)
    flipped = changed(PARABOLAS, objectives={"J2": {"value": "-(x - 1)^2", "maximize": True}})
    assert motune.pick(flipped, limits="J2>=-0.04", front=motune.front(flipped, points=3)).weights == pytest.approx(
        (0.2, 0.8), abs=1e-6
    )


def test_an_operating_point_carries_through_to_the_closed_loop(command):
    case = changed(LAG, steady={"objectives": {"level": {"value": "x", "maximize": True}, "power": {"value": "u^2"}}})
    assert "motune steady" in command("front", "case.toml", "--operating-point", "2", case=case, code=2)
    command("steady", "case.toml", "--points", "5", "--no-plots")
    level = stored("steady.json")["fronts"]["ennc"][2]["values"]["x"]
    command("front", "case.toml", "--operating-point", "ennc-02", "--points", "3", "--no-plots")
    assert "steady state ennc-02" in command("validate", "case.toml", "--no-plots")
    validation = motune.Validation.read("reports/case/validation.json")
    assert validation.trajectory(validation.runs[0])["x"][-1] == pytest.approx(level, rel=1e-4)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["front", "cas.toml"], "Did you mean 'case.toml'"),
        (["front", "case.toml", "--method", "enc"], "Did you mean 'ennc'"),
        (["front", "case.toml", "--points", "1"], "from 2"),
        (["front", "case.toml", "--points", "999999999"], "limit"),
        (["front", "case.toml", "--out", "case.toml"], "cannot be written"),
        (["pick", "case.toml"], "exactly one way"),
        (["locate", "case.toml", "--weights", "1,2,3"], "3 weights for 2 objectives"),
        (["validate", "case.toml", "--weights", "0,3,0,7"], "with a point"),
        (["validate", "case.toml", "--weights", "1,-1"], "not negative"),
        (["validate", "case.toml", "--weights", "nan,1"], "finite"),
        (["validate", "case.toml", "--scenario", "nominl"], "Did you mean 'nominal'"),
        (["validate", "case.toml", "--controller", "mpc"], "nmpc"),
        (["validate", "case.toml", "--seeds", "0"], "from 1"),
        (["new", "case.toml"], "already exists"),
        (["new", "other.toml", "--from", "van_de_vuse"], "van_de_vusse"),
        (["excite", "case.toml", "case.toml", "--samples", "5"], "already exists"),
        (["excite", "case.toml", "x.csv", "--range", "u=3..1"], "lower first"),
    ],
)
def test_bad_input_gives_code_2_and_loses_nothing(command, words, message):
    assert message in command(*words, case=LAG, code=2)
    assert Path("case.toml").read_text(encoding="utf-8") == toml(LAG)


@pytest.mark.parametrize("text", ["0.3, 0.7", "3 7", "[0.3,0.7]", "0,3; 0,7", "moves=7, error=3"])
def test_ways_to_write_weights(text):
    assert motune.export(LAG, to="json", weights=text).weights == pytest.approx((0.3, 0.7))


def test_a_failure_gives_code_1_and_the_rest_is_written(command):
    case = changed(LAG, derivatives={"x": "-x + u + d * x^2"}, scenarios={"wild": {"plant": {"d": 50}}, "calm": {}})
    assert "diverged" in command("validate", "case.toml", "--jobs", "1", "--no-plots", case=case, code=1)
    assert [each["verdict"] for each in stored("validation.json")["runs"]] == ["diverged", "settled"]
    assert "'far'" in command("front", "case.toml", case=changed(LAG, constraints={"far": "x >= 99"}), code=1)


def test_names_stay_text_in_cells_file_names_and_the_terminal(command):
    objectives = {"=1+1": {"track": "x"}, "[red]b": {"moves": "u"}}
    case = changed(LAG, title="a\x1b[2Jb", scenarios={"../up": {"duration": 1}}) | {"objectives": objectives}
    shown = command("front", "case.toml", "--points", "3", "--no-plots", case=case) + command(
        "validate", "case.toml", "--no-plots"
    )
    assert "[red]b" in shown and "\x1b" not in shown
    assert ",'=1+1," in Path("reports/case/front.csv").read_text().splitlines()[0]
    assert Path("reports/case", stored("validation.json")["runs"][0]["trajectory"]).resolve().parent.name == "runs"


def test_new_copies_a_case_with_its_files(command):
    assert all(name in command("cases") for name in ("van_de_vusse", "polymer_reactor"))
    command("new", "mine/reactor.toml", "--from", "polymer_reactor")
    assert motune.load("mine/reactor.toml").problem == motune.load("polymer_reactor").problem


@pytest.mark.slow
def test_from_plant_data_to_a_validated_tuning(command):
    for seed, name in enumerate(("log.csv", "test.csv")):
        command("excite", "case.toml", name, "--samples", "120", "--seed", str(seed), case=LAG)
    identify = ["identify", "log.csv", "--inputs", "u", "--outputs", "x", "--test", "test.csv", "--out", "fit"]
    assert "ARX" in command(*identify)
    predicted, measured = (
        np.genfromtxt(each, delimiter=",", names=True)["x"] for each in ("fit/free_run.csv", "test.csv")
    )
    assert predicted == pytest.approx(measured, abs=1e-4) and Path("fit/free_run.png").stat().st_size > 10_000
    command("front", "fit/case.toml", "--points", "3", "--no-plots")
    assert "settled" in command("validate", "fit/case.toml", "--no-plots")

    Path("fit/case.toml").write_text("my edits")
    assert "case-2.toml" in command(*identify, "--no-plots")
    assert Path("fit/case.toml").read_text() == "my edits"
    far = {"duration": 10, "setpoints": {"x": 6}, "plant": {"k": 1.3}, "initial": {"x": 0.5}}
    shown = command(
        "validate",
        "case.toml",
        "--no-plots",
        case=changed(LAG, controller={"model": "fit/model.json"}, scenarios={"far": far}),
    )
    assert "settled" in shown and "x leaves the range of the training data" in shown


def test_help_imports_nothing_numerical():
    found = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "motune", "--help"], capture_output=True, text=True, check=True
    )
    loaded = {line.rpartition("|")[2].strip() for line in found.stderr.splitlines()}
    assert "validate" in found.stdout and "typer" in loaded
    assert not loaded & {"numpy", "scipy", "casadi", "matplotlib", "pymoo"}


def test_no_page_outlives_the_runs_that_it_shows(command):
    page, validate = Path("reports/case/report.html"), ("validate", "case.toml", "--jobs", "1", "--weights")
    command("front", "case.toml", "--points", "3", case=LAG)
    command(*validate, "1,1", "--no-plots")
    assert page.exists()
    command(*validate, "1,1")
    command(*validate, "1,9", "--no-plots")
    assert not page.exists() and not list(page.parent.glob("validation*.png"))


def test_steady_says_when_its_objectives_only_track_reachable_set_points(command):
    assert "next to nothing to trade" in command("steady", "case.toml", "--points", "3", "--no-plots", case=LAG)
    beyond = changed(LAG, setpoints={"x": 9})
    assert "next to nothing to trade" not in command("steady", "case.toml", "--points", "3", "--no-plots", case=beyond)


def test_among_many_tracked_signals_the_controlled_one_is_shown(command):
    cells = {"states": {"y[1..20]": 0.0}, "derivatives": {"y[1..20]": "x - y[i]"}, "setpoints": {"y[1..20]": 1}}
    case = changed(LAG, **cells, objectives={"error": {"track": "y[1..20]"}}, controller={"target": ["y[10]"]})
    assert "IAE y_10" in command("validate", "case.toml", "--full", "--jobs", "1", "--no-plots", case=case)
    figure = motune.plot_runs(motune.Validation.read("reports/case/validation.json"))
    assert figure.axes[0].get_ylabel() == "y_10"
