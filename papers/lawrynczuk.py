"""The polymerisation reactor and the distillation column of Ławryńczuk (2007)."""

from __future__ import annotations

from typing import Any

import numpy as np

import motune
from motune.model.identified import IdentifiedModel
from papers import networks
from papers.lab import Columns, Lab, Loop, Tables, at_start, best_steady_state, response, starting_at, variant
from papers.pictures import overlay
from papers.tables import Reference, Row, Study

REACTOR, COLUMN = "polymer_reactor", "distillation"
_LOW_FLOW = 0.028331  # holds NAMW at 20000
_PANELS = {"NAMW": "NAMW [kg/kmol]", "FI": "FI [m³/h]"}


def euler(case: Tables) -> Tables:
    """The plant as one explicit Euler step per sample, which has a true delay of two samples."""
    step = case["horizon"]["step"]
    updates = {name: f"{name} + {step} * ({rate})" for name, rate in case["derivatives"].items()}
    return {key: table for key, table in case.items() if key != "derivatives"} | {"updates": updates}


def models(lab: Lab) -> Study:
    reactor, column = starting_at(REACTOR, {}), starting_at(COLUMN, {})
    levels = [at_start(starting_at(REACTOR, {"FI": flow}), ["NAMW"])[0] for flow in (_LOW_FLOW, 0.004603)]
    accurate, stepped = (response(each, ["NAMW"], {"FI": 0.005}, 20)["NAMW"] for each in (reactor, euler(reactor)))
    reflux = response(column, ["xd", "xb"], {"R": column["inputs"]["R"]["initial"] + 2}, 10)
    flows = best_steady_state(column, "R", ["R", "V"], top="xd == 0.97", bottom="xb == 0.03")
    rows = [
        Row("Reactor: nominal NAMW", accurate[0], Reference(25000.5, absolute=0.05), digits=6),
        Row("NAMW at FI = 0.028331 and 0.004603", levels, Reference((20000, 40000), 1e-4), digits=5),
        Row(
            "NAMW 1, 2, 10 samples after FI = 0.005",
            accurate[[1, 2, 10]],
            Reference((25246.6, 25836.1, 33746.2), 1e-5),
            digits=6,
        ),
        Row("… on the Euler plant", stepped[[1, 2, 10]], Reference((25000.5, 25600.7, 34780.2), 1e-5), digits=6),
        Row(
            "Column: nominal xd, xb",
            at_start(column, ["xd", "xb"]),
            Reference((0.95, 0.05), absolute=1e-5),
            "0.95, 0.05",
            5,
        ),
        Row(
            "xd, xb 10 min after R + 2",
            (reflux["xd"][10], reflux["xb"][10]),
            Reference((0.95427, 0.06301), absolute=1e-5),
            digits=5,
        ),
        Row("R, V for xd = 0.97 and xb = 0.03", flows, Reference((40.755, 90.755), absolute=2e-3), digits=5),
    ]
    return Study(rows)


def identification(lab: Lab) -> Study:
    """The shipped networks on a record that they were not fitted to, beside other structures fitted here."""
    reactor, column = networks.records(REACTOR), networks.records(COLUMN)

    def errors(name: str, records: tuple[Columns, Columns], **structure: Any) -> list[float | None]:
        return [each.test_error for each in networks.fitted(name, *records, **structure).structures]

    return Study(
        [
            Row("Reactor: shipped network, delay 1", _shipped_errors(REACTOR, reactor[1]), digits=2),
            Row("Reactor: network with the paper's delay 2", errors(REACTOR, reactor, delay=2), "215 to 243", digits=3),
            Row("Reactor: linear ARX, delay 2", errors(REACTOR, reactor, linear=True, delay=2), "3240", digits=3),
            Row("Column: shipped networks, xd and xb", _shipped_errors(COLUMN, column[1]), "0.0007, 0.0010", digits=2),
            Row("Column: linear ARX", errors(COLUMN, column, linear=True), "0.0023, 0.0039", digits=2),
        ]
    )


def reactor_loops(lab: Lab) -> Study:
    rows, multi = [], variant(REACTOR, {"controller.linearization": "multi"})
    for scenario, known in {"up": ("28.9", "29.3"), "down": ("12.4", "11.6")}.items():
        no, npl, hybrid = lab.loops(REACTOR, scenario, controllers=["nmpc", "npl", "npl-no"])
        rows += [
            Row(f"SSE {scenario}: NO", _sse(no), known[0]),
            Row(f"SSE {scenario}: NPL", _sse(npl), known[1], "very close to NO"),
            Row(
                f"SSE {scenario}: NPL, multi-point",
                _sse(lab.loops(multi, scenario, controllers="npl")[0]),
                paper="adds little",
            ),
            Row(f"SSE {scenario}: NPL-NO", _sse(hybrid), paper="equal to NO"),
            Row(f"Largest gap {scenario}, NPL-NO to NO, kg/kmol", np.abs(hybrid["NAMW"] - no["NAMW"]).max(), digits=2),
        ]
    return Study(rows)


