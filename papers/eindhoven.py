"""The catalytic cracker and the inverse response of the Eindhoven thesis on MPC with a logical controller."""

from __future__ import annotations

import re

import numpy as np

from papers.lab import Lab, Loop, Tables, at_start, best_steady_state, response, slopes, starting_at, variant
from papers.pictures import overlay
from papers.tables import Reference, Row, Study

CRACKER, INVERSE = "fcc", "inverse_response"
_OUTPUTS, _STATES = ("Tri1", "Trg"), ("Crc", "Od", "Trg")
_PANELS = {
    "Tri1": "riser Tri1 [K]",
    "Trg": "regenerator Trg [K]",
    "Fa": "air Fa [kg/min]",
    "Fs": "catalyst Fs [kg/min]",
}
_SCALES = (100, 100, 0.01)  # of the thesis's states
# Appendix B of the thesis. Rows: the three scaled derivatives, then Tri1. Columns: the scaled states, then _DRIVERS.
_DRIVERS = ("Foil", "Toil", "Fa", "Ta", "Fs", "kc")
_APPENDIX = np.array(
    [
        [-0.1584, -0.1594, -0.1214, -1.2397e-5, 6.8985e-5, 0, 0, 5.5132e-6, 3.5274],
        [-4.4473, -5.3575, -4.589, 0, 0, 1.4514e-3, 0, 0, 0],
        [0.5139, 0.5917, 0.4666, -4.4507e-5, 2.4766e-4, -3.9205e-5, 9.2518e-5, -4.5694e-6, 0],
        [12.760, 0, 56.07, -4.4358e-2, 0.24772, 0, 0, 6.1277e-3, 0],
    ]
)


def _as_referenced(changes: Tables | None = None) -> Tables:
    """The cracker with Tri1 taken at the end of each sample, with that sample's inputs, as the references take it."""
    case = variant(CRACKER, changes)
    riser = ("Tri1", "H", "T0", "Z", "X")
    written = case["definitions"] | {"Tri1": case["definitions"]["Tri1"]["expression"]}

    def present(text: str) -> str:
        return re.sub(rf"\b({'|'.join(riser)})\b", r"\1_now", text)

    case["derivatives"] = {name: present(text) for name, text in case["derivatives"].items()}
    case["definitions"] = {present(name): present(text) for name, text in written.items()}
    case["definitions"] |= {name: re.sub(r"\b(Fs|Foil|Toil)\b", r"delay(\1, 1)", written[name]) for name in riser}
    return case


def model(lab: Lab) -> Study:
    case = starting_at(CRACKER, {})
    rest = at_start(case, [*_STATES, "Tri1"])
    drivers = case["parameters"] | {name: each["initial"] for name, each in case["inputs"].items()}
    point = dict(zip(_STATES, rest, strict=False)) | {name: drivers[name] for name in _DRIVERS}
    linear = slopes(CRACKER, point, [*(f"rate_{name}" for name in _STATES), "Tri1"], list(point))
    linear *= np.outer([*_SCALES, 1], 1 / np.array([*_SCALES, *[1] * len(_DRIVERS)]))
    stated, air = _APPENDIX != 0, response(case, _OUTPUTS, {"Fa": drivers["Fa"] - 100}, 200)
    needed = best_steady_state(case, "Fa", ["Fa", "Fs"], riser="Tri1 == 790", bed="Trg == 980", preheat="Toil == 420")
    rows = [
        Row("Working point: Crc, Od", rest[:2], Reference((4.9663e-3, 4.1993e-3), 1e-3), "0.004966, 0.0042", 5),
        Row(
            "Working point: Trg, Tri1 in K", rest[2:], Reference((964.594, 776.203), absolute=0.05), "964.59, 776.2", 6
        ),
        Row(
            "Largest error of a non-zero entry of the linear model, %",
            100 * np.abs(linear[stated] / _APPENDIX[stated] - 1).max(),
            "under 0.6",
            digits=2,
        ),
        Row("Largest entry where the thesis has zero", np.abs(linear[~stated]).max(), digits=2),
        Row(
            "Time constants, min",
            np.sort(-1 / np.linalg.eigvals(linear[:3, :3]).real)[::-1],
            Reference((72.6, 18.18, 0.201), 0.01),
            "about 65; 72.6 from its matrix",
        ),
        Row(
            "Fa − 100: change of Tri1 at 10, 30, 200 min",
            air["Tri1"][[10, 30, 200]] - rest[3],
            Reference((-5.15, -10.71, -18.21), absolute=0.1),
        ),
        Row("… of Trg", air["Trg"][[10, 30, 200]] - rest[2], Reference((-9.98, -20.48, -32.71), absolute=0.1), "falls"),
        Row("Fa, Fs that hold (790, 980)", needed, Reference((1568.9, 18144), absolute=(1, 10)), "Fs = 18200", 5),
    ]
    return Study(rows)


