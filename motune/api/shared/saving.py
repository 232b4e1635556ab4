"""Which files each result becomes."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import numpy as np

from motune.api.shared.stored import stored
from motune.errors import InputError
from motune.files.write import Contents, csv_text, publish, time_series_csv
from motune.kinds import METHODS
from motune.model.model import is_helper
from motune.ocp.transcription import TIME
from motune.progress import Progress
from motune.results.closed_loop import ClosedLoopFront
from motune.results.front import Front, Tuning
from motune.results.search import Search
from motune.results.stored import Result
from motune.results.validation import Validation


def saved_search(search: Search, front: Front | None, folder: Path, plots: bool, progress: Progress) -> Search:
    contents: dict[str, str | bytes] = {"search.csv": _csv(search)}
    if validation := search.validation:
        contents["search-validation.json"] = validation.to_json()
    if validation and plots:
        from motune.report.files import page_html, validation_pictures
        from motune.report.pictures.search import search_picture

        progress("drawing", 0, 1)
        contents["search.png"] = search_picture(search)
        if search.objectives:
            contents |= {f"search-{name}": each for name, each in validation_pictures(validation, front).items()}
            contents["search.html"] = page_html(front, validation)
    earlier = ["search.png", "search.html", "search-validation.json", "search-validation*.png"]
    return saved(search, folder, "search.json", contents, earlier)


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


def saved_closed_loop(
    result: ClosedLoopFront, folder: Path, used: Collection[str], plots: bool, progress: Progress
) -> ClosedLoopFront:
    """`used` names the runs behind it. A recommendation becomes the tuning that `validate` and `export` take."""
    contents: dict[str, str | bytes] = {
        "closed-loop.json": result.to_json(),
        "closed-loop.csv": _closed_loop_csv(result),
    }
    if result.recommended:
        contents["tuning.json"] = result.tuning().to_json()
    if result.validation:
        contents["tune-validation.json"] = result.validation.to_json()
    if plots and result.validation:
        from motune.report.files import tuning_pictures

        progress("drawing", 0, 1)
        contents |= tuning_pictures(result)
        contents[PAGE] = _page(folder, result)

    def outdated() -> Iterator[Path]:
        yield from (*folder.glob("tune-validation.json"), *folder.glob("closed-loop*.png"))
        yield from _page_showing(folder, "tunings")
        yield from (path for path in folder.glob("tune-runs/*") if f"tune-runs/{path.stem}" not in used)
        with suppress(InputError):  # its id would now name another tuning, or none
            if (earlier := stored(Tuning, folder, "tuning.json")) and earlier.chosen_by == result.COMMAND:
                yield folder / "tuning.json"

    return result.model_copy(update={"files": publish(folder, contents, outdated)})


def _closed_loop_csv(result: ClosedLoopFront) -> str:
    figures = list(dict.fromkeys(name for point in result.points for name in point.figures))
    header = ["id", *result.objectives, *(f"weight.{name}" for name in result.objectives), *figures]
    rows = [
        [p.id, *(p.objectives or [None] * len(p.weights)), *p.weights, *map(p.figures.get, figures)]
        + [p.verdict, int(p.meets), int(p.id == result.recommended), "; ".join(p.unmet)]
        for p in result.everything
    ]
    return csv_text([*header, "verdict", "meets", "recommended", "unmet"], rows)


R = TypeVar("R", bound=Result)

PAGE = "report.html"


def _page(folder: Path, new: Result, front: Front | None = None) -> str:
    """Of the new result, and of the others in the folder that belong to the same problem."""
    from motune.report.files import page_html

    def part(kind: type[R], name: str) -> R | None:
        found = new if isinstance(new, kind) else companion(kind, folder, name, new)
        runs = found.validation if isinstance(found, ClosedLoopFront) else found
        whole = not isinstance(runs, Validation) or all((folder / each.trajectory).exists() for each in runs.runs)
        return found if runs and whole else None

    front, validation = front or part(Front, "front.json"), part(Validation, "validation.json")
    return page_html(front, validation, part(ClosedLoopFront, "closed-loop.json"))


def _page_showing(folder: Path, part: str) -> Iterator[Path]:
    with suppress(OSError):
        if f'<a href="#{part}">'.encode() in (folder / PAGE).read_bytes():
            yield folder / PAGE


def saved(result: R, folder: Path, name: str, others: Contents | None = None, replacing: Iterable[str] = ()) -> R:
    """`replacing` lists patterns of the files that an earlier result of this kind may have left."""
    contents = {name: result.to_json(), **(others or {})}
    files = publish(folder, contents, lambda: [path for pattern in replacing for path in folder.glob(pattern)])
    return result.model_copy(update={"files": files})


def companion(kind: type[R], folder: Path, name: str, result: Result) -> R | None:
    """The stored result of that name, if it belongs to the same problem."""
    with suppress(InputError):
        found = stored(kind, folder, name)
        if found and (found.fingerprint, found.operating_point) == (result.fingerprint, result.operating_point):
            return found
    return None


def save_front(
    front: Front, signals: Mapping[str, dict[str, np.ndarray]], folder: Path | None, plots: bool, progress: Progress
) -> Front:
    if not folder:
        return front
    stem, page = ("steady", "steady.html") if front.kind == "steady" else ("front", PAGE)
    contents: dict[str, str | bytes] = {f"{stem}.csv": _front_csv(front)}
    if plots:
        from motune.report.files import front_pictures, page_html

        progress("drawing", 0, 1)
        contents |= front_pictures(front, stem)
        contents[page] = page_html(front, None) if front.kind == "steady" else _page(folder, front)
    replacing = [
        f"{stem}.png",
        *(f"{stem}-{part}.png" for part in ("weights", "trajectories", "parallel", "values")),
        page,
    ]
    if front.kind == "transition":
        replacing += [f"trajectories/{method}-[0-9]*.csv" for method in METHODS]
        for name, columns in signals.items():
            moving = {key: each for key, each in columns.items() if not is_helper(key) and len(each) > 1}
            contents[f"trajectories/{name}.csv"] = time_series_csv(columns[TIME], moving)
    return saved(front, folder, f"{stem}.json", contents, replacing)


def save_validation(
    result: Validation, front: Front | None, folder: Path, plots: bool, progress: Progress
) -> Validation:
    contents: dict[str, str | bytes] = {"validation.json": result.to_json()}
    if plots:
        from motune.report.files import validation_pictures

        progress("drawing", 0, 1)
        contents |= validation_pictures(result, front)
        contents[PAGE] = _page(folder, result, front)

    def outdated() -> Iterator[Path]:
        yield from folder.glob("validation*.png")
        yield from _page_showing(folder, "closed-loop")
        with suppress(InputError):
            if earlier := stored(Validation, folder, "validation.json"):
                dropped = {run.trajectory for run in earlier.runs} - {run.trajectory for run in result.runs}
                yield from (path for path in folder.glob("runs/*") if f"runs/{path.stem}.csv" in dropped)

    written = publish(folder, contents, outdated)
    trajectories = dict.fromkeys(folder / run.trajectory for run in result.runs)
    return result.model_copy(update={"files": (*written, *trajectories)})


def _front_csv(front: Front) -> str:
    constants = list(dict.fromkeys(name for point in front.points for name in point.variables | point.values))
    header = [
        "method",
        "id",
        *front.objectives,
        *(f"weight.{name}" for name in front.objectives),
        "status",
        "reason",
        "knee",
    ]
    header += [f"value.{name}" if name in header else name for name in constants]
    blank = [None] * len(front.objectives)
    rows = [
        [method, p.id, *(p.objectives or blank), *(p.weights or blank), p.status, p.reason, int(p.id == front.knee)]
        + [(p.variables | p.values).get(name) for name in constants]
        for method, points in front.fronts.items()
        for p in points
    ]
    return csv_text(header, rows)
