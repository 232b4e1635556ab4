"""The verb `export`."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from motune.api.load import load
from motune.api.shared.arguments import CaseLike
from motune.api.shared.stored import Folder, chosen_tunings, noting_outdated, output_folder, stored, usable_front
from motune.case.case import Case
from motune.errors import InputError, Mistake, one_of
from motune.exporters.summary import exported
from motune.files.write import publish
from motune.kinds import EXPORTS
from motune.results.export import MARK, Export
from motune.results.front import Front, Tuning


def export(
    case: CaseLike,
    *,
    to: str,
    weights: Any = None,
    front: Front | None = None,
    out: Folder = None,
    weights_only: bool = False,
) -> Export:
    """Translate a tuning for json, csv, do-mpc, casadi, gekko, acados, matlab or c.

    `weights` is one set, or what `pick` returned; without it the tuning stored in `out` is used, or else
    `[controller] weights`. The files are in `contents`, and are written only if `out` is given. A feature that the
    target cannot express raises InputError; `weights_only` makes no files, and so still gives the target's weights.
    """
    target = one_of("--to", to, list(EXPORTS))
    case, folder = load(case), output_folder(out)
    case = noting_outdated(case, front, folder)
    case.require_transition()
    if not case.problem.objectives:
        raise InputError(Mistake("objectives", "there are none to weigh. Add two or more", file=case.source))
    front = usable_front(case, front, folder)
    tuning, *others = chosen_tunings(case, weights, front, folder, case.file.controller.weights)
    if others:
        raise InputError(Mistake("--weights", "an export holds one tuning. Give one set of weights"))
    summary = exported(case, tuning, target, weights_only)
    summary = summary.model_copy(update={"notices": (*summary.notices, *_left_behind(case, tuning, folder))})
    return (
        summary.model_copy(update={"files": _written(folder, summary.contents)})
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


def _written(folder: Path, contents: Mapping[str, str]) -> tuple[Path, ...]:
    """Names such as controller.py are common, and `out` may be the user's own project."""
    for path in (folder / name for name in contents):
        try:
            foreign = MARK.encode() not in path.read_bytes()
        except OSError:
            foreign = path.exists()
        if foreign:
            message = "exists, and is not an export of motune. Move it, or choose another folder with --out"
            raise InputError(Mistake("", message, file=str(path)))
    return publish(folder, contents)
