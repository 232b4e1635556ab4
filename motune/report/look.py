"""The colours and words that the pictures and the page share."""

from __future__ import annotations

from collections.abc import Sequence

from motune.results.stored import Result

# Okabe and Ito's palette, which colour-blind readers can tell apart. Shapes repeat what colours say.
BLUE, ORANGE, GREEN, PINK, SKY, RED = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"
INK, GREY, FAINT = "#1b2733", "#667380", "#e6eaee"
DISTINCT = (BLUE, ORANGE, GREEN, PINK, SKY, RED)
STATUS_COLOURS = {"verified": BLUE, "unreachable": ORANGE, "dominated": GREY, "failed": RED}
_VIRIDIS = ((68, 1, 84), (65, 68, 135), (42, 120, 142), (34, 168, 132), (122, 209, 81), (208, 225, 28))


def shade(share: float) -> str:
    """A colour from dark (0) to light (1), readable on white and in grey."""
    place = min(max(share, 0.0), 1.0) * (len(_VIRIDIS) - 1)
    below = min(int(place), len(_VIRIDIS) - 2)
    mixed = (round(a + (b - a) * (place - below)) for a, b in zip(_VIRIDIS[below], _VIRIDIS[below + 1], strict=True))
    return "#" + "".join(f"{each:02x}" for each in mixed)


def colours(count: int) -> list[str]:
    return list(DISTINCT[:count]) if count <= len(DISTINCT) else [shade(i / (count - 1)) for i in range(count)]


def with_unit(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit else name


def objective_labels(result: Result) -> list[str]:
    return [
        with_unit(name, unit) + ", maximised" * maximize
        for name, unit, maximize in zip(result.objectives, result.units, result.maximize, strict=True)
    ]


def listed(names: Sequence[str], most: int = 6) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
