"""The pictures and the page of each result, as the contents of their files."""

from __future__ import annotations

from motune.files.write import file_names
from motune.report import figures
from motune.report.outcomes import has_closed_loop_front
from motune.report.page.html import render
from motune.report.pictures.sheet import png
from motune.report.selection import objective_pairs
from motune.results.closed_loop import PRESENT, ClosedLoopFront
from motune.results.front import Front, Location
from motune.results.validation import Validation

_PANELS = 12  # of closed-loop fronts in one picture


def front_pictures(front: Front, stem: str) -> dict[str, bytes]:
    plots = {
        "": figures.plot_front,
        "-weights": figures.plot_weights,
        "-trajectories" if front.kind == "transition" else "-values": figures.plot_trajectories,
    }
    if len(front.objectives) > 2:
        plots["-parallel"] = figures.plot_parallel
    return {f"{stem}{part}.png": png(plot(front)) for part, plot in plots.items()}


def location_picture(front: Front, location: Location) -> bytes:
    return png(figures.plot_front(front, location))


def validation_pictures(validation: Validation, front: Front | None) -> dict[str, bytes]:
    names = validation.scenarios
    pictures = {
        f"validation-{safe}.png": png(figures.plot_runs(validation, name)) for name, safe in file_names(names).items()
    }
    if has_closed_loop_front(validation):
        count = max(_PANELS // len(objective_pairs(len(validation.objectives))), 1)
        for number, first in enumerate(range(0, len(names), count), 1):
            figure = figures.plot_closed_loop_front(validation, front, scenarios=names[first : first + count])
            # No scenario's picture can have this name.
            pictures["validation.png" if number == 1 else f"validation{number}.png"] = png(figure)
    return pictures


def tuning_pictures(result: ClosedLoopFront) -> dict[str, bytes]:
    """The front, and in each scenario the recommended tuning, or else the knee, beside the present weights."""
    pictures, kept = (
        {"closed-loop.png": png(figures.plot_closed_loop_front(result))},
        (result.recommended or result.knee, PRESENT),
    )
    if whole := result.validation:
        runs = tuple(run for run in whole.runs if run.candidate in kept)
        some = whole.model_copy(
            update={"runs": runs, "candidates": tuple(c for c in whole.candidates if c.label in kept)}
        )
        names = file_names(whole.scenarios).items() if runs else ()
        pictures |= {f"closed-loop-{safe}.png": png(figures.plot_runs(some, name)) for name, safe in names}
    return pictures


def page_html(front: Front | None, validation: Validation | None, tuned: ClosedLoopFront | None = None) -> str:
    return render(front, validation, tuned)