def limit_cycle(lab: Lab) -> Study:
    """Linear MPC with a model for NAMW 20000, sent to 40000."""
    runs = {
        "Euler plant, local ARX model": _with_local_model(lab, on_euler=True),
        "accurate plant, local ARX model": _with_local_model(lab, on_euler=False),
        "accurate plant, parallel model": lab.loops(REACTOR, "linear-up")[0],
    }
    stepped, accurate, parallel = runs.values()
    late = stepped["NAMW"][-30:]
    rows = [
        Row("Euler plant, local ARX model: verdict", stepped.run.verdict, Reference("oscillating"), "oscillatory"),
        Row(
            "… swing and mean of the last 30 samples",
            (np.ptp(late), late.mean()),
            Reference((1080, 38380), (0.1, 0.01)),
        ),
        Row("… SSE", _sse(stepped), Reference(28.8, 0.05), digits=3),
        Row("Accurate plant, local ARX model: verdict", accurate.run.verdict, Reference("settled")),
        Row("… SSE", _sse(accurate), Reference(29.7, 0.05), digits=3),
        Row("Accurate plant, parallel model (`linear-up`): verdict", parallel.run.verdict, Reference("oscillating")),
        Row("… swing of the last 30 samples", np.ptp(parallel["NAMW"][-30:]), Reference(2450, 0.1)),
    ]
    shown = runs | {"accurate plant, NPL on the network": lab.loops(REACTOR, "up", controllers="npl")[0]}
    return Study(rows, {"reactor": lambda: overlay("Polymerisation reactor: 20000 to 40000", shown, _PANELS, "h")})


def column_loops(lab: Lab) -> Study:
    found = lab.loops(COLUMN, "equations", controllers="linear") + lab.loops(COLUMN, "network", controllers="npl,nmpc")
    start = [[each["initial"]] for each in variant(COLUMN)["inputs"].values()]
    runs = dict(zip(("linear", "NPL", "NO"), found, strict=True))
    rows = [
        Row(
            "Verdicts",
            ", ".join(each.run.verdict for each in found),
            Reference("settled, settled, settled"),
            "linear is adequate",
        ),
        Row(
            "Both purities within 0.001 from, min",
            [each.within_from(1e-3, "xd", "xb") for each in found],
            "38, –, 43",
            "NPL and NO are faster",
        ),
        Row(
            "Weighted squared error, in mole percent",
            [1e4 * (5 * each.metric("ise.xd") + 0.5 * each.metric("ise.xb")) for each in found],
            paper="NPL and NO alike",
        ),
        Row(
            "Largest move, kmol/h",
            [np.abs(np.diff([each["R"], each["V"]], prepend=start)).max() for each in found],
            Reference((0, 0, 0), absolute=3),
            digits=2,
        ),
        Row(
            "Farthest V − R from 50 (the training data: 2)",
            [np.abs(each["V"] - each["R"] - 50).max() for each in found],
            digits=2,
        ),
    ]
    panels = {"xd": "top, xd", "xb": "bottom, xb", "R": "R [kmol/h]", "V": "V [kmol/h]"}
    return Study(rows, {"column": lambda: overlay("Distillation column (stand-in model)", runs, panels, "min")})


def _sse(run: Loop) -> float:
    return float(np.sum((run.error("NAMW")[:60] / 1e4) ** 2))


def _shipped_errors(name: str, test: Columns) -> list[float]:
    # The public API scores a model only while it fits one.
    model = IdentifiedModel.from_json(networks.model_file(name).read_text(encoding="utf-8"))
    return [float(np.sqrt(np.mean((run - test[output]) ** 2))) for output, run in model.free_run(test, test).items()]


def _with_local_model(lab: Lab, *, on_euler: bool) -> Loop:
    """The model is fitted to steps within 5 % of the starting flow, and predicts from measured outputs."""
    form = euler if on_euler else dict
    near = {"FI": (0.95 * _LOW_FLOW, 1.05 * _LOW_FLOW)}
    record = motune.excite(form(starting_at(REACTOR, {"FI": _LOW_FLOW})), ranges=near, samples=500)
    found = networks.fitted(REACTOR, record, record, linear=True, delay=2)
    file = networks.write_model(found, lab.place(found.model).with_suffix(".json"))
    return lab.loops(form(variant(REACTOR, {"scenarios.up.controller.model": str(file)})), "up", controllers="npl")[0]
