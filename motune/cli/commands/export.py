"""The export command."""

from __future__ import annotations

from textwrap import shorten
from typing import Annotated, Any

from typer import Option

import motune
from motune.cli import terminal
from motune.cli.options import Opened, on_a_case, shell_line
from motune.cli.terminal import number, say, show_heading, weight
from motune.kinds import EXPORTS

_SETTINGS = 8
_SAME = 5e-4  # a smaller miss would be shown as 0.0 %


@on_a_case()
def export(
    study: Opened,
    to: Annotated[str, Option("--to", metavar="TARGET", help=f"{EXPORTS.listed}.")],
    weights: Annotated[
        list[str] | None,
        Option("--weights", metavar="W", help="One weight for each objective, as in 0.3,0.7. Default: those picked."),
    ] = None,
    weights_only: Annotated[
        bool, Option("--weights-only", help="Print the weights in the target's convention, and write no file.")
    ] = False,
    scenario: Annotated[
        str | None, Option("--scenario", metavar="NAME", help="Export that scenario's own controller and estimator.")
    ] = None,
) -> None:
    """The same controller, or just its weights, in the tool I deploy."""
    result = study.run(motune.export, to=to, weights=weights, weights_only=weights_only, scenario=scenario)
    show_heading(result)
    if result.objectives:
        _show_cost(study, result, weights_only)
    terminal.finish(result, _next(study, result, weights or [], scenario), failed=result.failed)


def _show_cost(study: Opened, result: Any, weights_only: bool) -> None:
    values = [number(each, 6) for each in result.values or [None] * len(result.weights)]
    rows = zip(result.objectives, map(weight, result.weights), values, result.units, strict=True)
    terminal.table(["objective", "weight", "value", "unit"], rows, left=(0, 3))
    say()
    formula = result.cost.formula
    say(f"Cost: {formula if study.screen.full else shorten(formula, 240, placeholder=' ... (--full shows it all)')}")
    say()
    say(f"The weights for {result.target}. {result.convention}")
    settings = [(each.setting, weight(each.value), each.on) for each in result.target_weights]
    shown = settings if study.screen.full or weights_only or len(settings) <= _SETTINGS else settings[: _SETTINGS - 1]
    terminal.table(["setting", "weight", "on"], shown, left=(0, 2))
    terminal.say_all([f"--full shows {len(settings) - len(shown)} more."] * (len(shown) < len(settings)))
    if result.node_sum:
        _show_node_sum(result, study.screen.full)


def _show_node_sum(result: Any, full: bool) -> None:
    found = result.node_sum
    if all(abs(value if each is None else each) < _SAME for each, value in zip(found.miss, found.values, strict=True)):
        say(f"A plain node sum ({found.rule}) lands where the exact cost does, to within 0.05 %.")
        return
    opening = f"A plain node sum ({found.rule}) is not the exact cost. Solved over one horizon, it misses by"
    misses = ["-" if each is None else f"{100 * each:+.1f} %" for each in found.miss]
    rows = zip(result.objectives, map(number, found.exact), map(number, found.values), misses, strict=True)
    if full:
        say(f"{opening}:")
        terminal.table(["objective", "exact cost", "node sum", "miss"], rows)
    else:
        say(f"{opening} {', '.join(f'{row[-1]} in {row[0]}' for row in rows)}.")
    if result.files and result.files[0].suffix in (".py", ".m"):
        say("The exported controller has the exact cost.")


def _next(study: Opened, result: Any, weights: list[str], scenario: str | None) -> str:
    given = [word for each in weights for word in ("--weights", each)]
    main = result.files[0] if result.files else None
    if result.failed:
        return study.command("check")
    if main and result.holds_loop:
        named = ["--scenario", scenario] if scenario else []
        return study.command("validate", *given, *named, "--exported", result.target)
    if main and main.suffix == ".py":
        return shell_line("python", str(main))
    if main and main.suffix == ".m":
        return shell_line("matlab", "-sd", str(main.parent), "-batch", main.stem)
    if main and main.suffix == ".h":
        return f'#include "{main.name}" in your controller'
    return study.command("validate" if result.cost.step else "locate", *(given or _own(result)))


def _own(result: Any) -> list[str]:
    """`validate` finds the picked weights by itself; `locate` does not."""
    return [] if result.cost.step else ["--weights", ",".join(map(weight, result.weights))]