def against_lqg(lab: Lab) -> Study:
    mpc, lqg = lab.loops(CRACKER, "linear", controllers="linear,lqg")
    (biased,) = lab.loops(_as_referenced({"estimator.kind": "dmc"}), "base", controllers="linear")
    rows = []
    for name, run, overshoot, offset in (("MPC", mpc, "3.3, 7.1", "1.0, 0.5"), ("LQG", lqg, "2.6, 9.0", "almost none")):
        rows += [
            Row(f"{name}: overshoot, K", [run.error(each).max() for each in _OUTPUTS], paper=overshoot, digits=2),
            Row(
                f"{name}: offset at 100 min, K", [abs(run.error(each)[-1]) for each in _OUTPUTS], paper=offset, digits=1
            ),
            Row(f"{name}: IAE, K min", _iae(run), digits=3),
        ]
    rows.append(
        Row("MPC with a constant output bias for a filter: IAE", _iae(biased), Reference((7.7, 20.6), 0.05), digits=3)
    )
    return Study(rows)


def limits_and_blocks(lab: Lab) -> Study:
    known = {
        "base": ((2026, 18684), (7.5, 20.0), (6, 0), ""),
        "air-1700": ((1700, 18594), (22.5, 74.1), (11, 9), "slower"),
        "air-1600": ((1600, 18058), (158, 263), (45, 46), "70, 42"),
        "blocks-2": ((2016, 18733), (10.3, 24.7), (6, 0), "gentler"),
        "blocks-4": ((1911, 18746), (19.8, 42.0), (10, 0), "gentler still"),
    }
    runs, rows = dict(zip(known, lab.loops(_as_referenced(), list(known)), strict=True)), []
    for name, (first, iae, minutes, paper) in known.items():
        run, limit = runs[name], float(name[4:]) if name.startswith("air") else np.inf
        times = _on_target_from(run), (run["Fa"][:-1] > limit - 0.01).sum()
        rows += [
            Row(f"`{name}`: IAE, K min", _iae(run), Reference(iae, 0.05), digits=3),
            Row("… first Fa, Fs", (run["Fa"][0], run["Fs"][0]), Reference(first, 0.01)),
            Row("… minutes to be within 0.6 K, and on the air limit", times, Reference(minutes, absolute=2), paper),
        ]
    (shipped,) = lab.loops(CRACKER, "base")
    rows += [
        Row("`base` as shipped: IAE, K min", _iae(shipped), digits=3),
        Row("… its first Fa, Fs", (shipped["Fa"][0], shipped["Fs"][0])),
    ]
    shown = {name: runs[name] for name in ("base", "air-1700", "air-1600", "blocks-4")}
    return Study(rows, {"limits": lambda: overlay("Cracker: air limits and blocking", shown, _PANELS, "min")})


