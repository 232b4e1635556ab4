"""Closed-loop runs on one screen: a row for each, or for each candidate, and what went wrong."""

from __future__ import annotations

from collections.abc import Iterator
from math import fsum, inf
from typing import Any, get_args

from motune.cli import terminal
from motune.cli.runs_in_full import METRICS
from motune.cli.screen import Screen
from motune.cli.terminal import number, say, say_all

_ROWS = 9


def show_briefly(result: Any, screen: Screen) -> None:
    apart = len(result.summaries) <= _ROWS or len(result.candidates) == 1
    groups: dict[tuple[str, ...], list[Any]] = {}
    for each in result.summaries:
        groups.setdefault((each.scenario, each.candidate) if apart else (each.candidate,), []).append(each)
    worst = min(result.summaries, key=_badness)
    shown = screen.spread(list(groups), lambda key: worst in groups[key] and worst.verdict != "settled", _ROWS)
    metrics, margins = _metrics(result), result.options.get("margins") and len(result.candidates) > 1
    header = [*["scenario"] * apart, "candidate", *result.objectives]
    header += [f"{METRICS[kind]} {name}".strip().replace(" ", "\n", 1) for kind, name in metrics]
    header += [*(["gain\nmargin", "delay\nmargin"] if margins else []), "verdict", ""]
    rows = [
        [*key, *_objectives(groups[key], len(result.objectives)), *(_worst(groups[key], *each) for each in metrics)]
        + [*(_margins(result, groups[key]) if margins else []), min(groups[key], key=_badness).verdict]
        + [_remark(groups[key])]
        for key in shown
    ]
    seeds = result.options["seeds"]
    over = [f"{len(result.scenarios)} scenarios"] * (not apart and len(result.scenarios) > 1) + [f"{seeds} seeds"] * (
        seeds > 1
    )
    say(f"Over {' and '.join(over)}: the mean of each objective, and the worst of the rest." if over else "")
    terminal.table(header, rows, left=(0, int(apart), len(header) - 2, len(header) - 1))
    say_all(screen.left_out(len(shown), len(groups), "scenarios" if apart else "candidates"))
    say_all(screen.first(_findings(result), 4))
    say_all(screen.first(_notices(result), 3))


def _badness(summary: Any) -> tuple[int, bool]:
    from motune.results.validation import Verdict

    return get_args(Verdict).index(summary.verdict), not summary.unmet


def _metrics(result: Any) -> list[tuple[str, str]]:
    """Kinds, with a signal's name where their units differ between signals."""
    measured = [m.partition(".")[::2] for m in dict.fromkeys(m for each in result.summaries for m in each.metrics)]
    kinds = {kind for kind, _ in measured}
    named = "difference" if result.options["reference"] else None if result.objectives else "estimation_error"
    chosen = [each for each in measured if each[0] == named][:3]
    return chosen or [(kind, "") for kind in ("overshoot", "settling_time") if kind in kinds]


def _objectives(group: list[Any], count: int) -> list[str]:
    values = [each.objectives for each in group]
    return ["-"] * count if None in values else [number(fsum(c) / len(c), 4) for c in zip(*values, strict=True)]


def _worst(group: list[Any], kind: str, name: str) -> str:
    if any(each.objectives is None for each in group):
        return "-"
    spreads = [
        spread
        for each in group
        for metric, spread in each.metrics.items()
        if (metric == f"{kind}.{name}" if name else metric.startswith(f"{kind}."))
    ]
    worst = max((inf if each.worst is None else each.worst for each in spreads), default=None)
    return "never" if worst == inf else number(worst, 4)


def _margins(result: Any, group: list[Any]) -> list[str]:
    """The narrowest of any input. A run without margins may be the least stable, so then there is no figure."""
    from motune.results.margins import narrowest

    own = {(each.scenario, each.candidate) for each in group}
    found = [run.margins for run in result.runs if (run.scenario, run.candidate) in own]
    if any(isinstance(each, str) for each in found):
        return ["-", "-"]
    figures = [margin for each in found for margin in each.values() if not isinstance(margin, str)]
    return [narrowest(figures).gain_text, narrowest(figures).delay_text] if figures else ["-", "-"]


def _remark(group: list[Any]) -> str:
    failed = sum(each.failed_steps for each in group)
    remarks = [f"{failed} failed step(s)"] * bool(failed) + ["misses"] * any(each.unmet for each in group)
    return ", ".join(remarks + ["dominated"] * all(each.dominated for each in group))


def _findings(result: Any) -> Iterator[str]:
    """The worst first. Candidates with the same trouble in a scenario share a line."""
    alike: dict[tuple[str, str], list[tuple[str, str]]] = {}
    for each in sorted(result.summaries, key=_badness):
        troubles = {each.verdict: f"{each.verdict}, {each.finding}"} if each.verdict != "settled" else {}
        troubles |= {"unmet": f"misses the requirements: {'; '.join(each.unmet)}"} if each.unmet else {}
        for kind, text in troubles.items():
            alike.setdefault((each.scenario, kind), []).append((each.candidate, text))
    for (scenario, _), ((label, text), *others) in alike.items():
        who = f", {label}" * (len(result.candidates) > 1) + f" (and {len(others)} more)" * bool(others)
        yield f"In {scenario}{who}: {text}."


def _notices(result: Any) -> Iterator[str]:
    alike: dict[str, list[tuple[Any, str]]] = {}
    for run in result.runs:
        for topic, notice in zip(run.topics or run.notices, run.notices, strict=True):
            alike.setdefault(topic, []).append((run, notice))
    for (run, notice), *others in alike.values():
        yield f"Note on {run.candidate} in {run.scenario}{f' (and {len(others)} more)' * bool(others)}: {notice}"
