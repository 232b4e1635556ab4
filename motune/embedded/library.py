"""A compiled controller, called from Python."""

from __future__ import annotations

import ctypes
from collections.abc import Iterator, Mapping
from itertools import takewhile
from typing import Any

import numpy as np

from motune.embedded.build import loaded
from motune.embedded.source import fixed_part
from motune.embedded.status import Status


def address(array: np.ndarray) -> ctypes.c_void_p:
    return ctypes.c_void_p(array.ctypes.data)


def controller_library(files: Mapping[str, str], part: str) -> ctypes.CDLL:
    """`files` holds mpc.h and mpc.c, and `part` names the C that Python calls besides."""
    return loaded({"host.c": '#include "mpc.c"\n' + fixed_part("host") + fixed_part(part), **files}, "-O3")


class State:
    """One mpc_state after mpc_init. Its arrays are those of the C structure, not copies."""

    def __init__(self, library: Any) -> None:
        layout: Iterator[int] = map(int, (ctypes.c_double * 23).in_dll(library, "host_layout"))
        size, readings, self._length = next(layout), next(layout), next(layout)
        self.memory = np.zeros(size // 8 + 1)

        def field(kind: type) -> np.ndarray:
            return np.frombuffer(self.memory, kind, offset=next(layout), count=next(layout))

        self.setpoints, self.parameters, self.weights, self.applied, self.stuck = (field(np.double) for _ in range(5))
        self.estimate, self.cost, self._preview = (field(np.double) for _ in range(3))
        self._preview_length, self.level = field(np.intc), field(np.intc)
        self.y, self.u = np.zeros(readings), np.zeros(len(self.applied))
        self.at, self.at_y, self.at_u = map(address, (self.memory, self.y, self.u))
        library.mpc_init(self.at)

    def foresee(self, row: int, values: Any) -> None:
        """For the next step."""
        values = values[: self._length]
        self._preview[row * self._length :][: len(values)], self._preview_length[row] = values, len(values)


class Control:
    """An exported controller, called as `make_feedback()` is."""

    def __init__(self, library: Any) -> None:
        self._library, self._state = library, State(library)
        texts = iter(ctypes.cast(library.host_names, ctypes.POINTER(ctypes.c_char_p)))
        self._inputs, self._setpoints, self._parameters, self._previews = (
            [each.decode() for each in takewhile(bool, texts)] for _ in range(4)
        )
        self.failure: str | None = None

    def __call__(
        self,
        readings: np.ndarray,
        setpoints: Mapping[str, float],
        parameters: Mapping[str, float],
        weights: Any = None,
        *,
        preview: Mapping[str, np.ndarray] | None = None,
        applied: np.ndarray | None = None,
        stuck: Mapping[str, float] | None = None,
    ) -> np.ndarray:
        state = self._state
        state.y[:], state.stuck[:] = readings, [(stuck or {}).get(name, np.nan) for name in self._inputs]
        state.setpoints[[*map(self._setpoints.index, setpoints)]] = [*setpoints.values()]
        state.parameters[[*map(self._parameters.index, parameters)]] = [*parameters.values()]
        state.weights[:] = state.weights if weights is None else weights
        state.applied[:] = state.applied if applied is None else applied
        for name, values in (preview or {}).items():
            state.foresee(self._previews.index(name), values)
        self.failure = Status(self._library.mpc_step(state.at, state.at_y, state.at_u)).failure
        return state.u.copy()
