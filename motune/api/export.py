"""The verb `export`."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from motune.api.load import load
from motune.api.shared.arguments import CaseLike
from motune.api.shared.exported import written
from motune.api.shared.stored import Folder, exported_tuning, noting_outdated, output_folder, stored, usable_front
from motune.case.case import Case
from motune.case.experiments import chosen_scenarios
from motune.errors import InputError, Mistake, one_of
from motune.exporters.summary import exported
from motune.kinds import EXPORTS
from motune.results.export import Export
from motune.results.front import Front, Tuning


def export(
    case: CaseLike,
    *,
    to: str,
    weights: Any = None,
    scenario: str | None = None,
    front: Front | None = None,
    out: Folder = None,
    weights_only: bool = False,
) -> Export:
    """Translate a tuning for json, csv, do-mpc, casadi, gekko, acados, matlab, c, embedded or fmu.

    `weights` is one set, or what `pick` returned; without it the tuning stored in `out` is used, or else
    `[controller] weights`. The files are in `contents`, and are written only if `out` is given. A feature that the
    target cannot express raises InputError; `weights_only` makes no files, and so still gives the target's weights.
    With `scenario`, the export is that scenario's own controller, in a subfolder.
    """
    target = one_of("--to", to, list(EXPORTS))
    case, folder = load(case), output_folder(out)
    case = noting_outdated(case, front, folder)
    case.require_transition()
    chosen_scenarios(case, [scenario] if scenario else [])
    if not case.problem.objectives and not (EXPORTS[target].loop and case.problem.horizon and not weights_only):
        raise InputError(Mistake("objectives", "there are none to weigh. Add two or more", file=case.source))
    front = usable_front(case, front, folder)
    tuning = exported_tuning(case, weights, front, folder, scenario)
    summary = exported(case, tuning, target, weights_only, scenario)
    summary = summary.model_copy(update={"notices": (*summary.notices, *_left_behind(case, tuning, folder))})
    return (
        summary.model_copy(update={"files": written(folder, summary.contents, scenario)})
        if folder and not weights_only
        else summary
    )


def _left_behind(case: Case, tuning: Tuning, folder: Path | None) -> list[str]:
    """A point of a search is more than its weights, and given weights bring none of the rest."""
    try:
        picked = stored(Tuning, folder, "tuning.json")
    except InputError:  # given weights do not need the file
        return []
    if not picked or picked.fingerprint != case.fingerprint or tuning.settings or not picked.settings:
        return []
    settings = ", ".join(f"{key} = {json.dumps(value)}" for key, value in picked.settings.items())
    return [
        f"This export has the case's own settings, and leaves behind those of the picked point {picked.point}: "
        f"{settings}. Leave out --weights to export that point, or write its settings into the case."
    ]