def preview(lab: Lab) -> Study:
    runs = lab.loops(_as_referenced(), ["feed-measured", "feed-preview"])
    peaks = [np.abs(run.error("Tri1")).max() for run in runs]
    return Study(
        [
            Row("Largest error of Tri1 at a sample's end, K", peaks, Reference((1.48, 1.12), 0.05), digits=3),
            Row(
                "Largest move of Fa",
                [np.abs(np.diff(each["Fa"])).max() for each in runs],
                Reference((54, 22), 0.05),
                digits=3,
            ),
            Row("IAE of Tri1, K min", [_iae(each)[0] for each in runs], Reference((2.2, 3.2), 0.05), digits=3),
            Row(
                "Minutes after the step to be within 0.6 K",
                [_on_target_from(each) - 40 for each in runs],
                paper="19, 8",
            ),
        ]
    )


def supervision(lab: Lab) -> Study:
    (release,) = lab.loops(_as_referenced(), "release")
    blind, reserve = lab.loops(CRACKER, ["failed-sensor", "reserve"])
    out = slice(20, 70)
    rows = [
        Row(
            "`release`: samples with the band released",
            release.run.counts["constraint band released"],
            Reference(5),
            "20",
        ),
        Row("… minutes to be within 0.6 K", _on_target_from(release), Reference(9, absolute=2)),
        Row(
            "… deepest dip of Tri1 below its set point, K", -release.error("Tri1").min(), Reference(38, 0.05), digits=3
        ),
        Row("`failed-sensor`: events", _events(blind)),
        Row("… largest error of Trg while it is not measured, K", np.abs(blind.error("Trg")[out]).max(), digits=2),
        Row("`reserve`: events", _events(reserve)),
        Row("… lowest Tri1 at the samples (its limit is 774 K)", reserve["Tri1"].min(), digits=5),
        Row("… highest Toil, K", reserve["Toil"].max()),
    ]
    panels = {name: _PANELS[name] for name in ("Tri1", "Fa")} | {"Toil": "preheat Toil [K]"}
    return Study(
        rows,
        {
            "release": lambda: overlay(
                "Cracker: 980 ≤ Trg ≤ 990 is released, then restored", {"release": release}, _PANELS, "min"
            ),
            "reserve": lambda: overlay(
                "Cracker: Fa and Fs stick from 10 to 60 min", {"reserve": reserve}, panels, "min"
            ),
        },
    )


def inverse_response(lab: Lab) -> Study:
    # One sample more, so that the run holds the input applied at 100 min.
    longer = variant(INVERSE, {f"scenarios.{name}.duration": 101 for name in ("horizon-20", "hidden-runaway")})
    far, near, hidden = lab.loops(longer)
    rows = [
        Row("Horizon 300: verdict", far.run.verdict, Reference("settled"), "settles"),
        Row("… lowest y", far["y"].min(), Reference(-1.709, 0.01), "−1.7"),
        Row(
            "… first input, minutes to be within 0.02",
            (far["u"][0], far.within_from(0.02, "y")),
            Reference((0.768, 88), 0.01),
            digits=3,
        ),
        Row("Horizon 20: verdict", near.run.verdict, Reference("diverged"), "fails"),
        Row(
            "… y at 20 and 100 min, then u",
            (*near["y"][[20, 100]], *near["u"][[20, 100]]),
            Reference((2.17, 19.3, -1.90, -44.4), 0.01),
            digits=3,
        ),
        Row("Horizon 20 with 5 moves: verdict", hidden.run.verdict, Reference("diverged")),
        Row(
            "… y at 20 min, u at 100 min", (hidden["y"][20], hidden["u"][100]), Reference((0.88, -7.7), 0.01), digits=3
        ),
        Row("… worst finding", hidden.run.findings[0]),
    ]
    runs = {"horizon 300": far, "horizon 20, 5 moves": hidden}
    return Study(rows, {"inverse": lambda: overlay("Inverse response", runs, {"y": "y", "u": "u"}, "min")})


def _iae(run: Loop) -> list[float]:
    return [run.metric(f"iae.{name}") for name in _OUTPUTS]


def _on_target_from(run: Loop) -> float:
    return run.within_from(0.6, *_OUTPUTS)


def _events(run: Loop) -> str:
    return "; ".join(f"{each.time:g} min: {each.text}" for each in run.run.events)
