"""What the parts of the page share. Numbers that users read are formatted here, as the terminal formats them."""

from __future__ import annotations

import math
import os
import shlex
import subprocess
from collections.abc import Iterable
from typing import Any

import numpy as np

from motune.report.scenario_view import Panel
from motune.results.margins import Margins, margin_rows
from motune.results.stored import Result

Json = dict[str, Any]
NUMBERS = 300_000  # in the curves of each part of the page, so that it stays small enough to mail
_FEWEST_SAMPLES, _MOST_SAMPLES = 24, 2000


class Curves:
    """Most curves share their times, which are stored once."""

    def __init__(self) -> None:
        self.times: dict[tuple[float | None, ...], int] = {}

    def __call__(self, time: np.ndarray, values: np.ndarray) -> Json:
        return {"clock": self.times.setdefault(tuple(rounded(time)), len(self.times)), "y": rounded(values)}


def rounded(values: Iterable[float] | np.ndarray) -> list[float | None]:
    return [float(f"{each:.8g}") if math.isfinite(each) else None for each in values]


def number(value: float | None) -> str:
    return "–" if value is None else f"{value:.5g}"


def samples_for(curves: int) -> int:
    return min(max(NUMBERS // max(curves, 1), _FEWEST_SAMPLES), _MOST_SAMPLES)


def panel_data(panel: Panel, curves: Curves) -> Json:
    drawn = [
        curves(each.time, each.values)
        | {"role": each.role, "candidate": each.candidate}
        | ({} if each.low is None else {"low": rounded(each.low)})
        for each in panel.curves
    ]
    return {
        "label": panel.label,
        "stairs": panel.stairs,
        "bounds": panel.bounds,
        "limits": panel.limits,
        "curves": drawn,
    }


def command(result: Result, verb: str, *options: str) -> str:
    case = f"./{result.case}" if result.case.startswith("-") else result.case
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(["motune", verb, case, *options])


def margin_table(found: Iterable[tuple[str, Margins | None]]) -> list[list[str]]:
    """Rows of scenario, input, and then the gain and the delay, or the reason why there are none."""
    return [
        [scenario, name or "all", *([each] if isinstance(each, str) else [each.gain_text, each.delay_text])]
        for scenario, name, each in margin_rows(found)
    ]
