"""What runs add up to: spreads over seeds, and the closed-loop front against the open-loop one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from motune.loop.verdict import VERDICTS
from motune.pareto.indicators import dominated
from motune.results.validation import Candidate, Run, Spread, Summary

_DIFFERENT = 1e-3  # of the spread between candidates


def summarize(
    runs: Sequence[Run], candidates: Sequence[Candidate], names: Sequence[str], signs: np.ndarray
) -> list[Summary]:
    groups: dict[str, dict[str, list[Run]]] = {}
    for run in runs:
        groups.setdefault(run.scenario, {}).setdefault(run.candidate, []).append(run)
    higher_is_better = {f"objective.{name}" for name, sign in zip(names, signs, strict=True) if sign < 0}
    by_label, summaries = {each.label: each for each in candidates}, list[Summary]()
    for scenario in groups.values():
        found = {label: _summary(each, higher_is_better) for label, each in scenario.items()}
        for kind in {by_label[label].controller for label in found}:
            rivals = [label for label in found if by_label[label].controller == kind]
            ranked = _ranked([found[label] for label in rivals], [by_label[label] for label in rivals], names, signs)
            found |= dict(zip(rivals, ranked, strict=True))
        summaries += found.values()
    return summaries


def _summary(runs: Sequence[Run], higher_is_better: set[str]) -> Summary:
    def mean(values: list) -> list[float] | None:
        return None if None in values else np.mean(values, axis=0).tolist()

    def spread(metric: str) -> Spread:
        """A run that was cut short has no figure, and must not improve the others' by its absence."""
        values = [run.metrics.get(metric) for run in runs if metric in run.metrics or run.objectives is None]
        if None in values:
            return Spread(mean=None, std=None, worst=None)
        found = np.array(values, dtype=float)
        worst = found.min() if metric in higher_is_better else found.max()
        if not np.ptp(found):  # rounding must not give equal runs a spread
            return Spread(mean=worst, std=0.0, worst=worst)
        return Spread(mean=found.mean(), std=found.std(ddof=1), worst=worst)

    worst = min(runs, key=lambda run: VERDICTS.index(run.verdict))
    alike = sum(run.verdict == worst.verdict for run in runs)
    unmet = {on: text for run in runs[::-1] for on, text in zip(run.unmet_on, run.unmet, strict=True)}
    return Summary.model_validate(
        {
            "scenario": worst.scenario,
            "candidate": worst.candidate,
            "verdict": worst.verdict,
            "finding": worst.findings[0].removeprefix(f"{worst.verdict}: ")
            + (f" (seed {worst.seed}; {alike} of {len(runs)} seeds)" if len(runs) > 1 else ""),
            "seeds": len(runs),
            "failed_steps": sum(run.failed_steps for run in runs),
            "objectives": mean([run.objectives for run in runs]),
            "objectives_over_horizon": mean([run.objectives_over_horizon for run in runs]),
            "metrics": {metric: spread(metric) for metric in dict.fromkeys(m for run in runs for m in run.metrics)},
            "unmet": list(unmet.values()),
        }
    )


def _ranked(
    summaries: list[Summary], candidates: list[Candidate], names: Sequence[str], signs: np.ndarray
) -> list[Summary]:
    """Over the front's horizon, as the promises are; over the run if it is shorter, or nothing is promised."""
    over_horizon = any(each.objectives_over_horizon for each in summaries) and any(c.promised for c in candidates)
    values = [
        each.objectives and (each.objectives_over_horizon if over_horizon else each.objectives) for each in summaries
    ]
    if len(summaries) < 2 or not any(values):
        return summaries
    achieved = np.array([signs * each if each else np.full(len(names), np.inf) for each in values])
    promised = np.array(
        [signs * each.promised if each.promised else np.full(len(names), np.nan) for each in candidates]
    )
    finite = achieved[np.isfinite(achieved).all(axis=1)]
    margin = _DIFFERENT * np.ptp(finite, axis=0) + 1e-6 * np.abs(finite).max(axis=0)
    ranked = []
    for summary, beaten, own, promise in zip(summaries, dominated(achieved, margin), achieved, promised, strict=True):
        overtaken = ((promised > promise) & (achieved < own - margin)).any(axis=0)
        lost = tuple(name for name, flag in zip(names, overtaken, strict=True) if flag)
        ranked.append(summary.model_copy(update={"dominated": bool(beaten), "lost_rank": lost}))
    return ranked
