"""A case's parameters fitted to logs."""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar

from pydantic import Field

from motune.results.notebook import html_table
from motune.results.stored import Frozen, Result


class Parameter(Frozen):
    value: float
    std: float | None  # None where the logs do not determine it


class Comparison(Frozen):
    """The model along one log. Gaps are NaN."""

    name: str
    test: bool
    time: tuple[float, ...]
    inputs: dict[str, tuple[float, ...]]
    measured: dict[str, tuple[float, ...]]
    predicted: dict[str, tuple[float, ...]]
    rmse: dict[str, float]


class Fit(Result):
    COMMAND: ClassVar[str] = "fit"

    parameters: dict[str, Parameter]
    rmse: dict[str, float]  # on the logs that were fitted
    test_rmse: dict[str, float | None] = {}  # None where the model blew up
    one_step_ahead: bool = False  # the errors are those of a filter, since the model cannot run free
    converged: bool
    guesses: dict[str, float]
    intervals: dict[str, tuple[float, float] | None]  # of 95 %
    correlations: dict[str, dict[str, float]]
    inseparable: tuple[tuple[str, ...], ...]  # groups that the logs cannot tell apart
    remarks: dict[str, str]
    initial_states: dict[str, dict[str, float]]  # by log
    scenario: str | None
    checksum: int = 0  # of fitted.toml, by which an edit is noticed
    fitted_case: str = Field(default="", exclude=True)  # its text
    comparisons: tuple[Comparison, ...] = Field(default=(), exclude=True)
    signal_units: dict[str, str] = {}

    @property
    def failed(self) -> bool:
        return not self.converged

    def _tables(self) -> Iterator[str]:
        rows = [(n, e.value, e.std, self.intervals[n], self.remarks.get(n, "")) for n, e in self.parameters.items()]
        yield html_table("parameters", ["name", "value", "standard error", "95 % interval", ""], rows)
        errors = [(name, self.rmse.get(name), self.test_rmse.get(name)) for name in self.rmse | self.test_rmse]
        yield html_table("root mean square errors", ["signal", "fitted", "test"], errors)
