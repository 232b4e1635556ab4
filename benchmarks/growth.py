"""Ten times the horizon, the points or the steps, as whole commands; and the start of `motune --help`."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks import processes
from motune.case.shipped import shipped_cases


def measure(quick: bool) -> Iterator[dict]:
    text, factor = shipped_cases()["van_de_vusse"].read_text(encoding="utf-8"), 2 if quick else 10
    front, validate = ["front", "--method", "ennc"], ["validate", "--scenario", "feed", "--weights", "0.959,0.041"]
    with tempfile.TemporaryDirectory() as folder:

        def usage(command: list[str], intervals: int = 50, duration: int = 400 if quick else 4000) -> processes.Usage:
            case = text.replace("intervals = 50", f"intervals = {intervals}").replace(
                "duration = 4000", f"duration = {duration}"
            )
            Path(folder, "case.toml").write_text(case, encoding="utf-8")
            return processes.motune(
                *command, Path(folder, "case.toml"), "--no-plots", "--out", tempfile.mkdtemp(dir=folder)
            )

        small_front, small_run = usage([*front, "--points", "21"]), usage(validate)
        for work, small, large in (
            ("horizon, front", small_front, lambda: usage([*front, "--points", "21"], intervals=50 * factor)),
            ("horizon, closed loop", small_run, lambda: usage(validate, intervals=50 * factor)),
            ("points", small_front, lambda: usage([*front, "--points", str(21 * factor)])),
            ("steps", small_run, lambda: usage(validate, duration=(400 if quick else 4000) * factor)),
        ):
            ratios = [each / base for each, base in zip(large(), small, strict=True)]
            yield {
                "work": f"{factor} × the {work}",
                "time ×": ratios[0],
                "reach": 15,
                "memory ×": ratios[1],
                "its reach": 10,
            }
    imports = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "motune", "--help"], capture_output=True, text=True, check=True
    )
    loaded = {line.rpartition("|")[2].strip() for line in imports.stderr.splitlines()}
    numerical = sorted(loaded & {"numpy", "scipy", "casadi", "pymoo", "matplotlib"})
    yield {
        "work": "motune --help",
        "seconds": processes.motune("--help").seconds,
        "numerical imports": numerical or "none",
    }
