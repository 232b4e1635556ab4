"""Our figures beside the published ones and the reference values that the tests pin."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Reference:
    """Words, or numbers from a separate implementation of the same equations. Either tolerance suffices."""

    value: Any
    relative: Any = 0.0
    absolute: Any = 0.0

    def text(self) -> str:
        is_limit = not isinstance(self.value, str) and not np.any(self.value) and np.any(self.absolute)
        return f"under {self.absolute:g}" if is_limit else _text(self.value, 10)

    def met_by(self, ours: Any) -> bool:
        if isinstance(self.value, str):
            return ours == self.value
        allowed = np.maximum(self.absolute, np.multiply(self.relative, np.abs(self.value)))
        return np.shape(ours) == np.shape(self.value) and bool((np.abs(np.subtract(ours, self.value)) <= allowed).all())


@dataclass(frozen=True)
class Row:
    quantity: str
    ours: Any
    reference: Reference | str = ""  # text is shown but not compared
    paper: str = ""
    digits: int = 4

    @property
    def differs(self) -> bool:
        return isinstance(self.reference, Reference) and not self.reference.met_by(self.ours)

    def cells(self) -> list[str]:
        reference = self.reference if isinstance(self.reference, str) else self.reference.text()
        return [self.quantity, self.paper, reference, _text(self.ours, self.digits) + " †" * self.differs]


@dataclass(frozen=True)
class Study:
    """One table of a page. Its pictures, by file name, are drawn only when the page is made."""

    rows: Sequence[Row]
    pictures: Mapping[str, Callable[[], Figure]] = field(default_factory=dict)

    def __getitem__(self, quantity: str) -> Any:
        return {row.quantity: row.ours for row in self.rows}[quantity]

    @property
    def differences(self) -> dict[str, Any]:
        return {row.quantity: row.ours for row in self.rows if row.differs}

    def markdown(self) -> str:
        table = [["Quantity", "Paper", "Reference", "motune"], ["---"] * 4, *(row.cells() for row in self.rows)]
        used = [i for i in range(4) if any(line[i] for line in table[2:])]
        return "\n".join("| " + " | ".join(line[i] for i in used) + " |" for line in table)


def _text(value: Any, digits: int) -> str:
    if isinstance(value, str):
        return value
    if np.ndim(value):
        return ", ".join(_text(each, digits) for each in value)
    if value == np.inf:
        return "never"
    return f"{value:.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value + 0.0:.{digits}g}"
