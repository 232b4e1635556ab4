"""The commands that turn plant data into a model, and make such data."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import motune
from motune.cli import terminal
from motune.cli.options import NoPlots, Opened, Out, default_folder, on_a_case, shell_line
from motune.cli.terminal import number

_CHOSEN = "Default: chosen on held-back data."


def identify(
    data: Annotated[Path, Argument(metavar="DATA", help="A CSV or .xlsx file.")],
    inputs: Annotated[str, Option("--inputs", metavar="A,B", help="The columns of the plant's inputs.")],
    outputs: Annotated[str, Option("--outputs", metavar="Y", help="The columns to predict.")],
    test: Annotated[
        Path | None, Option("--test", metavar="FILE", help="A second record, only to score the model.")
    ] = None,
    time: Annotated[
        str | None, Option("--time", metavar="NAME", help="The time column. Default: found by itself.")
    ] = None,
    step: Annotated[float | None, Option("--step", metavar="T", help="The sample time. Default: the file's.")] = None,
    kind: Annotated[
        str, Option("--kind", metavar="auto|arx|narx", help="auto keeps ARX unless a network is better.")
    ] = "auto",
    delay: Annotated[int | None, Option("--delay", metavar="N", help=f"The first lag of the inputs. {_CHOSEN}")] = None,
    na: Annotated[int | None, Option("--na", metavar="N", help=f"The last lag of the output. {_CHOSEN}")] = None,
    nb: Annotated[int | None, Option("--nb", metavar="N", help=f"The last lag of the inputs. {_CHOSEN}")] = None,
    neurons: Annotated[int | None, Option("--neurons", metavar="N", help=f"Of the tanh layer. {_CHOSEN}")] = None,
    penalty: Annotated[
        float | None, Option("--penalty", metavar="X", help=f"On the network's weights. {_CHOSEN}")
    ] = None,
    starts: Annotated[int, Option("--starts", metavar="N", help="Seeded starts of a network.")] = 8,
    seed: Annotated[int, Option("--seed", metavar="N")] = 0,
    out: Out = None,
    no_plots: NoPlots = False,
) -> None:
    """Fit a model to logged data, and write a starter case for it."""
    folder = out or default_folder(data.stem)
    with terminal.progress() as progress:
        result = motune.identify(
            data,
            inputs=inputs,
            outputs=outputs,
            test=test,
            time=time,
            step=step,
            kind=kind,
            delay=delay,
            na=na,
            nb=nb,
            neurons=neurons,
            penalty=penalty,
            starts=starts,
            seed=seed,
            out=folder,
            plots=not no_plots,
            progress=progress,
        )
    terminal.say("Errors are root mean squares of the free run.")
    header = [
        "output",
        "model",
        "delay",
        "na",
        "nb",
        "neurons",
        "training\nerror",
        "held-back\nerror",
        "the same\nfor ARX",
        "test\nerror",
    ]
    rows = [
        [
            each.output,
            each.kind.upper(),
            *map(str, (each.delay, each.na, each.nb, each.neurons)),
            *(
                number(e, 3)
                for e in (each.training_error, each.held_back_error, each.linear_held_back_error, each.test_error)
            ),
        ]
        for each in result.structures
    ]
    terminal.table(header, rows, left=(0, 1))
    terminal.finish(result, shell_line("motune", "front", str(result.case_file), "--out", str(folder)))


@on_a_case(saves=False)
def excite(
    study: Opened,
    file: Annotated[Path, Argument(metavar="FILE", help="The CSV file to create.")],
    outputs: Annotated[str, Option("--outputs", metavar="Y,Z", help="Default: the measured or tracked signals.")] = "",
    ranges: Annotated[
        list[str] | None,
        Option(
            "--range", metavar='"U=LOW..HIGH"', help="Default: the input's bounds. The ends may use earlier inputs."
        ),
    ] = None,
    samples: Annotated[int, Option("--samples", metavar="N")] = 2000,
    hold: Annotated[str, Option("--hold", metavar="MIN..MAX", help="The samples for which a level is held.")] = "5..30",
    log: Annotated[bool, Option("--log", help="Spread the levels evenly over the decades.")] = False,
    seed: Annotated[int, Option("--seed", metavar="N")] = 0,
) -> None:
    """Drive a case's plant with random steps, to make data for `identify`."""
    spans = {}
    for text in ranges or ():
        name, _, span = text.partition("=")
        if span.count("..") != 1:
            raise motune.InputError(f"--range: '{text}' is not a range. Write it as in \"F=3..35\"")
        spans[name.strip()] = tuple(span.split(".."))
    holds = [each.strip() for each in hold.split("..")]
    if len(holds) > 2 or not all(each.isdecimal() for each in holds):
        raise motune.InputError(f"--hold: '{hold}' is not a range of samples. Write it as in 5..30")
    record = study.run(
        motune.excite,
        outputs=[each.strip() for each in outputs.split(",") if each.strip()],
        ranges=spans,
        samples=samples,
        hold=(int(holds[0]), int(holds[-1])),
        log_uniform=log,
        seed=seed,
        file=file,
    )
    count, columns = len(study.case.problem.model.inputs), list(record)[1:]
    terminal.wrote([file])
    terminal.finish(
        None,
        shell_line(
            "motune",
            "identify",
            str(file),
            "--inputs",
            ",".join(columns[:count]),
            "--outputs",
            ",".join(columns[count:]),
        ),
    )
