"""The command that fits a case's parameters to logs."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import motune
from motune.cli import terminal
from motune.cli.options import Opened, on_a_case
from motune.cli.screen import Screen
from motune.cli.terminal import number

_MOST_SIGNALS, _MOST_PARAMETERS = 6, 14
_PAIRS = "NAME=COLUMN,..."


@on_a_case()
def fit(
    study: Opened,
    data: Annotated[list[Path], Argument(metavar="DATA...", help="One or more logs: CSV or .xlsx files.")],
    parameters: Annotated[
        list[str], Option("--parameters", metavar="A,B", help="What to fit. The case's values are the first guess.")
    ],
    test: Annotated[
        list[Path] | None, Option("--test", metavar="DATA", help="A log that is only scored. May be repeated.")
    ] = None,
    bounds: Annotated[
        list[str] | None, Option("--bounds", metavar="A=LOW..HIGH,...", help="Either end may be left out.")
    ] = None,
    signals: Annotated[
        list[str] | None, Option("--signals", metavar="Y,Z", help="What to compare. Default: all that are logged.")
    ] = None,
    columns: Annotated[
        list[str] | None,
        Option("--columns", metavar=_PAIRS, help="Columns with other names. NAME=NUMBER holds an input at a value."),
    ] = None,
    test_columns: Annotated[
        list[str] | None, Option("--test-columns", metavar=_PAIRS, help="The same, where the test's differ.")
    ] = None,
    time: Annotated[
        str | None, Option("--time", metavar="NAME", help="The time column. Default: found by itself.")
    ] = None,
    known_start: Annotated[
        bool, Option("--known-start", help="Each log begins at the case's initial values. Default: estimate its start.")
    ] = False,
    ahead: Annotated[
        bool, Option("--ahead", help="Fit predictions one row ahead: for a disturbed plant under feedback.")
    ] = False,
    starts: Annotated[
        int | None, Option("--starts", metavar="N", help="Random guesses to try. Default: while they help.")
    ] = None,
) -> None:
    """Fit the case's parameters to logged data, and write a case with their values and uncertainty."""
    result = study.run(
        motune.fit,
        data,
        parameters=parameters,
        test=test,
        bounds={name: _ends(name, text) for name, text in _pairs("--bounds", bounds, "k=0..10").items()},
        signals=signals or (),
        columns=_columns("--columns", columns),
        test_columns=_columns("--test-columns", test_columns),
        time=time,
        known_start=known_start,
        ahead=ahead,
        starts=starts,
    )
    terminal.say(result.title)
    _show_errors(result, study.screen)
    terminal.say()
    _show_parameters(result, study.screen)
    case, known = str(result.files[1]), [f"{n} = {_value(e.value, e)}" for n, e in result.parameters.items() if e.std]
    answer = [f"Fitted: {', '.join(known[:6])}{', ...' * (len(known) > 6)}."] * bool(known)
    if undetermined := [name for name, each in result.parameters.items() if not each.std]:
        answer.append(f"Not determined by the data: {', '.join(undetermined)}.")
    if result.scenario:
        answer.append(f"In fitted.toml, the scenario '{result.scenario}' draws the plant from this uncertainty.")
        folder = ["--out", str(study.shared["out"])] * ("--out" not in study.command("tune").split())
        following = study.command("tune", "--seeds", "10", *folder, case=case)
    else:
        following = study.command("check", case=case)
    terminal.finish(result, following, failed=result.failed, answer=[" ".join(answer)])


def _value(value: float, fitted: Any) -> str:
    """To the second digit of the standard error."""
    digits = math.ceil(math.log10(abs(fitted.value) / fitted.std)) + 2 if fitted.value and fitted.std else 5
    return number(value, min(max(digits, 3), 8))


def _show_parameters(result: Any, screen: Screen) -> None:
    rows = []
    for name, each in list(result.parameters.items())[: None if screen.full else _MOST_PARAMETERS]:
        interval = " to ".join(_value(end, each) for end in result.intervals[name] or ()) or "-"
        cells = number(result.guesses[name]), _value(each.value, each), number(each.std, 2), interval
        rows.append([name, *cells, result.remarks.get(name, "")])
    terminal.table(["parameter", "guess", "fitted", "std error", "95 % interval", ""], rows, left=(0, 5))
    terminal.say_all(screen.left_out(len(rows), len(result.parameters), "parameters"))


def _show_errors(result: Any, screen: Screen) -> None:
    names = list(result.rmse | result.test_rmse)
    rows = [
        [
            f"{name} [{unit}]" if (unit := result.signal_units[name]) else name,
            *(number(part.get(name), 3) for part in (result.rmse, result.test_rmse) if part),
        ]
        for name in names[: None if screen.full else _MOST_SIGNALS]
    ]
    header = [
        "signal",
        "rms error" + ", a row ahead" * result.one_step_ahead,
        *["in the test"] * bool(result.test_rmse),
    ]
    terminal.table(header, rows)
    terminal.say_all(screen.left_out(len(rows), len(names), "signals"))


def _pairs(option: str, texts: list[str] | None, example: str) -> dict[str, str]:
    """A comma starts a new pair only before NAME=, since a column's name may hold one."""
    parts = [each.partition("=") for text in texts or () for each in re.split(r",(?=\s*[\w\[\]]+\s*=)", text)]
    if wrong := ["".join(each) for each in parts if not all(map(str.strip, each))]:
        raise motune.InputError(f"{option}: '{wrong[0]}' is not understood. Write it as in {example}")
    return {name.strip(): value.strip() for name, _, value in parts}


def _columns(option: str, texts: list[str] | None) -> dict[str, str | float]:
    found: dict[str, str | float] = {}
    for name, text in _pairs(option, texts, "F=FIC101.PV").items():
        found[name] = text
        with suppress(ValueError):
            found[name] = float(text)
    return found


def _ends(name: str, text: str) -> tuple[float | None, float | None]:
    try:
        low, high = (float(each) if each.strip() else None for each in text.split(".."))
    except ValueError:
        raise motune.InputError(
            f"--bounds: '{text}' is not a range. Write it as in {name}=0..10 or {name}=0.."
        ) from None
    return low, high
