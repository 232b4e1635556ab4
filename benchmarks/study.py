"""A study of 1,000 closed-loop runs: its use of the cores, its memory against a tenth of it, and its resumption."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator

from benchmarks import processes


def measure(quick: bool) -> Iterator[dict]:
    runs = 20 if quick else 1000
    with tempfile.TemporaryDirectory() as folder:

        def study(count: int, name: str, *more: str) -> processes.Usage:
            tunings = ["--weights", "0.959,0.041", "--weights", "0.5,0.5", "--controller", "rti", "--scenario", "feed"]
            return processes.motune(
                "validate",
                "van_de_vusse",
                *tunings,
                "--seeds",
                count // 2,
                "--no-plots",
                "--out",
                f"{folder}/{name}",
                *more,
            )

        alone, tenth = study(runs // 10, "alone", "--jobs", "1"), study(runs // 10, "tenth")
        whole, again = study(runs, "whole"), study(runs, "whole")
    yield {
        "work": f"{runs // 10} runs of 100 steps",
        "cores": os.cpu_count(),
        "times faster than one job": alone.seconds / tenth.seconds,
    }
    yield {
        "work": f"{runs} runs",
        "seconds": whole.seconds,
        "time × a tenth of them": whole.seconds / tenth.seconds,
        "megabytes": whole.megabytes,
        "memory ×": whole.megabytes / tenth.megabytes,
        "seconds when all are saved": again.seconds,
    }
