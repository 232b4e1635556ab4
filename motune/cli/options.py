"""The arguments and options that several commands share."""

from __future__ import annotations

import os
import shlex
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import motune

CaseName = Annotated[str, Argument(metavar="CASE", help="A case file, or the name of a shipped case.")]
Out = Annotated[
    Path | None, Option("--out", metavar="DIR", help="The folder of the results. Default: reports/<case name>.")
]
NoPlots = Annotated[bool, Option("--no-plots", help="Skip pictures and pages.")]
AllowPython = Annotated[
    bool, Option("--allow-python", help="Run the Python function that the case names as its model.")
]
Weights = Annotated[
    list[str] | None,
    Option("--weights", metavar="W", help="One weight for each objective, as in 0.3,0.7. May be repeated."),
]
Jobs = Annotated[int | None, Option("--jobs", metavar="N", help="Local worker processes. Default: one for each core.")]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
]
Fresh = Annotated[bool, Option("--fresh", help="Redo the runs that are already saved.")]


@dataclass(frozen=True)
class Opened:
    """A command's case and result folder."""

    case: Any
    folder: Path
    _words: tuple[str, ...]  # what a following command must repeat

    def command(self, verb: str, *options: str) -> str:
        name, *repeated = self._words
        return shell_line(
            "motune", verb, name, *options, *(each for each in repeated if verb != "check" or each == "--allow-python")
        )


def opened(name: str, out: Path | None, allow_python: bool) -> Opened:
    case = motune.load(name, allow_python=allow_python)
    words = (name, *(["--out", str(out)] if out else []), *(["--allow-python"] if allow_python else []))
    return Opened(case, out or Path("reports", case.name.strip(". ") or "case"), words)


def shell_line(*words: str) -> str:
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
