"""The command line: options, tables, progress and exit codes. No numerical library is imported until a command runs."""

from __future__ import annotations

import gc
import os
import sys


def main() -> None:
    # The matrices are small, so threads inside BLAS only get in the way of each other and of the workers.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # looking for them reads every installed package
    gc.set_threshold(100_000)  # imports make many objects and little garbage
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a legacy console cannot show every unit

    from motune import interrupts
    from motune.cli.app import app
    from motune.errors import InputError, MotuneError

    try:
        with interrupts.remembered():
            app(prog_name="motune")
    except MotuneError as error:
        from motune.cli.terminal import printable

        for line in map(printable, str(error).splitlines()):
            print(line if line.startswith(" ") else f"Error: {line}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        gc.freeze()  # nothing need be collected on the way out
