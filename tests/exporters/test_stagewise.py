"""make_feedback() with do-mpc or acados making the plans, against motune's own closed loop."""

import os

import numpy as np
import pytest

import motune
from tests.exporters.plants import PLANTS, WEIGHTS, changed
from tests.exporters.running import module_of

TOOLS = ("do-mpc", "acados")
_TANKS = PLANTS["moves"]
_RESTLESS = {"duration": 3, "plant": {"c": {"steps": [[1, 0.9]]}}, "setpoints": {"h2": {"steps": [[1.5, 1.1]]}}}
LOOPS = {
    "target, terminal cost and delay": changed(
        PLANTS["dead time"],
        controller={"target": True, "terminal": "riccati", "delay": True},
        measurements={"h2": 0.01},
        estimator={"kind": "ekf", "input_disturbances": {"w": 0.01}},
        scenarios={"run": _RESTLESS},
    ),
    "preview": changed(
        PLANTS["feedthrough at nodes"],
        objectives=_TANKS["objectives"],
        scenarios={"run": _RESTLESS | {"measured": ["c"], "preview": ["c", "h2"]}},
    ),
    "supervision": changed(
        _TANKS,
        inputs=_TANKS["inputs"] | {"w": {"initial": 0, "min": 0, "max": 0.5, "reserve": 1}},
        constraints={"low": {"expression": "h2 >= 0.75", "priority": 1}},
        scenarios={"run": {"duration": 3}},
    ),
    "events": changed(
        _TANKS,
        controller={"kind": "linear"},
        scenarios={
            "run": {
                "duration": 3,
                "events": [{"at": 1, "weights": [0.1, 0.9]}, {"at": 2, "controller": {"intervals": 3}}],
            }
        },
    ),
    **{
        name: changed(PLANTS[name], scenarios={"run": {"duration": 3 * PLANTS[name]["horizon"]["step"]}})
        for name in ("priced", "dae", "discrete corners", "time", "unstable", "badly scaled")
    },
}


def difference(content, tool):
    runs = motune.validate(content, weights=WEIGHTS, exported=tool, plots=False, jobs=1).exported.runs
    assert all(run.trouble is None and run.inputs_move for run in runs)
    return max(run.largest for run in runs)


@pytest.mark.slow
@pytest.mark.parametrize("tool", TOOLS)
@pytest.mark.parametrize("loop", LOOPS)
def test_the_loop_is_motunes(loop, tool):
    assert difference(LOOPS[loop], tool) < 1e-4


@pytest.mark.slow
@pytest.mark.skipif("ACADOS_SOURCE_DIR" not in os.environ, reason="the stand-in has no iterations")
def test_a_real_time_iteration_in_acados_is_motunes():
    content = changed(_TANKS, controller={"kind": "rti"}, scenarios={"run": _RESTLESS})
    assert difference(content, "acados") < 1e-5


@pytest.mark.parametrize("tool", TOOLS)
def test_the_tool_makes_every_plan_and_its_failure_is_told(tool, monkeypatch):
    module, plans = module_of(motune.export(PLANTS["discrete"], to=tool, weights=WEIGHTS)), []
    make = getattr(module, name := f"{tool.replace('-', '_')}_solver")

    def watched(*problem):
        solve = make(*problem)
        return lambda numbers: plans.append(solve(numbers)) or plans[-1]

    monkeypatch.setattr(module, name, watched)
    control, (scale,) = module.make_feedback(), [each.scale for each in module.INPUTS]
    for weights in (None, [0.1, 0.9]):
        u = control([1.0, -0.5], weights=weights)
        assert control.failure is None and u == pytest.approx(plans.pop()[0][0, 0] * scale, rel=1e-3)
    assert np.abs(control([1.0, -50.0])) <= 2  # no input brings b above its bound in one step
    assert "b" in control.failure and plans[-1][1]
    control([1.0, -0.5])
    assert control.failure is None


@pytest.mark.parametrize(("tool", "kind"), [("do-mpc", "npl"), ("acados", "lqg")])
def test_a_kind_that_the_tool_cannot_play_is_refused_by_name(tool, kind):
    with pytest.raises(motune.InputError, match=f"controller.kind: .*'{kind}'.*--to casadi"):
        motune.export(changed(_TANKS, controller={"kind": kind}), to=tool, weights=WEIGHTS)


@pytest.mark.parametrize("tool", TOOLS)
def test_an_estimator_alone_leaves_the_tool_nothing_to_plan(tool):
    control = module_of(motune.export("batch_reactor", to=tool, scenario="ekf")).make_feedback()
    assert len(control([4.0])) == 0
    assert control.estimate["PA"] + control.estimate["PB"] == pytest.approx(4.0, abs=0.01)
