"""A fitted model against its logs."""

from __future__ import annotations

import numpy as np

from motune.report.look import BLUE, GREY, ORANGE, with_unit
from motune.report.pictures.sheet import Sheet, png
from motune.results.fit import Fit

_MOST_LOGS, _MOST_SIGNALS, _MOST_INPUTS = 4, 6, 3


def fit_picture(result: Fit) -> bytes:
    """A column for each log: its signals, then the inputs that drove them."""
    tests = [each for each in result.comparisons if each.test][: _MOST_LOGS // 2]
    logs = [each for each in result.comparisons if not each.test][: _MOST_LOGS - len(tests)] + tests
    signals = list(dict.fromkeys(name for each in logs for name in each.measured))
    inputs = list(dict.fromkeys(name for each in logs for name in each.inputs))
    rows = signals[:_MOST_SIGNALS] + inputs[:_MOST_INPUTS]
    size = (max(8 / len(logs), 2.6), 1.6)
    sheet = Sheet(f"{result.title}: the fitted model and the logs", len(rows) * len(logs), columns=len(logs), size=size)
    for axes, (name, log) in zip(sheet.panels, ((name, log) for name in rows for log in logs), strict=True):
        title = ""
        if name in log.inputs:
            sheet.draw(axes, log.time, log.inputs[name], {"color": GREY, "linewidth": 0.9, "drawstyle": "steps-post"})
        elif name in log.measured:
            measured, predicted = np.array(log.measured[name]), np.array(log.predicted[name])
            low, high, seen = np.nanmin(measured), np.nanmax(measured), np.isfinite(measured)
            shown = np.clip(predicted, 2 * low - high, 2 * high - low) if high > low else predicted
            dots = {"color": BLUE, "linestyle": "none", "marker": ".", "markersize": 2.5 if seen.sum() > 150 else 5}
            sheet.draw(axes, log.time, measured, dots, "measured")
            sheet.draw(axes, log.time, shown, {"color": ORANGE, "linewidth": 1.2}, "model")
            title = (
                f"{'test ' * log.test}{log.name.replace(chr(92), '/').rpartition('/')[2]}: error {log.rmse[name]:.3g}"
            )
        else:
            axes.set_axis_off()
        sheet.label(axes, with_unit("time", result.time_unit), with_unit(name, result.signal_units[name]), title)
    seen_by_model = "each row from those before it" if result.one_step_ahead else "from its start and the inputs alone"
    sheet.notes.append(f"The model predicts {seen_by_model}. The error is the root mean square.")
    if len(logs) < len(result.comparisons) or len(rows) < len(signals) + len(inputs):
        sheet.notes.append("Only the first logs and signals are shown. fit.csv has all.")
    return png(sheet.finished())
