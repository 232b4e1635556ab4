"""The command that runs tunings in closed loop."""

from __future__ import annotations

from typing import Annotated, Any

from typer import Option

import motune
from motune.cli import terminal
from motune.cli.options import Opened, Scenarios, Seeds, Weights, on_a_case
from motune.cli.terminal import number, say, show_heading, weight
from motune.kinds import CONTROLLERS

_SIDE_BY_SIDE = 6  # candidates; more are listed one to a row
_SIGNALS_SHOWN = 6
_EVENTS_SHOWN = 8
_METRICS = {
    "iae": "IAE",
    "ise": "ISE",
    "overshoot": "overshoot %",
    "settling_time": "settling time",
    "final_offset": "final offset",
    "std": "standard deviation",
    "travel": "input travel",
    "violation": "violation",
    "final_violation": "miss at the horizon of",
    "estimation_error": "estimation error",
    "difference": "difference from reference",
}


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
    )
    show_heading(result)
    for name in result.scenarios:
        _show_scenario(result, name)
    if result.meeting_requirements is not None:
        say()
        meeting = [label + _reservation(result, label) for label in result.meeting_requirements]
        say(f"Meeting the requirements in every scenario: {'; '.join(meeting) or 'none'}.")
    if result.resumed:
        say(f"{result.resumed} run(s) were already saved, and were not redone.")
    terminal.finish(result, _following(study, result, bool(weights)), failed=result.failed)


def _reservation(result: Any, label: str) -> str:
    """Requirements cover only what they name."""
    verdicts = dict.fromkeys(
        each.verdict for each in result.summaries if each.candidate == label and each.verdict != "settled"
    )
    return f" (but {', '.join(verdicts)})" if verdicts else ""


