"""The two case studies of Vallerio, Van Impe and Logist (2014)."""

from __future__ import annotations

import numpy as np

import motune
from motune.results.front import Front, Location
from papers.lab import Lab, Loop, at_start, starting_at, variant
from papers.pictures import overlay
from papers.tables import Reference, Row, Study

REACTOR, EASTMAN = "van_de_vusse", "tennessee_eastman"
A, B, AW = (0.263, 0.737), (0.959, 0.041), (0.5, 0.5)
SEEDS = 12


def steady_front(lab: Lab) -> Study:
    front = motune.steady(REACTOR, points=41)
    product, byproduct = np.transpose([each.objectives for each in front.points[::-1]])
    rest = at_start(starting_at(REACTOR, {}, {"start": "steady"}), ["Ca", "Cb", "Cc", "T", "Tk"])
    rows = [
        Row(
            "Ca, Cb, Cc, T, Tk at the start",
            rest,
            Reference((2.140211, 1.090304, 1.132257, 114.19108, 112.90659), 1e-6),
            digits=7,
        ),
        Row("Highest Cb, and its Cc", front.anchors[0], Reference((1.0934, 1.0995), 1e-3), digits=5),
        Row(
            "Best Cb at Cc = 0.9, 0.55, 0.3, 0.1183",
            np.interp([0.9, 0.55, 0.3, 0.1183], byproduct, product),
            Reference((1.0846, 1.0082, 0.8603, 0.6203), 1e-3),
        ),
    ]
    return Study(rows, {"steady": lambda: motune.plot_front(front)})


def transition_front(lab: Lab) -> Study:
    front = lab.front(REACTOR, methods=["ws", "ennc"])
    known = {0.9596: (0.2641, 19.116), 0.8732: (0.6714, 14.169), 0.5: (1.7713, 10.580), 0.263: (2.6855, 10.050)}
    location = motune.locate(REACTOR, weights=[(w, 1 - w) for w in known], front=front)
    weights = _first_weights(front)
    rows = [
        Row("Widest gap, WS", front.indicators["ws"].widest_gap, Reference(0.69, absolute=0.03), "uneven", 2),
        Row("Widest gap, ENNC", front.indicators["ennc"].widest_gap, Reference(0.10, absolute=0.005), "even", 2),
        Row("Verified ENNC points", _verified(front), Reference(21)),
        Row("ENNC weight on product nearest to A's", weights[np.abs(weights - A[0]).argmin()], "0.259", "0.263", 3),
        Row(
            "ENNC weight on product nearest to B's",
            weights[np.abs(weights - B[0]).argmin()],
            "0.9596",
            "0.969 or 0.959",
        ),
        Row("Least J product, least J byproduct", front.utopia, Reference((0.06026, 9.9427), 1e-3), digits=5),
        Row("J byproduct at the product's anchor", front.anchors[0][1], "up to 35.82"),
        *_landings(location, known, "J product, J byproduct", 1e-3),
        Row(
            "Place of AW along the front, % from the product's anchor",
            100 * (location.places[2].position or 0),
            paper="near A",
            digits=2,
        ),
    ]
    return Study(rows, {"front": lambda: motune.plot_front(front), "weights": lambda: motune.plot_weights(front)})


