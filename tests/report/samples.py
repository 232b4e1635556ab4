"""Results in closed form, so that a test knows what must be drawn and no solver runs."""

import numpy as np

from motune.files.write import time_series_csv
from motune.results.closed_loop import ClosedLoopFront, ClosedLoopPoint
from motune.results.front import Front, Point
from motune.results.margins import Margin
from motune.results.search import Goal
from motune.results.stored import Signal
from motune.results.validation import Candidate, Run, Validation
from motune.runner.summaries import summarize

MARKUP = '<img src=x onerror="document.body.remove()"></script><b>$\\frac{$ & %{x}'
TIME = np.linspace(0, 4, 9)
SIGNALS = (
    Signal(name="y", kind="state", unit="m", setpoint=1, tracked=True, max=1e6),
    Signal(name="u", kind="input", min=0, max=1.2),
)


def heading(names=("error", "effort"), **changes):
    blank = {"units": ("",) * len(names), "maximize": (False,) * len(names)}
    fixed = {"title": "Tank", "case": "my tank.toml", "fingerprint": "f", "versions": {}, "time_unit": "s"}
    return fixed | blank | {"objectives": names, "signals": SIGNALS} | changes


def point(name, weights, **changes):
    """The minimum of Σ w_i |x − e_i|² lies at x = w, where J_i = |w − e_i|² / 2 after scaling."""
    w = np.array(weights)
    fields = {
        "objectives": (((w - np.eye(len(w))) ** 2).sum(axis=1) / 2).tolist(),
        "status": "verified",
        "anchor": bool(w.max() == 1),
        "time": TIME.tolist(),
        "trajectory": {"y": (1 - np.exp(-w[0] * TIME)).tolist(), "u": [float(w[0])] * len(TIME)},
    }
    return Point(id=name, weights=weights, **fields | changes)


def failed_point(name):
    return Point(id=name, objectives=None, weights=None, status="failed", reason="too many iterations")


def front(count=2, **changes):
    if count == 2:
        grids = {"ws": [(1, 0), (0.6, 0.4), (0, 1)], "ennc": [(1 - i / 4, i / 4) for i in range(5)]}
    else:
        corners = [tuple(row) for row in np.eye(count).tolist()]
        grids = {"ennc": [*corners, (1 / count,) * count, (0.6, 0.4) + (0,) * (count - 2)]}
    fields = {
        "kind": "transition",
        "anchors": (1 - np.eye(count)).tolist(),
        "anchor_weights": np.eye(count).tolist(),
        "utopia": (0,) * count,
        "nadir": (1,) * count,
        "ranges": (1,) * count,
        "payoff": (1 - np.eye(count)).tolist(),
        "knee": f"ennc-{count:02}",
        "indicators": {},
        "fronts": {m: [point(f"{m}-{i:02}", w) for i, w in enumerate(grid)] for m, grid in grids.items()},
    }
    names = ("error", "effort", "wear", "heat", "noise", "waste")[:count]
    return Front(**heading(names) | fields | changes)


def maximised(count):
    """The same front with its last objective negated."""
    plain, sign = front(count), np.array([1] * (count - 1) + [-1])
    flipped = [p.model_copy(update={"objectives": tuple(sign * p.objectives)}) for p in plain.fronts["ennc"]]
    anchors = (sign * plain.anchors).tolist()
    return front(count, fronts={"ennc": flipped}, anchors=anchors, nadir=sign.tolist(), maximize=(sign < 0).tolist())


def run(candidate, weights=(0.5, 0.5), *, time=TIME, columns=None, **changes):
    base = {"y": 1 - np.exp(-time), "u": 0.5 + 0 * time, "setpoint.y": 1.0 + (time >= 2), "controller.failed": 0 * time}
    promised = point("", weights).objectives if weights else None
    fields = {
        "scenario": "nominal",
        "controller": "nmpc",
        "seed": 0,
        "objectives": promised or (),
        "objectives_over_horizon": promised or (),
        "promised": promised,
        "verdict": "settled",
        "findings": ["settled: all is quiet"],
        "failed_steps": 0,
        "steps": max(len(time) - 1, 0),
        "metrics": {"iae.y": 0.98},
        "trajectory": f"{candidate}-{changes.get('seed', 0)}.csv",
        "csv": time_series_csv(time, base | (columns or {})),
    }
    return Run(candidate=candidate, weights=weights, **fields | changes)


