"""The verb `check`."""

from __future__ import annotations

from motune.api.load import load
from motune.api.shared.arguments import CaseLike
from motune.case.findings import (
    examined,
)
from motune.results.check import Check


def check(case: CaseLike) -> Check:
    """Sizes, scales, whether the start and the set point are steady states, stability, and time constants.

    It also checks every scenario's controller and estimator, as `validate` does before it runs.
    """
    return examined(load(case))
