"""A compiled controller, called from Python."""

from __future__ import annotations

import ctypes
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from motune.embedded.build import loaded
from motune.embedded.source import fixed_part


def address(array: np.ndarray) -> ctypes.c_void_p:
    return ctypes.c_void_p(array.ctypes.data)


def controller_library(files: Mapping[str, str], more: str = "") -> ctypes.CDLL:
    """`files` holds mpc.h and mpc.c, and `more` is C that may read their private parts."""
    return loaded({"host.c": '#include "mpc.c"\n' + fixed_part("host") + more, **files}, "-O3")


class State:
    """One mpc_state after mpc_init. Its arrays are those of the C structure, not copies."""

    def __init__(self, library: Any) -> None:
        layout: Iterator[int] = map(int, (ctypes.c_double * 21).in_dll(library, "host_layout"))
        size, readings, self._length = next(layout), next(layout), next(layout)
        self.memory = np.zeros(size // 8 + 1)

        def field(kind: type) -> np.ndarray:
            return np.frombuffer(self.memory, kind, offset=next(layout), count=next(layout))

        self.setpoints, self.parameters, self.weights, self.applied, self.estimate, self.cost, self._preview = (
            field(np.double) for _ in range(7)
        )
        self._preview_length, self.level = field(np.intc), field(np.intc)
        self.y, self.u = np.zeros(readings), np.zeros(len(self.applied))
        self.at, self.at_y, self.at_u = map(address, (self.memory, self.y, self.u))
        library.mpc_init(self.at)

    def foresee(self, row: int, values: Any) -> None:
        """For the next step."""
        values = values[: self._length]
        self._preview[row * self._length :][: len(values)], self._preview_length[row] = values, len(values)
