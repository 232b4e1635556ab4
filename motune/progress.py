"""How long work tells of its progress: what is being done, how many are finished, and of how many."""

from __future__ import annotations

from collections.abc import Callable

Progress = Callable[[str, int, int], None]


def silently(task: str, done: int, total: int) -> None:
    """The progress callback that shows nothing."""
