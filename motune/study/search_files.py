"""A search's runs on fresh seeds as a validation, and the files that a search becomes."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from motune.case.case import Case
from motune.files.write import csv_text
from motune.results.front import Front
from motune.results.search import Search
from motune.results.validation import Candidate, Run, Validation
from motune.study import context, saving, tunings
from motune.study.compare import summarize
from motune.study.points import signs


def validation_of(case: Case, search: Search, runs: Sequence[Sequence[Run]], folder: Path | None) -> Validation:
    """`runs` has a group for each point."""
    problem, asked = tunings.problem_of(case, search.tuning(search.points[0])), search.options
    candidates = [Candidate(label=each.id, weights=each.weights, point=each.id) for each in search.points]
    labelled = [
        run.model_copy(update={"candidate": point.id})
        for name in asked["scenarios"]
        for point, group in zip(search.points, runs, strict=True)
        for run in group
        if run.scenario == name
    ]
    required = {name: dict(found) for name in asked["scenarios"] if (found := case.scenarios[name].requirements)}
    meeting = tuple(each.id for each in search.points if not each.fresh.shortfall)
    options = {
        "scenarios": asked["scenarios"],
        "controllers": [],
        "seeds": asked["fresh_seeds"],
        "first_seed": asked["first_fresh_seed"],
        "all": True,
        "reference": None,
    }
    return Validation(
        **context.heading(case, problem, options, search.operating_point),
        signals=tuple(context.described_signals(problem)),
        horizon=problem.step * problem.timing.intervals,
        scenarios=tuple(asked["scenarios"]),
        candidates=tuple(candidates),
        requirements=required,
        meeting_requirements=meeting if required or search.requirements else None,
        summaries=tuple(summarize(labelled, candidates, problem.objective_names, signs(problem))),
        runs=tuple(labelled),
        folder=folder,
    )


def saved_search(search: Search, front: Front | None, folder: Path, plots: bool, progress: context.Progress) -> Search:
    contents: dict[str, str | bytes] = {"search.csv": _csv(search)}
    if validation := search.validation:
        contents["search-validation.json"] = validation.to_json()
    if validation and plots:
        from motune.report.files import page_html, validation_pictures
        from motune.report.search_picture import search_picture

        progress("drawing", 0, 1)
        contents["search.png"] = search_picture(search)
        if search.objectives:
            contents |= {f"search-{name}": each for name, each in validation_pictures(validation, front).items()}
            contents["search.html"] = page_html(front, validation)
    earlier = ["search.png", "search.html", "search-validation.json", "search-validation*.png"]
    return saving.saved(search, folder, "search.json", contents, earlier)


def _csv(search: Search) -> str:
    figures = list(dict.fromkeys(each.name for each in (*search.goals, *search.requirements)))
    header = ["id", *(f"weight.{name}" for name in search.objectives), *search.options["settings"]]
    header += [f"{name} ({seeds} seeds)" for name in figures for seeds in ("fresh", "search")]
    rows = [
        [point.id, *point.weights, *(v if isinstance(v, int | float) else str(v) for v in point.settings.values())]
        + [score.figures.get(name) for name in figures for score in (point.fresh, point.searched)]
        + [point.fresh.verdict, int(point.dominated), point.fresh.failure or "; ".join(point.fresh.unmet)]
        for point in search.points
    ]
    return csv_text([*header, "verdict", "dominated", "unmet"], rows)
