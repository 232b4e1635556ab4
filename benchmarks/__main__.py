"""python -m benchmarks [NAME...] [--quick]"""

from __future__ import annotations

import argparse
import compileall
import os
import platform
from importlib import import_module

NAMES = (
    "steps",
    "front",
    "growth",
    "sizes",
    "dead_time",
    "study",
    "search_start",
    "tune",
    "solvers",
    "fit",
    "fit_coverage",
    "compiled",
    "generated_qp",
)


def main() -> None:
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"among {', '.join(NAMES)}; default: all")
    parser.add_argument("--quick", action="store_true", help="smaller sizes, to see that everything runs")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"unknown benchmark {unknown.pop()}")
    for package in ("motune", "benchmarks"):  # as an installation does; a child process may not be allowed to
        compileall.compile_dir(import_module(package).__path__[0], quiet=1)
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in arguments.names or NAMES:
        print(f"\n{name}")
        for row in import_module(f"benchmarks.{name}").measure(arguments.quick):
            cells = (
                f"{key} {value:.4g}" if isinstance(value, float) else f"{key} {value}" for key, value in row.items()
            )
            print("  " + "; ".join(cells), flush=True)


if __name__ == "__main__":
    main()