def _following(study: Any, result: Any, given: bool) -> str | None:
    if not result.objectives:
        return None
    poor = {each.candidate for each in result.summaries if each.unmet or each.verdict != "settled"}
    sound = [each for each in result.candidates if each.label not in poor]
    if not sound:
        return study.command("check") if result.options["all"] else study.command("validate", "--all")
    if result.options["all"] and (points := [each.point for each in sound if each.point]):
        return study.command("pick", "--point", points[len(points) // 2])
    chosen = ["--weights", ",".join(map(weight, sound[0].weights))] if given else []
    return study.command("export", *chosen, "--to", "do-mpc")


def _show_scenario(result: Any, name: str) -> None:
    summaries = [each for each in result.summaries if each.scenario == name]
    runs = [each for each in result.runs if each.scenario == name]
    seeds = summaries[0].seeds
    spread = "mean ± standard deviation (worst)" if len(summaries) <= _SIDE_BY_SIDE else "means, and the worst verdict,"
    say()
    say(f"Scenario {name}" + (f": {spread} over {seeds} seeds" if seeds > 1 else ""))
    (_show_columns if len(summaries) <= _SIDE_BY_SIDE else _show_rows)(result, summaries)
    for each in summaries:
        if each.verdict != "settled" or len(summaries) <= _SIDE_BY_SIDE:
            say(f"{each.candidate}: {each.verdict}, {each.finding}.")
        if each.verdict != "settled" and len(summaries) <= _SIDE_BY_SIDE:
            worst = next(run for run in runs if (run.candidate, run.verdict) == (each.candidate, each.verdict))
            for finding in worst.findings[1:]:
                say(f"  Also {finding}.")
        if each.unmet:
            say(f"{each.candidate} misses the requirements: {'; '.join(each.unmet)}.")
    if beaten := [each.candidate for each in summaries if each.dominated]:
        say(f"Dominated in closed loop: {'; '.join(beaten)}.")
    if overtaken := [f"{each.candidate} (in {', '.join(each.lost_rank)})" for each in summaries if each.lost_rank]:
        say(f"Lost their rank in closed loop: {'; '.join(overtaken)}.")
    if result.options["all"] and not beaten and not overtaken:
        say("Every point keeps its rank, and none is dominated in closed loop.")
    for run in [each for each in runs if each.seed == runs[0].seed and each.events][:_SIDE_BY_SIDE]:
        shown = [f"{event.time:g}: {event.text}" for event in run.events[:_EVENTS_SHOWN]]
        more = f"; {len(run.events) - _EVENTS_SHOWN} more in validation.json" if len(run.events) > _EVENTS_SHOWN else ""
        say(f"Events of {run.candidate}: {'; '.join(shown)}{more}.")
    notices = {
        (run.candidate, topic): notice
        for run in runs[::-1]
        for topic, notice in zip(run.topics or run.notices, run.notices, strict=True)
    }
    for (candidate, _), notice in sorted(notices.items()):
        say(f"Note on {candidate}: {notice}")


def _figure(summary: Any, metric: str, factor: float = 1.0) -> str:
    spread = summary.metrics.get(metric)
    if spread is None or spread.mean is None:
        return "never" if spread and metric.startswith("settling") else "-"
    mean, std, worst = (
        number(factor * each, digits) for each, digits in ((spread.mean, 4), (spread.std, 2), (spread.worst, 4))
    )
    return f"{mean} ± {std} ({worst})" if spread.std else mean


def _show_columns(result: Any, summaries: list[Any]) -> None:
    from motune.results.validation import judged_outputs

    candidates = {each.label: each for each in result.candidates}
    rows = [["verdict", *(each.verdict for each in summaries)]]
    for i, name in enumerate(result.objectives):
        rows += [
            [f"weight on {name}", *(weight(candidates[each.candidate].weights[i]) for each in summaries)],
            [f"{name} promised", *(_item(candidates[each.candidate].promised, i) for each in summaries)],
            [f"{name} over the horizon", *(_item(each.objectives_over_horizon, i) for each in summaries)],
            [f"{name} over the run", *(_figure(each, f"objective.{name}") for each in summaries)],
        ]
    outputs, metrics = judged_outputs(summaries), dict.fromkeys(name for each in summaries for name in each.metrics)
    measured = sorted(metrics, key=lambda metric: metric.partition(".")[2] not in outputs)
    for kind, words in _METRICS.items():
        own = [metric for metric in measured if metric.partition(".")[0] == kind]
        if kind == "violation":
            own = [
                metric
                for metric in own
                if any(metric in each.metrics and each.metrics[metric].worst for each in summaries)
            ]
            rows += [] if own else [[words, *("0" for _ in summaries)]]
        rows += [
            [f"{words} {m.partition('.')[2]}", *(_figure(each, m) for each in summaries)] for m in own[:_SIGNALS_SHOWN]
        ]
        rows += [[f"{words} of {len(own) - _SIGNALS_SHOWN} more: see validation.json"]] * (len(own) > _SIGNALS_SHOWN)
    rows += [
        [f"solve time {part} [ms]", *(_figure(each, f"solve_time.{part}", 1e3) for each in summaries)]
        for part in ("mean", "max")
    ]
    rows += [["failed steps", *(str(each.failed_steps) for each in summaries)]]
    terminal.table(["", *(each.candidate for each in summaries)], rows)


def _show_rows(result: Any, summaries: list[Any]) -> None:
    candidates, names = {each.label: each for each in result.candidates}, result.objectives
    header = [
        "candidate",
        *(f"{name}\n{what}" for name in names for what in ("weight", "promised", "over horizon")),
        "failed\nsteps",
        "verdict",
    ]
    rows = [
        [
            each.candidate,
            *(
                cell
                for i, value in enumerate(candidates[each.candidate].weights)
                for cell in (
                    weight(value),
                    _item(candidates[each.candidate].promised, i),
                    _item(each.objectives_over_horizon, i),
                )
            ),
            str(each.failed_steps),
            each.verdict,
        ]
        for each in summaries
    ]
    terminal.table(header, rows, left=(0, len(header) - 1))


def _item(values: tuple[float, ...] | None, i: int) -> str:
    return number(values[i] if values else None, 4)
