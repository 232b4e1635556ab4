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
    cpu_seconds: float


def python(*arguments: object, patience: float = 3600) -> Usage:
    """Started from a bare interpreter, because a process inherits its parent's peak memory."""
    command = [sys.executable, "-S", __file__, str(patience), sys.executable, *map(str, arguments)]
    return Usage(*map(float, subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.split()))


def motune(*arguments: object) -> Usage:
    return python("-m", "motune", *arguments)


if __name__ == "__main__":
    began = time.perf_counter()
    try:
        subprocess.run(sys.argv[2:], stdout=subprocess.DEVNULL, check=True, timeout=float(sys.argv[1]))
    except subprocess.SubprocessError as error:
        sys.exit(str(error))
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    megabytes = used.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(time.perf_counter() - began, megabytes, used.ru_utime + used.ru_stime)
