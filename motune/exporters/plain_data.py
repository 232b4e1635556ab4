"""Plain data as the Python module that makes it again, to the last bit."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from enum import Enum
from typing import Any

import numpy as np
from pydantic import BaseModel

_WIDTH = 116
_DEEPEST = 24  # brackets in brackets, after which a part gets a name of its own


def as_module(**values: object) -> str:
    """A value may hold those before it."""
    writer = _Writer()
    for name, value in values.items():
        writer.parts.append(f"{name} = {writer.written(value, 0)}")
        writer.known[id(value)] = name
    imports = (
        f"from {kind.__module__} import {kind.__name__}" + f" as {alias}" * (alias != kind.__name__)
        for kind, alias in writer.kinds.items()
    )
    return "\n".join(["from numpy import array, inf, nan", *sorted(imports), "", *writer.parts]) + "\n"


class _Writer:
    def __init__(self) -> None:
        self.kinds: dict[type, str] = {}
        self.parts: list[str] = []
        self.known: dict[int, str] = {}  # names, by the identity of their values

    def written(self, value: Any, depth: int) -> str:
        if id(value) in self.known:
            return self.known[id(value)]
        if isinstance(value, Enum):
            return f"{self._named(type(value))}.{value.name}"
        if isinstance(value, str):  # with no quote of the kind that encloses the whole module
            return '"' + value.encode("unicode_escape").decode().replace('"', '\\"').replace("'", "\\x27") + '"'
        if value is None or isinstance(value, int | float | np.generic):
            return repr(value.item() if isinstance(value, np.generic) else value)
        if depth >= _DEEPEST:
            part = self.written(value, 0)
            self.parts.append(f"part_{len(self.parts)} = {part}")
            return f"part_{len(self.parts) - 1}"
        inner = depth + 1
        if isinstance(value, np.ndarray):
            return f'array({self.written(value.tolist(), inner)}, "{value.dtype}").reshape({value.shape})'
        if (stated := _stated(value)) is not None:
            entries = (f"{key}={self.written(each, inner)}" for key, each in stated.items())
            return _enclosed(f"{self._named(type(value))}(", entries, ")", depth)
        if isinstance(value, Mapping):
            entries = (f"{self.written(key, inner)}: {self.written(each, inner)}" for key, each in value.items())
            return _enclosed("{", entries, "}", depth)
        opening, closing = {"list": "[]", "tuple": ("(", ",)" if value else ")")}[type(value).__name__]
        return _enclosed(opening, (self.written(each, inner) for each in value), closing, depth)

    def _named(self, kind: type) -> str:
        if kind not in self.kinds:
            self.kinds[kind] = kind.__name__ + "_" * sum(each.__name__ == kind.__name__ for each in self.kinds)
        return self.kinds[kind]


def _stated(value: Any) -> dict[str, Any] | None:
    """The fields of a record, less those at a simple default."""
    if isinstance(value, BaseModel):
        return {name: each for name, each in value if name in value.model_fields_set}
    if not dataclasses.is_dataclass(value):
        return value._asdict() if hasattr(value, "_asdict") else None
    fields = ((each, getattr(value, each.name)) for each in dataclasses.fields(value) if each.init)
    return {
        field.name: each
        for field, each in fields
        if type(each) is not type(field.default) or repr(each) != repr(field.default)
    }


def _enclosed(opening: str, entries: Iterable[str], closing: str, depth: int) -> str:
    indent, lines = " " * (depth + 1), list[str]()
    for entry in entries:
        if lines and "\n" not in lines[-1] + entry and len(indent + lines[-1] + entry) < _WIDTH - 24:
            lines[-1] += f", {entry}"
        else:
            lines.append(entry)
    if len(lines) > 1:
        return f"{opening}\n{indent}" + f",\n{indent}".join(lines) + closing
    return opening + "".join(lines) + closing
