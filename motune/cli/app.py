"""The commands, in the order in which they are used."""

from __future__ import annotations

from typing import Annotated

import typer

from motune.cli.commands import cases, choose, export, fit, front, identify, search, tune, validate
from motune.version import __version__

app = typer.Typer(
    help=(
        "Tune model predictive controllers from the Pareto front of their own problem.\n\nStart with: "
        "motune tune van_de_vusse"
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
    cases.cases,
    cases.new,
    cases.check,
    front.steady,
    front.front,
    choose.locate,
    choose.pick,
    tune.tune,
    validate.validate,
    search.search,
    export.export,
    identify.excite,
    identify.identify,
    fit.fit,
    cases.schema,
):
    app.command()(_command)
