"""Keep what is costly to build, so that a worker builds each solver once."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from motune.ocp.problem import digest

T = TypeVar("T")
_KEPT = 24
_local = threading.local()  # solvers hold buffers, which threads must not share


def reused(build: Callable[..., T], *plain_data: Any) -> T:
    """`build(*plain_data)`, or what an equal call gave before. What is built must not remember a run."""
    kept: dict[str, Any] = _local.__dict__.setdefault("kept", {})
    key = digest(build.__qualname__, plain_data)
    built = kept.pop(key) if key in kept else build(*plain_data)
    kept[key] = built
    if len(kept) > _KEPT:
        del kept[next(iter(kept))]
    return built


@contextmanager
def kept_in(store: dict[str, Any]) -> Iterator[None]:
    """Within this block `reused` draws on that store alone, so that two controllers at work share no solver."""
    usual, _local.kept = _local.__dict__.get("kept", {}), store
    try:
        yield
    finally:
        _local.kept = usual
