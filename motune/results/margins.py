"""How far a loop is from instability, as figures and in words."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from motune.results.stored import Frozen


class Margin(Frozen):
    """What one input's path to the plant may suffer before the loop is unstable. None is no limit."""

    gain: tuple[float | None, float | None]  # the lowest and the highest factor
    delay: int | None  # whole steps

    @property
    def gain_text(self) -> str:
        """Rounded inwards, so that every factor that it allows is stable."""
        low, high = (
            each and f"{float(Context(3, way).create_decimal(each)):g}"
            for each, way in zip(self.gain, (ROUND_CEILING, ROUND_FLOOR), strict=True)
        )
        return f"{low} to {high}" if low and high else f"up to {high}" if high else f"from {low} up" if low else "any"

    @property
    def delay_text(self) -> str:
        return "any" if self.delay is None else f"{self.delay} step{'s' * (self.delay != 1)}"


Margins = dict[str, Margin | str] | str  # by input. Text is the reason why an input, or the run, has none


def narrowest(margins: Iterable[Margin]) -> Margin:
    lows, highs, delays = (
        [each for each in column if each is not None]
        for column in zip(*((*each.gain, each.delay) for each in margins), strict=True)
    )
    return Margin(gain=(max(lows, default=None), min(highs, default=None)), delay=min(delays, default=None))


def margin_rows(found: Iterable[tuple[str, Margins | None]]) -> list[tuple[str, str, Margin | str]]:
    """From each run's scenario and margins: the scenario, the input ("" for all), and the narrowest or a reason."""
    groups: dict[tuple[str, str], list[Margin | str]] = {}
    for scenario, margins in found:
        for name, each in ({"": margins} if isinstance(margins, str) else margins or {}).items():
            groups.setdefault((scenario, name), []).append(each)
    rows = []
    for (scenario, name), group in groups.items():
        figures, reasons = ([each for each in group if isinstance(each, kind)] for kind in (Margin, str))
        rows += [(scenario, name, each) for each in [*reasons[:1], *([narrowest(figures)] if figures else [])]]  # type: ignore[arg-type]
    return rows


def margin_lines(found: Iterable[tuple[str, Margins | None]]) -> list[str]:
    """A sentence for each input, the least gain first, after one for each reason that holds for a whole run."""
    figures, reasons = dict[str, dict[str, Margin]](), dict[tuple[str, str], list[str]]()
    for scenario, name, each in margin_rows(found):
        if isinstance(each, str):
            reasons.setdefault((name, each), []).append(scenario)
        else:
            figures.setdefault(name, {})[scenario] = each
    least = {name: narrowest(each.values()) for name, each in figures.items()}
    lines = [
        f"Margins of {name} in {_places(figures[name])}: gain factor {each.gain_text}, "
        + ("any extra delay." if each.delay is None else f"extra delay {each.delay_text}.")
        for name, each in sorted(least.items(), key=lambda item: item[1].gain[1] or float("inf"))
    ]
    absent = [
        (bool(name), f"No margins{name and f' of {name}'} in {_places(where)}: {why.rstrip('.')}.")
        for (name, why), where in reasons.items()
    ]
    return [text for one, text in absent if not one] + lines + [text for one, text in absent if one]


def _places(scenarios: Collection[str]) -> str:
    return ", ".join(scenarios) if len(scenarios) <= 4 else f"{len(scenarios)} scenarios"
