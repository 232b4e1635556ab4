"""The four examples of Tenny, Rawlings and Wright (2004)."""

from __future__ import annotations

import numpy as np

import motune
from papers.lab import Lab, best_steady_state, loops, variant
from papers.pictures import overlay
from papers.tables import Reference, Row, Study

SOLAR, TANK, SPRING, BATCH = "solar_collector", "cstr_yield", "spring", "batch_reactor"


def solar_model(lab: Lab) -> Study:
    sunny = best_steady_state(variant(SOLAR), "F", ["F", "T_1", "T_10", "T_41"], outlet="T[20] == 543")
    clouded = variant(SOLAR, {"parameters.c": "0.6 * 0.541"})
    return Study(
        [
            Row("Flow for 543 K, kg/s", sunny[0], Reference(5.7008, absolute=1e-3), "5.7", 5),
            Row(
                "T[1], T[10], T[41] there, K", sunny[1:], Reference((411.91, 481.79, 403.125), absolute=0.01), digits=6
            ),
            Row(
                "Flow for 543 K under the cloud",
                best_steady_state(clouded, "F", ["F"], outlet="T[20] == 543")[0],
                Reference(1.6750, absolute=1e-3),
                digits=5,
            ),
        ]
    )


def solar_loops(lab: Lab) -> Study:
    known = {
        "nonlinear, input model": (115, 530.47, (535.2, 543.0, 542.0, 542.9), 32, "good"),
        "nonlinear, output model": (595, 512.2, (515.5, 519.3, 534.0, 543.3), 42, "worse"),
        "linear, input model": (113, 530.47, (535.2, 543.2, 541.9, 543.0), 32, "as good as nonlinear"),
        "linear, output model": (629, 520.0, (520.0, 538.5, 548.9, 548.3), None, "misses the set point"),
    }
    runs = dict(zip(known, lab.loops(SOLAR) + lab.loops(SOLAR, controllers="linear"), strict=True))
    rows = []
    for name, (iae, lowest, course, last, paper) in known.items():
        run, y = runs[name], runs[name]["T_20"]
        rows += [
            Row(f"IAE, K min: {name}", np.abs(run.error("T_20")).sum(), Reference(iae, 0.1), paper, 3),
            Row(
                "… T[20] at its lowest, and at 10, 20, 30, 60 min",
                (y.min(), *y[[10, 20, 30, 60]]),
                Reference((lowest, *course), absolute=0.5),
            ),
            Row("… last minute more than 1 K off", run.within_from(1, "T_20") - 1, Reference(last, absolute=3))
            if last
            else Row("… verdict", run.run.verdict, Reference("oscillating")),
        ]
    panels = {"T_20": "outlet T[20] [K]", "F": "F [kg/s]"}
    return Study(rows, {"solar": lambda: overlay("Solar collector: a cloud at 5 min", runs, panels, "min")})


def tank(lab: Lab) -> Study:
    model, plant = (best_steady_state(variant(TANK, {"parameters.E2": E2}), "CB", ["CB", "T"]) for E2 in (9750, 9700))
    (settling,) = lab.loops(TANK, "output-model")
    y, bias = settling["CB"], settling["estimate.CB.disturbance"][-1]
    rows = [
        Row("Model's best CB, and its T", model, Reference((0.67014, 371.437), absolute=(1e-5, 0.01)), "0.670", 6),
        Row("Plant's best CB, and its T", plant, Reference((0.65441, 370.468), absolute=(1e-5, 0.01)), "0.654", 6),
        Row(
            "Output model: final CB and disturbance",
            (y[-1], bias),
            Reference((0.65398, -0.01616), absolute=1e-4),
            "just under the plant's best",
            5,
        ),
        Row(
            "… CB at 0.5, 1, 2, 5 min",
            y[[10, 20, 40, 100]],
            Reference((0.66269, 0.65867, 0.65534, 0.65401), absolute=1e-4),
            digits=5,
        ),
        Row("… verdict", settling.run.verdict, Reference("offset")),
    ]
    return Study(rows)


