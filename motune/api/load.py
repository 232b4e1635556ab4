"""The verb `load`."""

from __future__ import annotations

from typing import Any

from motune.api.shared.arguments import CaseLike
from motune.case.case import Case, read_case
from motune.case.tuned import settled
from motune.errors import InputError


def load(case: CaseLike, *, model: Any = None, allow_python: bool = False) -> Case:
    """Read and check a case: a file, the name of a shipped case, or a dict with the same tables.

    `model`, a CasADi function or a set-up do-mpc model, takes the place of the equations. `allow_python` lets a case
    run the function that it names under `[model] python`. Raises InputError, listing all mistakes.
    """
    if isinstance(case, Case):
        if model is not None:
            raise InputError("This case is already loaded. Pass its file or dict together with the model.")
        return settled(case)
    return settled(read_case(case, model=model, allow_python=allow_python))
