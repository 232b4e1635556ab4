"""An identified model's free run against the measurements."""

from __future__ import annotations

import numpy as np

from motune.report.look import BLUE, GREY, ORANGE, with_unit
from motune.report.pictures.sheet import Sheet, png
from motune.results.identification import Identification


def free_run_picture(result: Identification) -> bytes:
    """A column for each record: its outputs, then the inputs that drove them."""
    runs, clock = result.free_runs, with_unit("time", result.time_unit)
    signals = [*runs[0].measured, *runs[0].inputs]
    sheet = Sheet("The model's free run", len(signals) * len(runs), columns=len(runs), size=(8 / len(runs), 1.5))
    errors = {each.output: {"training": each.training_error, "test": each.test_error} for each in result.structures}
    for axes, (name, run) in zip(sheet.panels, ((name, run) for name in signals for run in runs), strict=True):
        title = ""
        if name in run.inputs:
            sheet.draw(axes, run.time, run.inputs[name], {"color": GREY, "linewidth": 0.9, "drawstyle": "steps-post"})
        else:
            low, high = min(run.measured[name]), max(run.measured[name])
            shown = np.clip(run.predicted[name], 2 * low - high, 2 * high - low)  # an unstable model keeps the axis
            sheet.draw(axes, run.time, run.measured[name], {"color": BLUE, "linewidth": 1.6}, "measured")
            sheet.draw(axes, run.time, shown, {"color": ORANGE, "linewidth": 1.1, "linestyle": (0, (4, 1))}, "model")
            title = f"{run.record} record: error {errors[name][run.record]:.3g}"
        sheet.label(axes, clock, with_unit(name, result.units[name]), title)
    sheet.notes.append("The model sees only the inputs and the first outputs. The error is the root mean square.")
    return png(sheet.finished())
