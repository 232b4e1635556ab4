"""What the caller fixes about a fit; the search chooses the rest."""

from __future__ import annotations

from dataclasses import dataclass, replace

from motune.errors import InputError, Mistake, suggest
from motune.identification.law import Structure
from motune.model.identified import LONGEST_LAG

KINDS = ("auto", "arx", "narx")
_WHOLE_NUMBERS = {
    "delay": (1, LONGEST_LAG),
    "na": (0, 30),
    "nb": (1, LONGEST_LAG),
    "neurons": (1, 50),
    "starts": (1, 50),
    "seed": (0, 2**63),
}


@dataclass(frozen=True)
class Options:
    """The options of `fit`, checked. None leaves one to the search."""

    kind: str
    delay: int | None
    na: int | None
    nb: int | None
    neurons: int | None
    penalty: float | None
    starts: int
    seed: int

    def __post_init__(self) -> None:
        mistakes = []
        if self.kind not in KINDS:
            mistakes.append(Mistake("kind", f"'{self.kind}' is not a kind of model. {suggest(self.kind, KINDS)}"))
        for name, (low, high) in _WHOLE_NUMBERS.items():
            value = getattr(self, name)
            if value is not None and not (hasattr(value, "__index__") and low <= value <= high):
                mistakes.append(Mistake(name, f"Give a whole number from {low} to {high}, not {value}."))
        if self.delay and self.nb and self.nb < self.delay:
            message = f"nb is the oldest input used, u(k-nb), so it must be at least the delay, {self.delay}."
            mistakes.append(Mistake("nb", message))
        if self.penalty is not None and not 0 <= self.penalty <= 1e9:
            mistakes.append(Mistake("penalty", f"Give a number from 0 to 1e9, not {self.penalty}."))
        if self.kind == "arx":
            message = "A linear model has no use for this. Leave it out, or choose the kind 'narx'."
            mistakes += [Mistake(name, message) for name in ("neurons", "penalty") if getattr(self, name) is not None]
        if mistakes:
            raise InputError(*mistakes)

    def impose(self, structure: Structure) -> Structure:
        """The nearest legal structure that has the delay and the orders that were asked for."""
        delays = tuple(self.delay or min(max(delay, 1), LONGEST_LAG) for delay in structure.delays)
        width = min(max(structure.width, 1), LONGEST_LAG + 1 - max(delays))
        if self.nb:
            delays = (min(*delays, self.nb),) * len(delays)
            width = self.nb - delays[0] + 1
        return replace(structure, delays=delays, width=width, na=max(structure.na, 1) if self.na is None else self.na)
