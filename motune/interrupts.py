"""Ctrl-C inside a CasADi solver comes out as that solver's failure, which must not pass for a result."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_pressed = False


@contextmanager
def remembered() -> Iterator[None]:
    """Within this block, `raise_if_pressed` knows of an interrupt that something has swallowed."""
    global _pressed
    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not usual or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, _remember)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        _pressed = False


def raise_if_pressed() -> None:
    if _pressed:
        raise KeyboardInterrupt


def _remember(*_: object) -> None:
    global _pressed
    _pressed = True
    raise KeyboardInterrupt
