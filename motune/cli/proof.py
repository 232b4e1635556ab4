"""What `validate --exported` shows."""

from __future__ import annotations

from typing import Any

from motune.cli import terminal
from motune.cli.screen import Screen


def show_proof(result: Any, screen: Screen) -> None:
    """A row for each scenario, with the seed that differs most."""
    runs = sorted(result.exported.runs, key=lambda each: (not each.same, each.largest))
    worst = {each.scenario: each for each in runs}
    verdicts = {each.scenario: each.verdict for each in result.summaries[::-1]}
    rows = [
        [name, verdicts[name], each.file or "its own export", f"{100 * each.largest:.2g} %"]
        + (list(map(_relative, each.objectives, each.built_in or ())) or ["-"] * len(result.objectives))
        + ["same" if each.same else "differs"]
        for name in result.scenarios
        if (each := worst.get(name))
    ]
    differences = (f"difference in\n{name}" for name in ("the inputs", *result.objectives))
    shown = screen.spread(rows, lambda row: row[-1] != "same")
    terminal.table(["scenario", "verdict", "file run", *differences, ""], shown, left=(0, 1, 2, len(rows[0]) - 1))
    terminal.say_all(screen.left_out(len(shown), len(rows), "scenarios"))


def _relative(difference: float, value: float) -> str:
    return f"{100 * difference / abs(value):+.2g} %" if difference and value else f"{difference:.2g}"


def proof_answer(result: Any, screen: Screen) -> list[str]:
    from motune.results.proof import SAME_INPUTS

    proof = result.exported
    worst = max(proof.runs, key=lambda each: (not each.same, each.largest))
    largest = f"{100 * worst.largest:.2g} % of their range"
    if not proof.same:
        why = worst.trouble or f"its inputs differ by {largest}, and {100 * SAME_INPUTS:g} % is allowed"
        edited = " It was edited, or made from other weights or another case." * bool(worst.file)
        return [f"The {proof.target} export is NOT the tested controller: in {worst.scenario}, {why}.{edited}"]
    lines = []
    if own := list(dict.fromkeys(each.scenario for each in proof.runs if not each.file)):
        lines.append(f"The controller or its start is another in {screen.listed(own)}, so each ran its own export.")
    if any(each.inputs for each in proof.runs) and not any(each.inputs_move for each in proof.runs):
        lines.append("The inputs hardly move in these runs, so they prove little. Add a scenario with a disturbance.")
    return [*lines, f"The {proof.target} export is the tested controller: the inputs differ by at most {largest}."]
