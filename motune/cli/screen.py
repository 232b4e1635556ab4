"""What of a result is shown: by default what fits one screen, and with `--full` everything."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")
ROWS = 11


@dataclass(frozen=True)
class Screen:
    full: bool

    def spread(self, items: Sequence[T], kept: Callable[[T], object], most: int = ROWS) -> list[T]:
        """In their order: those to be `kept`, and others evenly between them."""
        if self.full or len(items) <= most:
            return list(items)
        chosen = [i for i, each in enumerate(items) if kept(each)][:most]
        others, room = [i for i in range(len(items)) if i not in chosen], most - len(chosen)
        chosen += [others[round(i * (len(others) - 1) / max(room - 1, 1))] for i in range(room)]
        return [items[i] for i in sorted(chosen)]

    def first(self, lines: Iterable[str], most: int) -> list[str]:
        """At most that many lines, of which the last counts those left out."""
        found = list(lines)
        if self.full or len(found) <= most:
            return found
        return [*found[: most - 1], f"--full shows {len(found) - most + 1} more."]

    def listed(self, words: Iterable[str], most: int = 6, between: str = ", ") -> str:
        found = list(words)
        if self.full or len(found) <= most + 1:
            return between.join(found)
        return f"{between.join(found[:most])} and {len(found) - most} more"

    @staticmethod
    def left_out(shown: int, total: int, what: str) -> list[str]:
        return [f"{shown} of {total} {what} are shown. --full and the files have them all."] * (shown < total)
