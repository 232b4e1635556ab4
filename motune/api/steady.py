"""The verb `steady`."""

from __future__ import annotations

from collections.abc import Sequence

from motune.api.load import load
from motune.api.shared.arguments import CaseLike, front_options
from motune.api.shared.saving import save_front
from motune.api.shared.stored import Folder, output_folder
from motune.case.heading import heading
from motune.errors import InputError, Mistake
from motune.fronts.tracing import traced_front
from motune.progress import Progress, silently
from motune.results.front import Front


def steady(
    case: CaseLike,
    *,
    methods: str | Sequence[str] | None = None,
    points: int | None = None,
    starts: int | None = None,
    out: Folder = None,
    plots: bool = True,
    progress: Progress = silently,
) -> Front:
    """The Pareto front of the plant's steady states, for the objectives in `[steady]` or else the case's own."""
    case, folder = load(case), output_folder(out)
    if not case.problem.model.states:
        raise InputError(Mistake("states", "a static case has no steady states. Run 'motune front'", file=case.source))
    options = front_options(case, case.steady, case.file.steady, methods, points, starts, ("ennc",))
    fields = heading(case, case.steady, options) | {"kind": "steady", "fingerprint": case.steady_fingerprint}
    return save_front(*traced_front(case, case.steady, fields, progress), folder, plots, progress)