def closed_loop(lab: Lab) -> Study:
    """Tables 3 and 5, and Figure 8."""
    a, b, aw = lab.loops(REACTOR, "nominal", weights=[A, B, AW])
    wrong_b, wrong_aw = lab.loops(REACTOR, "mismatch", weights=[B, AW])
    (halved,) = lab.loops(variant(REACTOR, {"controller.intervals": 25}), "nominal", weights=A)
    rows = [
        Row("Table 3, Cb: B − AW", _apart(b, aw, "Cb"), Reference(11.86, 0.05), "12.44"),
        Row("Table 3, Cb: B − A", _apart(b, a, "Cb"), Reference(15.55, 0.05), "17.53"),
        Row("Table 3, Cc: A − AW", _apart(a, aw, "Cc"), Reference(4.78, 0.05), "4.88", 3),
        Row("Table 3, Cc: A − B", _apart(a, b, "Cc"), Reference(48.01, 0.05), "54.11"),
        Row("Table 5, Cb: B under mismatch − nominal B", _apart(b, wrong_b, "Cb"), Reference(12.27, 0.05), "10.85"),
        Row("Table 5, Cb: AW under mismatch − nominal B", _apart(b, wrong_aw, "Cb"), Reference(66.81, 0.05), "51.94"),
        Row("A, objectives in open loop", a.run.promised, digits=5),
        Row("A, objectives in closed loop", a.run.objectives_over_horizon, paper="the same", digits=5),
        Row("A, objectives with half the horizon", halved.run.objectives_over_horizon, paper="the same", digits=5),
        Row(
            "A, largest change of Cb or Cc from halving, mol/L",
            max(np.abs(a[c] - halved[c]).max() for c in ("Cb", "Cc")),
            paper="none visible",
            digits=2,
        ),
    ]
    runs = {"A": a, "B": b, "AW": aw, "B, mismatch": wrong_b, "AW, mismatch": wrong_aw}
    panels = {"Cb": "Cb [mol/L]", "Cc": "Cc [mol/L]", "F": "F [1/h]", "Qk": "Qk [kJ/h]"}
    return Study(rows, {"loops": lambda: overlay("Van de Vusse reactor in closed loop", runs, panels, "s")})


def mismatch_as_printed(lab: Lab) -> Study:
    """The controller's k3 is ten times the plant's, as the paper's text has it."""
    case = variant(REACTOR, {"scenarios.mismatch.model.k30": "9.043e10"})
    (nominal,), runs = lab.loops(REACTOR, "nominal", weights=B), lab.loops(case, "mismatch", weights=[B, AW])
    return Study(
        [
            Row(
                "Table 5 as the text reads: B, AW",
                [_apart(nominal, each, "Cb") for each in runs],
                Reference((415, 386), 0.05),
                "10.85, 51.94",
                3,
            ),
            Row("Final temperature, °C: B, AW", [each["T"][-1] for each in runs], "81", digits=3),
        ]
    )


def feed_noise(lab: Lab) -> Study:
    """Table 4."""
    (nominal,) = lab.loops(REACTOR, "nominal", weights=B)
    runs = lab.loops(REACTOR, "feed", weights=[B, AW], controllers="rti", seeds=SEEDS)
    b, aw = np.reshape([_apart(nominal, each, "Cb") for each in runs], (2, SEEDS))
    return Study(
        [
            Row("Table 4, B: mean, least, most", (b.mean(), b.min(), b.max()), "12 to 15", "10.27", 3),
            Row("Table 4, AW: mean, least, most", (aw.mean(), aw.min(), aw.max()), "28 to 39", "39.92", 3),
            Row(f"Seeds of {SEEDS} in which B stays closer than AW", int((b < aw).sum()), Reference(SEEDS)),
        ]
    )


def eastman_front(lab: Lab) -> Study:
    front = lab.front(EASTMAN, methods="ennc", points=11)
    known = {
        0.0: (315.7453, 0.002527585),
        0.1: (170.2048, 6.06220),
        0.25: (103.9785, 19.27396),
        0.5: (58.4931, 45.5005),
        0.75: (32.6534, 90.2159),
        0.9: (19.7505, 154.905),
    }
    location = motune.locate(EASTMAN, weights=[(w, 1 - w) for w in (*known, 1.0)], front=front)
    inner = _first_weights(front)[1:-1]
    in_bar = 1e4 * inner / (1e4 * inner + 1 - inner)
    rows = [
        Row("Verified ENNC points", _verified(front), Reference(11)),
        *_landings(location, known, "J_P, J_T", 1e-4),
        Row(
            "J_P, J_T at w = 1",
            location.places[-1].point.objectives,
            Reference((13.86853, 309.39), (1e-4, 1e-3)),
            digits=6,
        ),
        Row("w of the inner ENNC points", inner, paper="clustered towards pressure", digits=2),
        Row("The least of them, with pressure counted in bar", in_bar.min(), digits=3),
        Row("Q for pressure at R = 0.01", 2 * inner, digits=2),
        Row("Q for temperature at R = 0.01", 2 * (1 - inner), digits=2),
        Row(
            "Mesh error, % of an objective's range",
            100 * (front.mesh.objective_error or 0) if front.mesh else "",
            digits=2,
        ),
    ]
    return Study(
        rows, {"eastman-front": lambda: motune.plot_front(front), "eastman-weights": lambda: motune.plot_weights(front)}
    )


