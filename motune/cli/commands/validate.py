"""The command that runs tunings in closed loop."""

from __future__ import annotations

from typing import Annotated, Any

from typer import Option

import motune
from motune.cli import terminal
from motune.cli.options import Opened, Scenarios, Seeds, Weights, on_a_case
from motune.cli.proof import proof_answer, show_proof
from motune.cli.runs_in_brief import show_briefly
from motune.cli.runs_in_full import show_scenario
from motune.cli.screen import Screen
from motune.cli.terminal import say, show_heading, weight
from motune.kinds import CONTROLLERS


@on_a_case(runs=True)
def validate(
    study: Opened,
    weights: Weights = None,
    all_points: Annotated[bool, Option("--all", help="Run every verified point of the front.")] = False,
    scenario: Scenarios = None,
    controller: Annotated[
        list[str] | None,
        Option("--controller", metavar="KIND", help=f"{CONTROLLERS.listed}. May be repeated."),
    ] = None,
    seeds: Seeds = 1,
    first_seed: Annotated[int, Option("--first-seed", metavar="N", help="The number of the first draw.")] = 0,
    reference: Annotated[
        str | None,
        Option("--reference", metavar="NAME", help="Compare with the first candidate's run in this scenario."),
    ] = None,
    margins: Annotated[bool, Option("--margins", help="Find each input's gain and delay margins.")] = False,
    exported: Annotated[
        str | None,
        Option("--exported", metavar="TARGET", help="Run that export's files too, and report how far they differ."),
    ] = None,
) -> None:
    """Does the choice survive disturbance and mismatch?"""
    result = study.run(
        motune.validate,
        weights=weights or None,
        all_points=all_points,
        scenarios=scenario or (),
        controllers=controller or (),
        seeds=seeds,
        first_seed=first_seed,
        reference=reference,
        margins=margins,
        exported=exported,
    )
    show_heading(result)
    for name in result.scenarios if study.screen.full else ():
        show_scenario(result, name)
    if result.exported:
        show_proof(result, study.screen)
    elif not study.screen.full:
        show_briefly(result, study.screen)
    if result.resumed:
        say(f"{result.resumed} run(s) were already saved, and were not redone.")
    poor = {each.candidate for each in result.summaries if each.unmet or each.verdict != "settled"}
    sound = [each for each in result.candidates if each.label not in poor]
    if result.meeting_requirements is not None:
        sound = [each for each in sound if each.label in result.meeting_requirements]
    following = _following(study, result, sound, bool(weights), scenario or [])
    answer = _answer(result, sound, study.screen)
    if proof := result.exported:
        given = [word for each in weights or () for word in ("--weights", each)]
        following = None if proof.same else study.command("export", *given, "--to", proof.target)
        answer = [*answer[:-1], *proof_answer(result, study.screen)]
    terminal.finish(result, following, failed=result.failed, answer=answer)


def _answer(result: Any, sound: list[Any], screen: Screen) -> list[str]:
    """The margins of a single candidate, and then one line of verdict."""
    from motune.results.margins import margin_lines

    if result.meeting_requirements is not None:
        meeting = [label + _reservation(result, label) for label in result.meeting_requirements]
        verdict = f"Meeting the requirements in every scenario: {screen.listed(meeting, 4, '; ') or 'none'}."
    elif len(result.candidates) > 1:
        verdict = f"Settled in every scenario: {screen.listed((each.label for each in sound), 4, '; ') or 'none'}."
    else:
        poor = screen.listed(each.scenario for each in result.summaries if each.verdict != "settled")
        verdict = f"The loop is not sound in {poor}." if poor else "The loop has settled in every scenario."
    single = len(result.candidates) == 1 or result.exported  # an export's runs are a candidate without margins
    margins = margin_lines((run.scenario, run.margins) for run in result.runs) if single else []
    return [*screen.first(margins, 6), verdict]


def _reservation(result: Any, label: str) -> str:
    """Requirements cover only what they name."""
    verdicts = dict.fromkeys(
        each.verdict for each in result.summaries if each.candidate == label and each.verdict != "settled"
    )
    return f" (but {', '.join(verdicts)})" if verdicts else ""


def _following(study: Any, result: Any, sound: list[Any], given: bool, scenarios: list[str]) -> str | None:
    if not result.objectives:
        return None
    if result.options["all"] or not sound:
        tuned = (result.candidates[0].point or "").startswith("tune-")
        named = [word for name in scenarios for word in ("--scenario", name)]
        return study.command("search") if tuned else study.command("tune", *named)
    chosen = ["--weights", ",".join(map(weight, sound[0].weights))] if given else []
    return study.command("export", *chosen, "--to", "casadi")
