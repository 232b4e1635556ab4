import io
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib.text import Text
from PIL import Image

from motune.errors import InputError
from motune.report import files
from motune.report.figures import plot_closed_loop_front, plot_front, plot_runs, plot_trajectories, plot_weights
from motune.report.pictures.sheet import png
from motune.report.places import positions
from motune.report.scenario_view import scenario_view
from motune.report.selection import leading_signals, thinned
from motune.results.front import Location, Place
from motune.results.stored import Signal
from motune.results.validation import Validation
from tests.report.samples import MARKUP, TIME, failed_point, front, heading, maximised, point, run, troubled, validation


def words(figure):
    return "\n".join(each.get_text() for each in figure.findobj(Text))


def marked(axes, marker):
    return [row for line in axes.lines if line.get_marker() == marker for row in line.get_xydata().tolist()]


def test_each_status_has_its_own_marker_and_failures_are_named():
    points = [
        point("ennc-00", (1, 0)),
        point("ennc-01", (0.75, 0.25), status="unreachable"),
        point("ennc-02", (0.5, 0.5)),
        point("ennc-03", (0.25, 0.75), status="dominated"),
    ]
    figure = plot_front(front(fronts={"ws": [failed_point("ws-00")], "ennc": points}))
    empty, axes = figure.axes
    assert marked(axes, "o") == [[0, 1], [0.25, 0.25]]
    assert marked(axes, "^") == [[0.0625, 0.5625]]
    assert marked(axes, "x") == [[0.5625, 0.0625]]
    assert (marked(axes, "*"), marked(axes, "s")) == ([[0.25, 0.25]], [[0, 1]])
    assert "every point failed" in words(empty)
    assert "Failed, and not drawn: ws-00" in words(figure)


def test_located_weights_are_marked_where_they_land():
    place = Place(point=point("given", (0.9, 0.1)), normalized=None, position=None, nearest=None)
    figure = plot_front(front(), Location(**heading(), places=[place], knee=None))
    assert np.allclose(marked(figure.axes[0], "D"), [[0.01, 0.81]])
    assert "weights 0.9, 0.1" in words(figure)


@pytest.mark.parametrize("result", [front(), maximised(2)], ids=["minimised", "maximised"])
def test_position_is_the_share_of_the_fronts_length(result):
    outer, inner = np.hypot(1 / 16, 7 / 16), np.hypot(3 / 16, 5 / 16)
    share = outer / (2 * (outer + inner))
    assert positions(result, result.fronts["ennc"]) == pytest.approx([0, share, 0.5, 1 - share, 1])


def test_tiny_and_zero_weights_stay_on_the_axis():
    figure = plot_weights(front(fronts={"ennc": [point("ennc-00", (1 - 1e-9, 1e-9)), point("ennc-01", (0, 1))]}))
    (axes,) = figure.axes
    assert [y for _, y in marked(axes, "s")] == [1e-9, 1]
    assert axes.get_ylim()[0] < min(y for _, y in marked(axes, "o")) < 1e-9
    assert "zero or less is drawn at 1e-10" in words(figure)


def test_inputs_are_stairs_and_a_far_bound_does_not_flatten_a_state():
    state, valve, _ = plot_trajectories(front()).axes
    assert state.get_ylabel() == "y [m]"
    assert state.get_ylim()[1] < 1.2
    assert {line.get_drawstyle() for line in valve.lines[:5]} == {"steps-post"}
    assert [line.get_ydata()[0] for line in valve.lines[5:]] == [0, 1.2]


def test_of_many_signals_the_tracked_and_the_inputs_come_first():
    cells = [Signal(name=f"T{i}", kind="state", tracked=i == 17) for i in range(41)]
    shown = leading_signals([*cells, Signal(name="F", kind="input")], 5)
    assert [each.name for each in shown] == ["T17", "T0", "T21", "T40", "F"]


@pytest.mark.parametrize(
    ("result", "parts"),
    [
        (maximised(3), ["", "-weights", "-trajectories", "-parallel"]),
        (front(fronts={"ws": [point("ws-00", (1, 0))]}, knee=None), ["", "-weights", "-trajectories"]),
        (front(fronts={"ws": [failed_point("ws-00")]}, knee=None), ["", "-weights", "-trajectories"]),
        (front(3, fronts={"ws": [failed_point("ws-00")]}, knee=None), ["", "-weights", "-trajectories", "-parallel"]),
        (
            front(kind="steady", fronts={"ws": [point("ws-00", (1, 0), values={"y": None})]}),
            ["", "-weights", "-values"],
        ),
    ],
    ids=["three", "one point", "all failed", "three, all failed", "steady"],
)
def test_a_fronts_files(result, parts):
    pictures = files.front_pictures(result, "stem")
    assert list(pictures) == [f"stem{part}.png" for part in parts]
    assert all(Image.open(io.BytesIO(each)).width > 1000 for each in pictures.values())


