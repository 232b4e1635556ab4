"""The process in which a simulator runs, so that its crash or its endless loop ends one run and nothing else.

Each line of the standard input is a call, [method, arguments], and each line of the standard output its answer.
"""

from __future__ import annotations

import inspect
import json
import os
import queue
import signal
import sys
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from motune.errors import InputError
from motune.files.code import described, function_in

ANY = "**"


class Function:
    """Its arguments are filled by name, also with whatever it returned before."""

    def __init__(self, path: Path, name: str) -> None:
        sys.path.insert(0, str(path.parent))
        self._function, self._kept = function_in(path, name), dict[str, Any]()
        self._arguments = inspect.signature(self._function).parameters

    def describe(self) -> dict[str, Any]:
        roles = {
            ANY if each.kind == each.VAR_KEYWORD else name: "needed" if each.default is each.empty else "tunable"
            for name, each in self._arguments.items()
            if each.kind != each.VAR_POSITIONAL
        }
        self._takes = roles.keys()
        return {"roles": roles}

    def start(self, values: dict[str, float], wanted: list[str]) -> None:
        self._kept, self._wanted = values, wanted

    def step(self, time: float, length: float, values: dict[str, float]) -> dict[str, float]:
        known = self._kept | ({} if "t" in self._wanted else {"t": time}) | {"dt": length} | values
        found = self._function(**{name: each for name, each in known.items() if {name, ANY} & self._takes})
        if not isinstance(found, Mapping):
            raise InputError(f'returned a {type(found).__name__}. Return a dict by name, such as {{"level": level}}')
        self._kept |= found
        return {name: _number(name, found[name]) for name in self._wanted if name in found}


def _number(name: str, value: Any) -> float:
    try:
        return float(value.item() if hasattr(value, "item") else value)
    except (TypeError, ValueError):
        raise InputError(f"returned {repr(value)[:40]} for {name}. Return one real number") from None


def _opened(path: Path, function: str, scratch: str) -> Any:
    if function:
        return Function(path, function)
    from motune.loop.simulator.fmu import opened

    return opened(path, scratch)


def _serve(path: Path, function: str, scratch: str) -> None:
    # The simulator's own printing and reading must not meet the calls.
    calls, answers = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    waiting, simulator = queue.SimpleQueue[str](), None

    def listen() -> None:
        for line in calls:
            waiting.put(line)
        os._exit(1)  # the caller is gone, and the simulator may be stuck

    threading.Thread(target=listen, daemon=True).start()
    while True:
        method, arguments = json.loads(waiting.get())
        try:
            simulator = simulator or _opened(path, function, scratch)
            answer = {"result": getattr(simulator, method, lambda: None)(*arguments)}
        except InputError as error:
            answer = {"error": str(error), "own": True}
        except BaseException as error:  # whatever the user's code raises
            cause, line = described(error, path)
            answer = {"error": cause + f" (line {line})" * bool(function and line)}
        for stream in (sys.stdout, sys.stderr):
            stream.flush()
        print(json.dumps(answer), file=answers, flush=True)
        if method == "close":
            return


if __name__ == "__main__":
    _serve(Path(sys.argv[1]), *sys.argv[2:])
