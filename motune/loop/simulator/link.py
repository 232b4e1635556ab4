"""A simulator as plain data, and the calls to the process in which it runs."""

from __future__ import annotations

import hashlib
import json
import os
import queue
import subprocess
import sys
import threading
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from motune.errors import InputError, Mistake, MotuneError
from motune.files.code import files_behind

FAILED = "the simulator failed"  # counted in a run, which is then not reused
_LOADING = 60.0  # seconds that imports and licences may take, however short the timeout of a step


class SimulatorFailed(MotuneError):
    """It ends one run."""


@dataclass(frozen=True)
class Simulator:
    label: str  # as the case names it
    path: Path = field(repr=False)
    function: str  # empty for an FMU
    names: Mapping[str, str]  # the simulator's own, by the case's
    substeps: int
    timeout: float
    time_units: tuple[str, str | None]  # the case's, and the simulator's if the case states it
    designed: tuple[str, ...]  # the case's time-invariant variables
    allowed: bool
    contents: str = ""  # a digest of its files, so that the runs of an earlier version are not taken for its own

    @property
    def key(self) -> str:
        return "plant.python" if self.function else "plant.fmu"

    def require_permission(self) -> None:
        if not self.allowed:
            remedy = "If you trust it, pass --allow-code (in Python, load it with allow_code=True)"
            raise InputError(Mistake(self.key, f"a closed loop runs the code in {self.label}. {remedy}"))

    def as_it_is_now(self) -> Simulator:
        digest = hashlib.sha256()
        for path in files_behind(self.path):
            with suppress(OSError), path.open("rb") as stream:
                digest.update(hashlib.file_digest(stream, "sha256").digest())
        return replace(self, contents=digest.hexdigest()[:16])


class Link:
    """A fresh process for each run, so that no run depends on the one before."""

    def __init__(self, simulator: Simulator) -> None:
        simulator.require_permission()
        if not simulator.path.is_file():
            raise InputError(Mistake(simulator.key, f"there is no file {simulator.path} on this machine. Put it there"))
        self.simulator, self._answers, self._sound = simulator, queue.SimpleQueue[str](), True
        self._scratch = TemporaryDirectory(prefix="motune-", ignore_cleanup_errors=True)
        self._log = Path(self._scratch.name, "log")
        host = [sys.executable, "-P", "-m", "motune.loop.simulator.host"]
        with self._log.open("wb") as log:
            self._process: Any = subprocess.Popen(
                [*host, simulator.path, simulator.function, self._scratch.name],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                cwd=simulator.path.parent,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            )
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        with self._process.stdout as lines:
            for line in lines:
                self._answers.put(line)
        self._answers.put("")

    def _answer(self, method: str, arguments: tuple, patience: float) -> str | None:
        """Empty if the process has ended; None if it is still at work."""
        with suppress(OSError):
            print(json.dumps([method, arguments]), file=self._process.stdin, flush=True)
        try:
            return self._answers.get(timeout=patience)
        except queue.Empty:
            return None

    def call(self, method: str, *arguments: Any) -> Any:
        """Raises SimulatorFailed; or InputError if it cannot even be loaded."""
        simulator, self._sound = self.simulator, False
        patience = min(simulator.timeout if method == "step" else max(simulator.timeout, _LOADING), 1e6)
        if (line := self._answer(method, arguments, patience)) is None:
            raise self.failure(f"gave no answer within {patience:g} s. If it is only slow, raise plant.timeout")
        if not line:
            raise self.failure(f"crashed, with exit code {self._process.wait()}{self._last_words()}")
        answer = json.loads(line)
        if cause := answer.get("error"):
            cause += "" if simulator.function else self._last_words()
            if method == "describe":
                cause += "" if answer.get("own") else ". Correct the file"
                raise InputError(Mistake(simulator.key, f"{simulator.label} cannot be loaded: {cause}"))
            raise self.failure(cause if answer.get("own") else f"raised {cause}")
        self._sound = True
        return answer["result"]

    def failure(self, what: str) -> SimulatorFailed:
        return SimulatorFailed(f"the simulator {self.simulator.label} {what}")

    def _last_words(self) -> str:
        with self._log.open("rb") as log:
            log.seek(max(self._log.stat().st_size - 300, 0))
            lines = log.read().decode(errors="replace").strip().splitlines()
        return f" (its last words: {' '.join(lines[-1].split())})" if lines else ""

    def close(self) -> None:
        """Whatever the simulator has started ends with it."""
        import psutil

        family: list[Any] = []
        with suppress(psutil.Error):
            family = psutil.Process(self._process.pid).children(recursive=True) if self._process.poll() is None else []
        if self._sound and self._answer("close", (), 2.0):
            with suppress(subprocess.TimeoutExpired):  # its own files are flushed as it exits
                self._process.wait(2.0)
        for each in (self._process, *family):
            with suppress(psutil.Error):
                each.kill()
        self._process.wait()
        with suppress(OSError):
            self._process.stdin.close()
        self._scratch.cleanup()
