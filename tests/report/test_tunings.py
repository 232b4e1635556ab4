"""The picture and the files of `tune`, and the labels of a front."""

import numpy as np
import pytest

import motune
from motune.report.tunings import planes
from motune.results.closed_loop import ClosedLoopFront
from motune.results.stored import Over
from tests.report.samples import front, run, tuned, validation
from tests.small_cases import LAG, changed


def marked(axes, marker):
    return [row for line in axes.lines if line.get_marker() == marker for row in line.get_xydata().tolist()]


def test_the_limit_the_tunings_and_the_limits_share_a_picture():
    plane, overshoot = motune.plot_closed_loop_front(tuned()).axes
    assert marked(plane, "*") == [[0.35, 0.35]] and marked(plane, "D") == [[0.5, 0.6]]
    assert marked(plane, "^") == [[0.1625, 0.6625]] and [0.25, 0.25] in marked(plane, "o")
    assert overshoot.get_ylabel() == "worst overshoot" and marked(overshoot, "^") == [[0.1625, 9]]
    for axes, limit in ((plane, 0.55), (overshoot, 5)):
        (shaded,) = axes.patches
        assert (shaded.get_y(), shaded.get_y() + shaded.get_height()) == pytest.approx((limit, axes.get_ylim()[1]))


@pytest.mark.parametrize(("count", "panels"), [(3, 4), (4, 7)])
def test_a_limit_on_an_objective_crosses_every_panel_that_has_it(count, panels):
    found = planes(tuned(count))
    assert len(found) == len(motune.plot_closed_loop_front(tuned(count)).axes) == panels
    assert all(
        [plane.labels[f.axis] for f in plane.fences] == ["effort"] * ("effort" in plane.labels) for plane in found[:-1]
    )


def test_anchors_and_knee_carry_their_weights():
    labels = {each.get_text(): each.xy for each in motune.plot_front(front()).axes[1].texts}
    assert labels == {"ennc-00\n1, 0": (0, 1), "ennc-02\n0.5, 0.5": (0.25, 0.25), "ennc-04\n0, 1": (1, 0)}
    figure = motune.plot_front(front(3))
    assert "A2: ennc-01, weights error 0, effort 1, wear 0" in "".join(each.get_text() for each in figure.texts)
    assert {each.get_text(): each.xy for each in figure.axes[0].texts}["A2"] == (1, 0)


def test_runs_are_not_held_against_means_over_scenarios():
    """The first candidate is the worse within the horizon only, before the disturbance has come."""
    ends = {"a": ((1, 2), (0.2, 0.2)), "b": ((2, 1), (0.1, 0.1))}
    runs = [
        run(n, promised=None, objectives=whole, objectives_over_horizon=early) for n, (whole, early) in ends.items()
    ]
    over = front(over=Over(scenarios=("nominal", "upset"), seeds=1, fingerprint="", shown="upset"))
    (axes,) = motune.plot_closed_loop_front(validation(runs), over).axes
    assert marked(axes, "D") == [[1, 2], [2, 1]] and not marked(axes, "o")


@pytest.mark.slow
def test_the_page_keeps_the_tunings_while_they_hold(tmp_path):
    case, page = changed(LAG, scenarios={"s": {"duration": 4}}), tmp_path / "report.html"
    options = {"points": 3, "out": tmp_path, "jobs": 1}
    result = motune.tune(case, limits="overshoot<=30", margins=True, **options)
    assert {"closed-loop.png", "closed-loop-s.png", "report.html"} <= {each.name for each in result.files}
    stored = ClosedLoopFront.read(tmp_path / "closed-loop.json")
    assert all(each.margins["s"] for each in stored.everything) and stored.bounds == {"worst overshoot": 30}
    assert np.allclose(planes(stored)[0].best, planes(result)[0].best) and stored.validation.runs
    motune.validate(case, out=tmp_path, jobs=1)
    assert all(f'id="{part}"' in page.read_text(encoding="utf-8") for part in ("tunings", "closed-loop"))
    motune.tune(case, plots=False, **options)
    assert not page.exists() and not list(tmp_path.glob("closed-loop*.png"))
    next(tmp_path.glob("tune-runs/*.csv")).parent.rename(tmp_path / "gone")
    motune.validate(case, out=tmp_path, jobs=1)
    assert 'id="tunings"' not in page.read_text(encoding="utf-8")
