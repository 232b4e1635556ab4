"""The arrays that the generated controller works in. All have a fixed length, so their size is known beforehand."""

from __future__ import annotations

import ctypes
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple


class Field(NamedTuple):
    kind: str
    name: str
    length: int | None = None

    def __str__(self) -> str:
        return f"{self.kind} {self.name}" + ("" if self.length is None else f"[{self.length}]")


def arrays(kind: str, **lengths: int) -> list[Field]:
    """C has no empty array."""
    return [Field(kind, name, max(int(length), 1)) for name, length in lengths.items()]


def scalars(kind: str, *names: str) -> list[Field]:
    return [Field(kind, name) for name in names]


class Needs(dict[str, int]):
    """The length of each shared array: the most that any of its users needs."""

    def at_least(self, **lengths: int) -> None:
        for name, length in lengths.items():
            self[name] = max(self.get(name, 1), int(length))


def size_of_last(structures: Mapping[str, Sequence[Field]]) -> int:
    """In bytes. Each structure may hold earlier ones."""
    kinds: dict[str, Any] = {"double": ctypes.c_double, "float": ctypes.c_float, "int": ctypes.c_int}
    for name, fields in structures.items():
        layout = [(each.name, kinds[each.kind] * (each.length or 1)) for each in fields]
        kinds[name] = type(name, (ctypes.Structure,), {"_fields_": layout})
    return ctypes.sizeof(kinds[name])