def tank_failures(lab: Lab) -> Study:
    collapse = lab.validate(TANK, "input-model")
    (run,) = loops(collapse)
    open_minded = {
        "scenarios.input-model.duration": 2.1,
        "scenarios.input-model.estimator.input_disturbances.T": {"std": 1, "initial_std": 1},
    }
    (sooner,) = lab.loops(variant(TANK, open_minded), "input-model")
    heating = Reference((373.2, 375.1, 389.6), absolute=0.5)
    rows = [
        Row("Input model: T at 0.5, 1, 2 min", run["T"][[10, 20, 40]], heating, "runs away"),
        Row("… if the disturbance is uncertain from the start", sooner["T"][[10, 20, 40]], heating),
        Row(
            "… CB falls below 0.5 at, min",
            run["time"][np.argmax(run["CB"] < 0.5)],
            Reference(2.3, absolute=0.2),
            "all turns into C",
        ),
        Row("… verdict", run.run.verdict, Reference("diverged")),
    ]
    for each in lab.validate(TANK, controllers="linear").runs:
        rows.append(Row(f"Linear MPC, {each.scenario}", each.findings[0].split(". ")[0], paper="fails"))
    return Study(rows, {"collapse": lambda: motune.plot_runs(collapse)})


def spring(lab: Lab) -> Study:
    """The first plan of each run is the paper's single optimisation."""
    single, multi = lab.loops(SPRING)
    brief = {"scenarios.single-start.duration": 0.02}
    (short,) = lab.loops(variant(SPRING, brief | {"controller.intervals": 100}), "single-start")
    (forward,) = lab.loops(variant(SPRING, brief | {"states.v.min": 0}), "single-start")
    known = {
        "N = 200, one start": (single, 0.219853, 0.0764, 0.890, "0.21985"),
        "N = 200, two starts": (multi, 0.214653, 0.0924, 1.0, ""),
        "N = 200, v ≥ 0": (forward, 0.214653, 0.0924, 1.0, "0.21463"),
        "N = 100": (short, 0.214656, 0.0924, 1.080, "0.21463"),
    }
    rows = [Row("Steady current", single["setpoint.C"][0], Reference(0.0532426, absolute=1e-6), "0.0532", 6)]
    for name, (run, cost, current, ratio, paper) in known.items():
        rows += [
            Row(f"Cost: {name}", run["controller.cost"][0], Reference(cost, absolute=1e-5), paper, 6),
            Row(
                "… first input, decrease ratio",
                (run["C"][0], run["controller.decrease_ratio"][0]),
                Reference((current, ratio), absolute=(1e-4, 5e-3)),
                digits=3,
            ),
        ]
    lowest = [each["v"].min() for each in (single, multi)]
    rows.append(
        Row(
            "Lowest v in closed loop: one start, two starts",
            np.round(lowest, 4),
            Reference((-0.0164, 0), absolute=2e-4),
        )
    )
    runs, panels = {"one start": single, "two starts": multi}, {"p": "p [m]", "v": "v [m/s]", "C": "C"}
    return Study(rows, {"spring": lambda: overlay("Magnet and spring in closed loop", runs, panels, "s")})


def batch(lab: Lab) -> Study:
    bounded, free, ekf = runs = lab.loops(BATCH)
    ends = [(each["estimate.PA"][-1], each["estimate.PB"][-1]) for each in runs]
    rows = [
        Row(
            "True PA, PB at 1.9 min",
            (ekf["PA"][-1], ekf["PB"][-1]),
            Reference((1.0834, 1.9583), absolute=2e-3),
            digits=5,
        ),
        Row("MHE without bounds: cost", free["estimator.cost"][-1], Reference(40.345, absolute=5e-3), "40.35", 5),
        Row("… PA, PB at 1.9 min", ends[1], Reference((-2.606, 5.476), absolute=2e-3), "PB negative"),
        Row("MHE with bounds: cost", bounded["estimator.cost"][-1], Reference(19.762, absolute=5e-3), "19.76", 5),
        Row("… PA, PB at 1.9 min", ends[0], Reference((1.062, 2.002), absolute=2e-3), "near the truth"),
        Row("EKF: PA, PB at 1.9 min", ends[2], Reference((-2.85, 5.72), absolute=0.01), digits=3),
    ]
    return Study(rows)