def eastman_loops(lab: Lab) -> Study:
    ends = {
        0.9: ((2761.07, 129.00), (15.54, 75.42), (30.34, 0.0, 112.0, 85.6)),
        0.1: ((2768.21, 121.34), (15.29, 67.66), (26.42, 0.0, 112.6, 85.7)),
    }
    runs = dict(zip(ends, lab.loops(EASTMAN, weights=[(w, 1 - w) for w in ends], controllers="rti"), strict=True))
    rows, inputs = [], ("mcw", "F1", "F2", "F3")
    for w, (outputs, holdups, flows) in ends.items():
        last = {name: column[-1] for name, column in runs[w].columns.items()}
        rows += [
            Row(
                f"w = {w}, at 10 h: P in kPa, Tr in °C",
                (last["P"], last["Tr"] - 273.15),
                Reference(outputs, absolute=0.05),
                digits=6,
            ),
            Row(
                f"w = {w}, at 10 h: VL in m³, Nr_H in kmol",
                (last["VL"], last["Nr_H"]),
                Reference(holdups, absolute=0.05),
            ),
            Row(
                f"w = {w}, at 10 h: mcw, F1, F2, F3",
                np.round([last[u] for u in inputs], 2),
                Reference(flows, absolute=0.1),
            ),
        ]
    # The paper's form: the inputs have a weight R of their own, outside the two objectives.
    changes = {
        "regularization": None,
        "objectives.inputs.track": dict.fromkeys(inputs, "1 / 3600"),
        "scenarios.nominal.duration": 300,
    }
    (rescaled,) = lab.loops(variant(EASTMAN, changes), weights=(1.8, 0.2, 0.01), controllers="rti")
    gap = max(np.abs(rescaled[u][:3] - runs[0.9][u][:3]).max() for u in inputs)
    rows.append(
        Row(
            "Q = (1.8, 0.2), R = 0.01 against w = 0.9: largest gap in three moves",
            round(gap, 3),
            Reference(0, absolute=0.01),
        )
    )
    panels = {
        "P": "P [kPa]",
        "Tr": "Tr [K]",
        "Nr_H": "Nr_H [kmol]",
        "mcw": "mcw [kg/s]",
        "F2": "F2 [kmol/h]",
        "F3": "F3 [kmol/h]",
    }
    named = {f"w = {w}": run for w, run in runs.items()}
    return Study(
        rows, {"eastman-loops": lambda: overlay("Tennessee Eastman reactor in closed loop", named, panels, "h", 3600)}
    )


def _apart(one: Loop, other: Loop, name: str) -> float:
    """The paper's integrated absolute difference."""
    return float(np.trapezoid(np.abs(one[name] - other[name]), one["time"]))


def _first_weights(front: Front) -> np.ndarray:
    return np.array([each.weights[0] for each in front.fronts["ennc"] if each.weights])


def _verified(front: Front) -> int:
    return sum(each.status == "verified" for each in front.fronts["ennc"])


def _landings(location: Location, known: dict[float, tuple[float, float]], what: str, tolerance: float) -> list[Row]:
    return [
        Row(f"{what} at w = {w:g}", place.point.objectives, Reference(values, tolerance), digits=6)
        for (w, values), place in zip(known.items(), location.places, strict=False)
    ]
