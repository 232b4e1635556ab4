"""The commands about cases themselves."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import motune
from motune.cli import terminal
from motune.cli.options import Opened, on_a_case, shell_line


def cases() -> None:
    """List the shipped cases."""
    terminal.table(["name", "title"], [[each.name, each.title] for each in motune.cases()], left=(0, 1))
    terminal.finish(None, "motune new my_case.toml --from van_de_vusse")


def new(
    file: Annotated[Path, Argument(metavar="FILE", help="The case file to create.")],
    source: Annotated[str, Option("--from", metavar="NAME", help="The shipped case to copy.")] = "van_de_vusse",
) -> None:
    """Start a case from a shipped one. Nothing is overwritten."""
    written = motune.new(file, source=source)
    terminal.wrote(written)
    terminal.finish(None, shell_line("motune", "check", str(written[0])))


@on_a_case()
def check(study: Opened) -> None:
    """Is the model sound, and is the set point within reach? Writes nothing."""
    result = study.run(motune.check)
    terminal.say(result.title)
    terminal.say("Sizes: " + ", ".join(f"{count} {what}" for what, count in result.sizes.items() if count))
    terminal.say("Scaling: " + study.screen.listed((f"{n} {scale:.3g}" for n, scale in result.scales.items()), 8))
    if result.time_unit:
        terminal.say(f"Times are in {result.time_unit}.")
    terminal.say()
    shown = study.screen.spread(result.findings, lambda each: each.level == "warning", 14)
    terminal.say_all(f"{each.level:8}{each.text}" for each in shown)
    terminal.say_all([f"--full shows {len(result.findings) - len(shown)} more."] * (len(shown) < len(result.findings)))
    warnings = sum(each.level == "warning" for each in result.findings)
    answer = f"The case has {warnings} warning(s)." if warnings else "The checks found nothing wrong."
    verb = "tune" if len(result.objectives) > 1 and study.case.file.scenarios else "front"
    terminal.finish(result, study.command(verb if result.objectives else "validate"), answer=[answer])


def schema() -> None:
    """Print the JSON Schema of case files, for editors."""
    print(json.dumps(motune.schema(), indent=1))
