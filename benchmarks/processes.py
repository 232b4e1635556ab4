"""Time and memory of a whole process."""

from __future__ import annotations

import resource
import subprocess
import sys
import time
from typing import NamedTuple


class Usage(NamedTuple):
    seconds: float
    megabytes: float  # the largest resident size of the process or one of its workers


def python(*arguments: object) -> Usage:
    """Started from a bare interpreter, because a process inherits its parent's peak memory."""
    command = [sys.executable, "-S", __file__, sys.executable, *map(str, arguments)]
    return Usage(*map(float, subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.split()))


def motune(*arguments: object) -> Usage:
    return python("-m", "motune", *arguments)


if __name__ == "__main__":
    began = time.perf_counter()
    subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(time.perf_counter() - began, peak / (2**20 if sys.platform == "darwin" else 2**10))
