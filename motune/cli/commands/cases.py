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
    terminal.say("Scaling: " + ", ".join(f"{name} {scale:.3g}" for name, scale in result.scales.items()))
    if result.time_unit:
        terminal.say(f"Times are in {result.time_unit}.")
    terminal.say()
    for finding in result.findings:
        terminal.say(f"{finding.level:8}{finding.text}")
    terminal.finish(result, study.command("front" if result.objectives else "validate"))


def schema() -> None:
    """Print the JSON Schema of case files, for editors."""
    print(json.dumps(motune.schema(), indent=1))
