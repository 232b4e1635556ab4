"""What `check` finds out about a case."""

from __future__ import annotations

from typing import Literal

from motune.results.stored import Frozen, Result


class Finding(Frozen):
    topic: str
    level: Literal["ok", "note", "warning"]
    text: str


class Check(Result):
    COMMAND = "check"

    sizes: dict[str, int]
    scales: dict[str, float]
    start_is_steady: bool | None = None  # None where the question does not arise
    setpoint_is_steady: bool | None = None
    stable: bool | None = None
    time_constants: tuple[float, ...] = ()  # at the start, the slowest first
    findings: tuple[Finding, ...]


class ShippedCase(Frozen):
    name: str
    title: str
    path: str
