"""Tables, notices and progress. Users' text is always shown as text."""

from __future__ import annotations

import os
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer

_COLOURS = {
    **dict.fromkeys(("verified", "settled", "ok", "same"), "green"),
    **dict.fromkeys(("unreachable", "dominated", "offset", "oscillating", "warning"), "yellow"),
    **dict.fromkeys(("failed", "differs", "diverged", "solver failed", "constraint violated"), "red"),
}


def printable(text: str) -> str:
    """Without the control characters by which a name could steer the terminal."""
    return "".join(each if each.isprintable() else " " for each in text)


def say(text: str = "", indent: str = "") -> None:
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else 10_000
    print(
        textwrap.fill(
            printable(text), width, initial_indent=indent, subsequent_indent=indent + "  ", break_on_hyphens=False
        )
    )


def say_all(lines: Iterable[str]) -> None:
    for line in lines:
        say(line)


def number(value: float | None, digits: int = 5) -> str:
    return "-" if value is None else f"{value:.{digits}g}"


def weight(value: float) -> str:
    from motune.results.notebook import weight_text

    return weight_text(value)


def named_weights(names: Sequence[str], weights: Sequence[float]) -> str:
    return ", ".join(f"{name} {weight(each)}" for name, each in zip(names, weights, strict=True))


def labelled(name: str, unit: str) -> str:
    return f"{name}\n[{unit}]" if unit else name


def table(header: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = (0,)) -> None:
    """Never narrower than its content: a number that is cut off or folded could be misread."""
    titles = [[printable(line) for line in title.split("\n")] for title in header]
    height = max(map(len, titles))
    head = list(zip(*([""] * (height - len(each)) + each for each in titles), strict=True))
    body = [[*map(printable, row), *[""] * (len(header) - len(row))] for row in rows]
    widths = [max(map(len, column)) for column in zip(*head, *body, strict=True)]

    def line(cells: Sequence[str], **style: Any) -> str:
        padded = (
            cell.ljust(width) if i in left else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(cells, widths, strict=True))
        )
        return "  ".join(
            typer.style(text, fg=_COLOURS.get(text.strip()), **style) if style or text.strip() in _COLOURS else text
            for text in padded
        ).rstrip()

    typer.echo(
        "\n".join(
            [*(line(each, bold=True) for each in head), "-" * (sum(widths) + 2 * len(widths) - 2), *map(line, body)]
        )
    )


def finish(result: Any, next_command: str | None, *, failed: bool = False, answer: Sequence[str] = ()) -> None:
    """Notices, the files written, the answer and the natural next command; then exit code 1 if something failed."""
    say()
    for notice in getattr(result, "notices", ()):
        say(f"Note: {notice}")
    wrote(getattr(result, "files", ()))
    say_all(answer)
    if next_command:
        print(f"Next: {printable(next_command)}")
    if failed:
        sys.exit(1)


def wrote(files: Sequence[Path]) -> None:
    """A few files by their paths. Of more, the page or else the first, and the others from there."""
    if len(files) <= 2:
        lines = [str(each) for each in files]
    else:
        main = next((each for each in files if each.suffix == ".html"), files[0])
        folders: dict[Path, list[Path]] = {}
        for path in (each for each in files if each != main):
            folders.setdefault(path.parent, []).append(path)
        beside = folders.pop(main.parent, [])
        pictures = [each for each in beside if each.suffix == ".png"]
        names = [each.name for each in beside if len(pictures) <= 3 or each not in pictures]
        names += [f"{len(pictures)} pictures"] * (len(pictures) > 3)
        names += [f"{os.path.relpath(at, main.parent)}{os.sep} ({len(each)})" for at, each in folders.items()]
        lines = [f"{main} and, beside it, {', '.join(names)}"]
    for line in lines:
        print(f"Wrote {printable(line)}")


@contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    """A bar on a terminal, and nothing in a pipe."""
    if not sys.stderr.isatty():
        yield lambda task, done, total: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    columns = "{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        line = bar.add_task("starting", total=None)

        def show(task: str, done: int, total: int) -> None:
            bar.update(line, description=task, completed=done, total=total or done + 1)
            bar.tasks[0].finished_time = None  # one bar serves all stages, and its clock runs on

        yield show


def show_heading(result: Any) -> None:
    say(result.title)
    if over := getattr(result, "over", None):
        seeds = f", {over.seeds} seeds" * (over.seeds > 1)
        say(f"Objectives are means over {', '.join(over.scenarios)}{seeds}, with the future known.")
    if point := result.operating_point:
        say(
            f"Set points from the steady state {point.id}: "
            f"{', '.join(f'{n} = {v:.6g}' for n, v in point.setpoints.items())}"
        )
