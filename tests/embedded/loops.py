"""Closed loops that between them use every part of the generated controller."""

from tests.exporters.plants import PLANTS
from tests.small_cases import LAG, LINEAR, changed

_STEP = {"duration": 8, "plant": {"c": 0.9}, "setpoints": {"h2": {"at": 4, "to": 0.8}}}

# Nonlinear, with an algebraic variable, a hard and a soft limit, noise, and a wrong parameter to estimate.
TANKS = changed(
    PLANTS["dae"],
    inputs={"q": {"max_move": 0.3}},
    constraints={"total": "q + w <= 1.2", "high": {"expression": "h2 <= 1.2", "soft": True}},
    measurements={"h1": 0.005, "h2": 0.005},
    estimator={"kind": "ekf", "parameters": {"c": 0.01}},
    controller={"weights": [0.7, 0.3]},
    scenarios={"step": _STEP},
)
# Discrete, with a constant gain, a target, a terminal cost, a delay, a preview, and new weights on the way.
OFFSET_FREE = changed(
    LINEAR,
    inputs={"u": {"min": -0.8, "max": 0.8}},
    measurements={"x1": 0.01},
    estimator={"kind": "kalman", "input_disturbances": {"u": 0.05}},
    controller={"kind": "linear", "weights": [1, 0.2], "terminal": "riccati", "delay": True},
    scenarios={
        "all": {
            "duration": 12,
            "plant": {"d": 0.3},
            "setpoints": {"x1": {"at": 4, "to": 0.5}},
            "preview": True,
            "events": [{"at": 8, "weights": [1, 3]}],
        }
    },
)
# x cannot be held below 1.5 from far above it.
LIMITED = changed(
    LAG,
    states={"x": {"max": 1.5}},
    inputs={"u": {"max_move": 1}},
    scenarios={"load": {"duration": 4, "plant": {"d": {"at": 2, "to": 0.5}}, "measured": ["d"]}},
)
LOOPS = {
    "nmpc, ekf": TANKS,
    "linear, kalman": OFFSET_FREE,
    "rti, ekf": changed(TANKS, controller={"kind": "rti"}),
    "linear on a nonlinear plant": changed(
        PLANTS["soft"],
        measurements={"h2": 0.005},
        estimator={"output_disturbances": {"h2": 0.01}},
        controller={"kind": "linear", "weights": [0.7, 0.3]},
        scenarios={"step": _STEP},
    ),
    "dmc, dead time": changed(
        PLANTS["dead time"], estimator={"kind": "dmc"}, controller={"weights": [0.7, 0.3]}, scenarios={"step": _STEP}
    ),
    "supervisor": changed(
        PLANTS["moves"],
        inputs={"w": {"reserve": 1}},
        constraints={"low": {"expression": "h2 >= 1.0", "priority": 1}},
        controller={"weights": [0.7, 0.3]},
        scenarios={"fault": {"duration": 8, "events": [{"at": 5, "actuators": {"q": {"mode": "fail", "value": 0.3}}}]}},
    ),
    **{
        name: changed(PLANTS[name], controller={"weights": [0.7, 0.3]})
        for name in ("unstable", "economic", "discrete corners", "names")
    },
}
