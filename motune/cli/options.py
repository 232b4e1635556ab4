"""The arguments and options that several commands share."""

from __future__ import annotations

import os
import shlex
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import motune
from motune.cli import terminal
from motune.cli.screen import Screen

CaseName = Annotated[str, Argument(metavar="CASE", help="A case file, or the name of a shipped case.")]
Out = Annotated[
    Path | None, Option("--out", metavar="DIR", help="The folder of the results. Default: reports/<case name>.")
]
NoPlots = Annotated[bool, Option("--no-plots", help="Skip pictures and pages.")]
_AllowCode = Annotated[
    bool, Option("--allow-code", "--allow-python", help="Run the code that the case names as its model or its plant.")
]
Weights = Annotated[
    list[str] | None,
    Option("--weights", metavar="W", help="One weight for each objective, as in 0.3,0.7. May be repeated."),
]
Scenarios = Annotated[list[str] | None, Option("--scenario", metavar="NAME", help="Default: all. May be repeated.")]
Seeds = Annotated[int | None, Option("--seeds", metavar="N", help="Random draws of each scenario.")]
_Jobs = Annotated[int | None, Option("--jobs", metavar="N", help="Local worker processes. Default: one for each core.")]
_Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
]
_Fresh = Annotated[bool, Option("--fresh", help="Redo the runs that are already saved.")]
_Compile = Annotated[bool, Option("--compile", help="Run generated C, for speed. Needs a C compiler.")]
_Full = Annotated[bool, Option("--full", help="Show the whole tables, and not just one screen.")]
_RUNNING = {"jobs": (_Jobs, None), "scheduler": (_Scheduler, None), "fresh": (_Fresh, False)}
_RUNNING |= {"compile": (_Compile, False)}
_SAVING = {"out": (Out, None), "no_plots": (NoPlots, False)}


@dataclass(frozen=True)
class Opened:
    """A command's case, its result folder, and the options that commands share."""

    case: Any
    shared: dict[str, Any]  # as the verbs name them
    _words: tuple[str, ...]  # what a following command must repeat
    screen: Screen

    def run(self, verb: Callable[..., Any], *arguments: Any, **own: Any) -> Any:
        """The verb, with those of the shared options that it takes, under a progress bar."""
        taken = signature(verb).parameters
        with terminal.progress() as progress:
            shared = {name: each for name, each in (self.shared | {"progress": progress}).items() if name in taken}
            return verb(self.case, *arguments, **shared, **own)

    def command(self, verb: str, *options: str, case: str = "") -> str:
        name, *repeated = self._words
        kept = (each for each in repeated if verb != "check" or each.startswith("--allow"))
        return shell_line("motune", verb, case or name, *options, *kept)


def on_a_case(*, runs: bool = False, saves: bool = True) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Gives a command CASE and the shared options in place of its first parameter, the `Opened` case."""
    added: dict[str, Any] = {"full": (_Full, False)} if saves else {}
    added |= (_RUNNING if runs else {}) | (_SAVING if saves else {}) | {"allow": (_AllowCode, False)}

    def decorated(command: Callable[..., None]) -> Callable[..., None]:
        def whole(case: str, **options: Any) -> None:
            shared = {name: options.pop(name) for name in added}
            allow, out = shared.pop("allow"), shared.get("out")
            loaded = motune.load(case, allow_code=allow)
            shared |= {"out": out or default_folder(loaded.name), "plots": not shared.get("no_plots")}
            words = (case, *(["--out", str(out)] if out else []), *["--allow-code"] * allow)
            command(Opened(loaded, shared, words, Screen(shared.pop("full", False))), **options)

        kind = Parameter.POSITIONAL_OR_KEYWORD
        parameters = [Parameter("case", kind, annotation=CaseName)]
        parameters += list(signature(command, eval_str=True).parameters.values())[1:]
        parameters += [Parameter(name, kind, annotation=a, default=default) for name, (a, default) in added.items()]
        whole.__name__, whole.__doc__ = command.__name__, command.__doc__
        whole.__annotations__ = {each.name: each.annotation for each in parameters}
        whole.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
        return whole

    return decorated


def default_folder(name: str) -> Path:
    return Path("reports", name.strip(". ") or "case")


def shell_line(*words: str) -> str:
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
