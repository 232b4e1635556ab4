"""Call a CasADi function on NumPy arrays without converting them, which costs more than most evaluations."""

from __future__ import annotations

from typing import Any

import numpy as np

from motune.interrupts import raise_if_pressed


class Buffered:
    """Arguments and results are the nonzeros, column by column. Results are overwritten by the next call."""

    def __init__(self, function: Any) -> None:
        self.function = function
        self._buffer, self._evaluate = function.buffer()
        self.arguments = [np.full(function.nnz_in(i), function.default_in(i)) for i in range(function.n_in())]
        self.results = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        self._position = {name: i for i, name in enumerate(function.name_in())}
        self.named = dict(zip(function.name_out(), self.results, strict=True))
        for i, argument in enumerate(self.arguments):
            self._buffer.set_arg(i, argument.data)
        for i, result in enumerate(self.results):
            self._buffer.set_res(i, result.data)

    def __call__(self, *arguments: Any, **named: Any) -> list[np.ndarray]:
        for target, argument in zip(self.arguments, arguments, strict=False):
            target[:] = np.asarray(argument).ravel()
        for name, argument in named.items():
            self.arguments[self._position[name]][:] = np.asarray(argument).ravel()
        try:
            self._evaluate()
        finally:
            raise_if_pressed()
        return self.results

    @property
    def failed(self) -> bool:
        return bool(self._buffer.ret())

    def stats(self) -> dict[str, Any]:
        return self._buffer.stats()
