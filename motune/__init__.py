"""Tune model predictive controllers from the Pareto front of their own problem.

The names in `__all__` are the whole public API. Each is imported on first use, so that `motune --help` starts at once.
"""

from __future__ import annotations

from importlib import import_module
from typing import Any

from motune.errors import InputError, MotuneError, SolveError
from motune.version import __version__

_VERBS = "load cases new schema check front steady pick locate tune validate search export identify excite fit"
_HOMES = {
    **{verb: f"api.{verb}" for verb in _VERBS.split()},
    "plot_front": "report.figures",
    "plot_weights": "report.figures",
    "plot_trajectories": "report.figures",
    "plot_runs": "report.figures",
    "plot_closed_loop_front": "report.figures",
    "ClosedLoopFront": "results.closed_loop",
    "Search": "results.search",
    "Export": "results.export",
    "Identification": "results.identification",
    "Fit": "results.fit",
    "Case": "case.case",
    "Check": "results.check",
    "Front": "results.front",
    "Point": "results.front",
    "Tuning": "results.front",
    "Location": "results.front",
    "Validation": "results.validation",
    "Run": "results.validation",
}
__all__ = ["InputError", "MotuneError", "SolveError", "__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'motune' has no attribute '{name}'")
    return getattr(import_module(f"motune.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
