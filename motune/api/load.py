"""The verb `load`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from motune.api.shared.arguments import CaseLike
from motune.case.case import Case, read_case
from motune.case.tuned import settled
from motune.errors import InputError


def load(case: CaseLike, *, model: Any = None, allow_code: bool = False, allow_python: bool = False) -> Case:
    """Read and check a case: a file, the name of a shipped case, or a dict with the same tables.

    `model` takes the place of the equations: a CasADi function, a set-up do-mpc model, or a linear system of
    python-control or SciPy. `allow_code`, or by its other name `allow_python`, lets a case run what it names under
    `[model] python` and `[plant]`. Raises InputError, listing all mistakes.
    """
    if isinstance(case, Case):
        if model is not None:
            raise InputError("This case is already loaded. Pass its file or dict together with the model.")
        if case.simulator and (allow_code or allow_python):
            case = replace(case, simulator=replace(case.simulator, allowed=True))
        return settled(case)
    return settled(read_case(case, model=model, allow_code=allow_code or allow_python))
