"""Everything that closed-loop runs measured, one scenario at a time."""

from __future__ import annotations

from typing import Any

from motune.cli import terminal
from motune.cli.terminal import number, say, weight

_SIDE_BY_SIDE = 6  # candidates; more are listed one to a row
_SIGNALS_SHOWN = 6
_EVENTS_SHOWN = 8
METRICS = {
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


def show_scenario(result: Any, name: str) -> None:
    summaries = [each for each in result.summaries if each.scenario == name]
    runs = [each for each in result.runs if each.scenario == name]
    seeds = summaries[0].seeds
    spread = "mean ± standard deviation (worst)" if len(summaries) <= _SIDE_BY_SIDE else "means, and the worst verdict,"
    say()
    say(f"Scenario {name}" + (f": {spread} over {seeds} seeds" if seeds > 1 else ""))
    (_show_columns if len(summaries) <= _SIDE_BY_SIDE else _show_rows)(result, summaries)
    _show_margins(runs)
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


def _show_margins(runs: list[Any]) -> None:
    from motune.results.margins import margin_rows

    if found := margin_rows((run.candidate, run.margins) for run in runs):
        rows = [
            [label, name, *(("-", "-", each) if isinstance(each, str) else (each.gain_text, each.delay_text))]
            for label, name, each in found
        ]
        terminal.table(["margins of", "input", "gain factor", "extra delay", ""], rows, left=(0, 1, 4))


def figure(summary: Any, metric: str, factor: float = 1.0) -> str:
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
            [f"{name} over the run", *(figure(each, f"objective.{name}") for each in summaries)],
        ]
    outputs, metrics = judged_outputs(summaries), dict.fromkeys(name for each in summaries for name in each.metrics)
    measured = sorted(metrics, key=lambda metric: metric.partition(".")[2] not in outputs)
    for kind, words in METRICS.items():
        own = [metric for metric in measured if metric.partition(".")[0] == kind]
        if kind == "violation":
            own = [
                metric
                for metric in own
                if any(metric in each.metrics and each.metrics[metric].worst for each in summaries)
            ]
            rows += [] if own else [[words, *("0" for _ in summaries)]]
        rows += [
            [f"{words} {m.partition('.')[2]}", *(figure(each, m) for each in summaries)] for m in own[:_SIGNALS_SHOWN]
        ]
        rows += [[f"{words} of {len(own) - _SIGNALS_SHOWN} more: see validation.json"]] * (len(own) > _SIGNALS_SHOWN)
    rows += [
        [f"solve time {part} [ms]", *(figure(each, f"solve_time.{part}", 1e3) for each in summaries)]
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
