"""The commands, in the order in which they are used."""

from __future__ import annotations

from typing import Annotated

import typer

from motune.cli import case_commands, export_command, front_commands, identify_command, search_command, validate_command
from motune.version import __version__

app = typer.Typer(
    help=(
        "Tune model predictive controllers from the Pareto front of their own problem.\n\nStart with: "
        "motune front van_de_vusse"
    ),
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"motune {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


for _command in (
    case_commands.cases,
    case_commands.new,
    case_commands.check,
    front_commands.steady,
    front_commands.front,
    front_commands.locate,
    front_commands.pick,
    validate_command.validate,
    search_command.search,
    export_command.export,
    identify_command.excite,
    identify_command.identify,
    case_commands.schema,
):
    app.command()(_command)