def test_users_text_is_neither_formula_nor_missing_glyph():
    settings = dict(matplotlib.rcParams.copy().items())
    figure = plot_weights(front(title="\U0010fffd\x07", objectives=("_a", MARKUP)))
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert "<U+10FFFD><U+0007>" in words(figure)
    assert png(plot_runs(validation([run("_$\\x$")], title=MARKUP, time_unit="$^$")), dpi=30)
    assert dict(matplotlib.rcParams.copy().items()) == settings


def test_drawing_needs_neither_pyplot_nor_plotly_imported():
    code = "import sys, motune.report.files; assert not {'matplotlib.pyplot', 'plotly'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_runs_show_failures_and_events_and_survive_a_blow_up():
    figure = plot_runs(troubled(), "upset")
    state = figure.axes[0]
    assert -0.5 < state.get_ylim()[0] < 0 < 2 < state.get_ylim()[1] < 2.5
    assert marked(state, "x") == [[1.5, pytest.approx(1 - np.exp(-1.5))]]
    for text in (
        "At 1.5 s: the pump sticks (bold)",
        "may leave the axes: wild",
        "stuck made no step",
        "wild: diverged",
    ):
        assert text in words(figure)
    with pytest.raises(InputError, match="upset"):
        plot_runs(troubled(), "upste")


def test_a_validations_files_have_safe_names():
    runs = [run("a", scenario="../x"), run("b", (1, 0), scenario="../x"), run("a", time=TIME[:0], objectives=None)]
    names = list(files.validation_pictures(validation(runs), front()))
    assert names[0].startswith("validation-x-")
    assert names[1:] == ["validation-nominal.png", "validation.png"]


def test_scenarios_that_differ_only_in_case_keep_a_picture_each():
    runs = [run("a", scenario="Feed"), run("a", scenario="feed")]
    names = {name.lower() for name in files.validation_pictures(validation(runs), None)}
    assert len(names - {"validation.png"}) == 2


def test_closed_loop_front_marks_the_dominated_and_names_the_missing():
    figure = plot_closed_loop_front(troubled(), front())
    nominal, upset = figure.axes
    assert (marked(nominal, "X"), marked(upset, "X")) == ([], [[0.4, 0.9]])
    assert "Cut short in upset, and not drawn: wild, stuck" in words(figure)


def test_estimates_are_drawn_against_the_truth_without_objectives():
    columns = {"estimate.y": 1.25 - np.exp(-TIME), "plant.k": 2 + 0 * TIME, "estimate.k": 2 - TIME}
    result = validation([run("estimator", (), columns=columns | {"estimate.u.disturbance": TIME})], names=())
    panels = {each.label: each.curves for each in scenario_view(result, "nominal", 100).panels}
    assert panels["y estimate − true [m]"][0].values == pytest.approx(0.25)
    assert panels["k estimate − true"][0].values == pytest.approx(-TIME)
    assert [each.role for each in panels["k of the plant"]] == ["plant", "estimate"]
    assert "u disturbance, estimated" in panels
    assert list(files.validation_pictures(result, None)) == ["validation-nominal.png"]


def test_seeds_become_a_band_and_the_line_is_the_worst_seed():
    verdicts = ["settled", "offset", "settled"]
    runs = [run("a", seed=i, verdict=each, columns={"y": i * TIME}) for i, each in enumerate(verdicts)]
    curves = {each.role: each for each in scenario_view(validation(runs), "nominal", 100).panels[0].curves}
    assert np.array_equal(
        [curves["spread"].low, curves["run"].values, curves["spread"].values], np.outer([0, 1, 2], TIME)
    )


def test_thinning_keeps_a_single_spike():
    values = np.zeros(10_000)
    values[[1234, 7777, 9000]] = 5, -3, np.nan
    kept = thinned(values, 40)
    assert len(kept) <= 40
    assert {0, 1234, 7777, 9999} <= set(kept)


def test_a_thousand_runs_are_sampled_and_the_page_says_so(monkeypatch):
    one = run("a", time=np.arange(300.0))
    changes = [{"candidate": f"c{i % 50}", "seed": i // 50, "trajectory": str(i)} for i in range(1000)]
    changes[951]["verdict"] = "oscillating"
    result, read, original = validation([one.model_copy(update=each) for each in changes]), [], Validation.trajectory
    monkeypatch.setattr(Validation, "trajectory", lambda self, run: read.append(run.trajectory) or original(self, run))
    page = files.page_html(None, result)
    assert len(set(read)) <= 150
    assert "951" in read
    assert "24 of 50 candidates are drawn" in page
    assert len(page) - len(files.page_html(None, validation([one]))) < 1_000_000
