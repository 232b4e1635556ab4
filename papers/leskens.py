"""The three scenarios of Leskens, van Kessel, Van den Hof and Bosgra (2005), on a stand-in furnace."""

from __future__ import annotations

import numpy as np

import motune
from papers.lab import Lab, Loop, at_end_of_sample, at_start, response, starting_at, variant
from papers.pictures import overlay
from papers.tables import Reference, Row, Study

FURNACE = "waste_combustion"
_SETTLED = 30  # minutes left out of the maximising runs' figures


def model(lab: Lab) -> Study:
    minutes = np.divide(motune.check(variant(FURNACE, {"scenarios": None})).time_constants, 60)
    spot = starting_at(
        FURNACE, {"g": 1.2, "M": 130, "Ts": 1000, "S": 15, "Fw": 5, "Us": 0.8, "Fp": 22, "Fs": 9, "z": 0.5}
    )
    rows = [
        Row("Time constants, min", minutes, Reference((30.6, 6.95, 3.33, 0.67), 0.01), "about 30 to under 1", 3),
        Row(
            "Derivatives of g, M, Ts, S, then Tg and O2, at a test point",
            at_start(spot, ["rate_g", "rate_M", "rate_Ts", "rate_S", "Tg", "O2"]),
            Reference((-0.01, -0.00415483, 0.241140, 0.00984758, 1248.534, 7.28257), 1e-5),
            digits=6,
        ),
    ]
    steps = {
        "Fw": (16.028, 16.782, 6.842, 6.284),
        "Us": (16.418, 16.420, 6.498, 6.792),
        "Fp": (17.000, 16.614, 7.087, 7.503),
        "Fs": (15.991, 15.938, 7.314, 7.314),
    }
    case = starting_at(FURNACE, {})
    for name, known in steps.items():
        found = response(case, ["S", "O2"], {name: 1.1 * case["inputs"][name]["initial"]}, 30)
        values = (*found["S"][[5, 30]], *found["O2"][[5, 30]])
        rows.append(
            Row(f"{name} + 10 %: S at 5 and 30 min, then O2", values, Reference(known, absolute=2e-3), digits=5)
        )
    return Study(rows)


def composition(lab: Lab) -> Study:
    """Scenario A. The reference met another draw of the composition, so its figures are shown and not compared."""
    runs = dict(zip(("MHE", "EKF"), lab.loops(FURNACE, ["composition-mhe", "composition-ekf"]), strict=True))

    def filtered(name: str) -> list[float]:
        return [each.metric(f"estimation_error.{name}") for each in runs.values()]

    ahead = [np.std(each["plant.z"][1:] - each["estimate.z"][:-1]) for each in runs.values()]
    rows = [
        Row("Steam error, kg/s", [each.error("S").std() for each in runs.values()], "0.113, 0.114", "0.19, 0.31", 3),
        Row("O2 error, vol %", [each.error("O2").std() for each in runs.values()], "0.540, 0.541", "0.58, 0.63", 3),
        Row("z, one step ahead", ahead, "0.044, 0.044", "0.043, 0.046", 2),
        Row("z, filtered", filtered("z"), digits=2),
        Row("M, kg/m² (motune: filtered)", filtered("M"), "0.20, 0.03", "0.12, 0.24", 2),
        Row("Ts, K (motune: filtered)", filtered("Ts"), "1.0, 0.78", "3.3, 19.7", 2),
        Row("S, kg/s (motune: filtered)", filtered("S"), "0.017, 0.017", "0.05, 0.18", 2),
    ]
    panels = {"S": "steam [kg/s]", "O2": "O2 [vol %]", "estimate.z": "estimate of z"}
    return Study(rows, {"composition": lambda: overlay("Wandering waste composition", runs, panels, "min", 60)})


def steps(lab: Lab) -> Study:
    """Scenario B."""
    cases = {"MHE": variant(FURNACE), "EKF": variant(FURNACE, {"estimator.kind": "ekf"})}
    runs = {name: lab.loops(case, "steps")[0] for name, case in cases.items()}
    ideal = variant(FURNACE, {"measurements": None, "estimator": None, "controller.delay": False})
    (exact,) = lab.loops(ideal, "steps")
    steam, oxygen = np.abs(exact.error("S")), np.abs(exact.error("O2"))
    rows = [
        Row(
            "IAE of steam with MHE and EKF, kg",
            [each.metric("iae.S") for each in runs.values()],
            paper="MHE clearly better",
            digits=3,
        ),
        Row(
            "IAE of O2 with MHE and EKF, vol % s",
            [each.metric("iae.O2") for each in runs.values()],
            paper="MHE clearly better",
            digits=3,
        ),
        Row("True state: steam error 1 min after its step", steam[11], Reference(0.10, absolute=0.01), digits=2),
        Row("… after 2 min", steam[12], Reference(0, absolute=0.02), digits=2),
        Row("True state: O2 error at its step", oxygen[30], Reference(0.17, absolute=0.01), digits=2),
        Row("… at the end of that sample", abs(at_end_of_sample(FURNACE, exact, 30, "O2") - 8), digits=2),
        Row("… after the next move", oxygen[31], Reference(0, absolute=0.03), digits=2),
        Row(
            "True state: final errors of steam and O2",
            (steam[-1], oxygen[-1]),
            Reference((0, 0), absolute=0.01),
            digits=2,
        ),
    ]
    panels = {"S": "steam [kg/s]", "O2": "O2 [vol %]", "Fw": "waste feed [kg/s]"}
    return Study(rows, {"steps": lambda: overlay("Set-point steps", runs, panels, "min", 60)})


def maximizing(lab: Lab) -> Study:
    """Scenario C."""
    tight, backed = lab.loops(FURNACE, ["maximize", "maximize-backoff"])

    def figures(run: Loop) -> tuple[float, float, float]:
        steam = run["S"][_SETTLED:]
        return steam.mean(), 100 * (steam > 18).mean(), run["Fw"][_SETTLED:].mean()

    rows = [
        Row(
            "No back-off: mean steam, % of samples above 18, mean feed",
            figures(tight),
            "18.00, 52, 6.10",
            "often above; feed at its bound",
        ),
        Row("Back-off of 0.3 kg/s: the same", figures(backed), "17.71, 1.5, 6.01", "proposed as a remedy"),
    ]
    runs, panels = {"no back-off": tight, "back-off": backed}, {"S": "steam [kg/s]", "Fw": "waste feed [kg/s]"}
    return Study(
        rows,
        {
            "maximize": lambda: overlay(
                "Maximising under a steam limit of 18 kg/s", runs, panels, "min", 60, tracking=False
            )
        },
    )