def validation(runs, **changes):
    fields = heading(**changes)
    tried = {r.candidate: Candidate(label=r.candidate, weights=r.weights, promised=r.promised) for r in runs}
    candidates, names = list(tried.values()), fields["objectives"]
    return Validation(
        **fields,
        horizon=4,
        scenarios=list(dict.fromkeys(each.scenario for each in runs)),
        candidates=candidates,
        summaries=summarize(runs, candidates, names, np.ones(len(names))),
        runs=runs,
    )


def troubled(**changes):
    """In `upset`, `bold` is dominated and has a failed step, `wild` blows up and `stuck` never starts."""
    cut = {"scenario": "upset", "objectives": None, "objectives_over_horizon": None}
    failure = {"failed_steps": 1, "verdict": "solver failed", "events": [{"time": 1.5, "text": "the pump sticks"}]}
    worse = {"objectives": (0.4, 0.9), "objectives_over_horizon": (0.4, 0.9)}
    runs = [
        run("calm"),
        run("bold", (0.75, 0.25)),
        run("calm", scenario="upset"),
        run(
            "bold",
            (0.75, 0.25),
            scenario="upset",
            columns={"controller.failed": 1.0 * (TIME == 1.5)},
            **failure | worse,
        ),
        run(
            "wild",
            (0.25, 0.75),
            columns={"y": np.append(10 ** (40 * np.arange(8.0)), np.inf)},
            verdict="diverged",
            **cut,
        ),
        run("stuck", (0.1, 0.9), time=TIME[:0], verdict="solver failed", findings=["solver failed: no start"], **cut),
    ]
    return validation(runs, **changes)


def tuned(count=2, scenario="upset", **changes):
    """Each tuning is 0.1 short of the limit of performance. The first overshoots, and passes the limit on effort."""
    limit, rest = front(count, **changes), (0,) * (count - 2)
    weights = {"tune-00": (0.75, 0.25), "tune-01": (0.5, 0.5), "tune-02": (0.25, 0.75), "present": (0.9, 0.1)}
    points, runs, effort = [], [], Goal(statistic="mean", metric=f"objective.{limit.objectives[1]}", limit=0.55)
    for (name, w), overshoot in zip(weights.items(), (9, 4, 0, 20), strict=True):
        values = (0.5, 0.6, *rest) if name == "present" else [round(v + 0.1, 9) for v in point("", w + rest).objectives]
        margins = {"nominal": {"u": Margin(gain=(None, 1 / w[0]), delay=2)}, scenario: "it swings"}
        own = {"figures": {effort.name: values[1], "worst overshoot": overshoot}, "verdict": "settled"}
        own["margins"] = margins if name in ("tune-01", "present") else {}
        points.append(ClosedLoopPoint(id=name, weights=w + rest, objectives=values, meets=overshoot < 5, **own))
        for k, where in enumerate(("nominal", scenario), 1):
            course = {"columns": {"u": k * w[0] + 0 * TIME}, "metrics": {"iae.y": k * w[1]}, "promised": None}
            runs.append(run(name, w + rest, scenario=where, **course))
    fields = {key: getattr(limit, key) for key in heading() if key != "signals"}
    return ClosedLoopFront(
        **fields,
        options={"scenarios": ["nominal", scenario], "seeds": 1},
        recommended="tune-01",
        knee="tune-01",
        points=points[:3],
        present=points[3],
        limits=[effort],
        bounds={effort.name: 0.55, "worst overshoot": 5},
        validation=validation(runs, names=limit.objectives),
        limit=limit,
    )
