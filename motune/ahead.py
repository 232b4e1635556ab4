"""A second core for work that is written as one plain sequence, with the same results to the last digit.

A forked copy of the process starts at the far end of a list of tasks, and posts the value of each `recalled` step. The
process itself goes through all tasks as it would alone, and skips the steps whose values have been posted. So nothing
depends on the copy: it may be slow, die or never start.
"""

from __future__ import annotations

import ctypes
import gc
import hashlib
import io
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NoReturn, TypeVar

T = TypeVar("T")
WORTHWHILE = 0.08  # seconds of work, below which a fork costs more than it saves
_DIE_WITH_PARENT = 1  # PR_SET_PDEATHSIG


class _Copy:
    """The posts lie in a file in memory, so that the copy never waits for a reader."""

    def __init__(self, posted: dict[bytes, Any]) -> None:
        self.posted, self._begun, self._offset = posted, b"", 0
        self._file = os.memfd_create("ahead")
        try:
            with warnings.catch_warnings(action="ignore"):  # of other threads, whose locks can only stall the copy
                self.pid: int | None = os.fork()
        except OSError:
            os.close(self._file)
            raise

    def work_through(self, work: Callable[[T], object], tasks: Sequence[T]) -> NoReturn:
        try:
            ctypes.CDLL(None).prctl(_DIE_WITH_PARENT, signal.SIGKILL)
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            gc.disable()  # it would touch, and so copy, every page
            sys.stdout = sys.stderr = io.StringIO()
            for stream in (1, 2):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
            for each in reversed(tasks):
                work(each)
        finally:
            os._exit(0)

    def post(self, key: bytes, *value: object) -> None:
        """Without a value, it says that the step has begun."""
        message = pickle.dumps((key, value))
        os.write(self._file, len(message).to_bytes(8) + message)

    def _read(self) -> None:
        while (length := int.from_bytes(os.pread(self._file, 8, self._offset))) > 0:
            if len(message := os.pread(self._file, length, self._offset + 8)) < length:
                return
            (self._begun, value), self._offset = pickle.loads(message), self._offset + 8 + length
            self.posted.update((self._begun, each) for each in value)

    def has(self, key: bytes, patience: float) -> bool:
        """Waits for a step that is under way."""
        deadline = time.monotonic() + patience
        self._read()
        while key not in self.posted and key == self._begun and time.monotonic() < deadline:
            time.sleep(5e-4)
            self._read()
        return key in self.posted

    def stop(self) -> None:
        if self.pid:
            with suppress(OSError):
                os.kill(self.pid, signal.SIGKILL)
                os.waitpid(self.pid, 0)
            self._read()
            self.pid, self._begun = None, b""

    def close(self) -> None:
        self.stop()
        os.close(self._file)


class _State(threading.local):
    copy: _Copy | None = None
    pace = 0.0  # seconds that recent steps took


_state = _State()


@contextmanager
def ahead(work: Callable[[T], object], tasks: Sequence[T], steps: int = 1) -> Iterator[None]:
    """While this block does the `work` of each task, in about that many `steps`, a copy does it from the last back."""
    outer, copy = _state.copy, None
    if len(tasks) > 1 and len(tasks) * steps * _state.pace >= WORTHWHILE and _may_fork() and _a_core_is_idle():
        if outer:
            outer.stop()
        with suppress(OSError):
            _state.copy = copy = _Copy(outer.posted if outer else {})
        if copy and copy.pid == 0:
            copy.work_through(work, tasks)
    try:
        yield
    finally:
        _state.copy = outer
        if copy:
            copy.close()


def recalled(inputs: Sequence[Any], step: Callable[[], T]) -> T:
    """The value of `step`, which must depend on nothing that changes but the `inputs`: numbers and arrays."""
    copy = _state.copy
    key = _digest(inputs) if copy else b""
    if copy and copy.pid == 0:
        if key not in copy.posted:
            copy.post(key)
            copy.post(key, value := step())
            return value
        return copy.posted[key]
    if copy and copy.has(key, 0.2 + 3 * _state.pace):
        return copy.posted[key]
    began = time.thread_time()
    value = step()
    _state.pace += (time.thread_time() - began - _state.pace) / 2
    return value


def _digest(inputs: Sequence[Any]) -> bytes:
    parts = [each.tobytes() if hasattr(each, "tobytes") else repr(each).encode() for each in inputs]
    return hashlib.sha256(b"".join(len(each).to_bytes(8) + each for each in parts)).digest()


def _may_fork() -> bool:
    """Elsewhere than on Linux, forking is unsafe or impossible."""
    is_copy = _state.copy is not None and _state.copy.pid == 0
    alone = threading.current_thread() is threading.main_thread() and not is_copy
    return sys.platform == "linux" and alone and hasattr(os, "memfd_create")


def _a_core_is_idle() -> bool:
    with suppress(OSError, ValueError, IndexError), open("/proc/loadavg") as file:
        running = int(file.read().split()[3].partition("/")[0])  # at this moment, this process among them
        return len(os.sched_getaffinity(0)) > 1 and running < (os.cpu_count() or 1)
    return False
