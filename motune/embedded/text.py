"""C text: CasADi's generated functions without their wrapping, and constant tables."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import casadi as ca
import numpy as np

_PIECE = 250  # statements; a compiler takes far longer over one long function than over its pieces
_BODY = re.compile(r"^static int casadi_f0\(.*?\{\n(.*?)^  return 0;\n\}", re.DOTALL | re.MULTILINE)
_PLAIN = (
    (r"arg\[(\d+)\]\? arg\[\d+\](\[\d+\]) : 0", r"i\1\2"),
    (r"if \(res\[(\d+)\]!=0\) res\[\d+\]", r"o\1"),
    (r"casadi_(fmax|fmin|fabs|hypot|log1p|expm1)\b", r"\1"),
    ("casadi_real", "double"),
    ("casadi_inf", "INFINITY"),
    ("casadi_nan", "NAN"),
)


def number(value: float) -> str:
    return (
        repr(float(value)) if math.isfinite(value) else {math.inf: "INFINITY", -math.inf: "-INFINITY"}.get(value, "NAN")
    )


class Text:
    """The generated part of a C file. Whatever it is given, it returns the C expression for."""

    def __init__(self) -> None:
        self.parts: list[str] = []
        self._shared: dict[tuple[str, str], str] = {}

    def __str__(self) -> str:
        return "\n".join(self.parts)

    def define(self, **sizes: float) -> None:
        self.parts += [
            f"#define {name} {number(each) if isinstance(each, float) else int(each)}" for name, each in sizes.items()
        ]

    def function(self, name: str, inputs: Iterable[Any], outputs: Iterable[Any]) -> str:
        """Each argument is an array of nonzeros."""
        function = ca.Function("f", list(inputs), list(outputs), {"cse": True})
        generator = ca.CodeGenerator("f", {"avoid_stack": False})
        generator.add(function)
        (body,) = _BODY.findall(generator.dump())
        for pattern, plain in _PLAIN:
            body = re.sub(pattern, plain, body)
        arguments = {f"i{i}": "const double" for i in range(function.n_in())}
        arguments |= {f"o{i}": "double" for i in range(function.n_out())}
        statements = [each for each in body.splitlines(keepends=True) if not each.startswith("  double ")]
        if len(statements) > 4 * _PIECE:
            calls = [f"  double a[{function.sz_w()}];\n"]
            for first in range(0, len(statements), _PIECE):
                piece = re.sub(r"\ba0*(\d+)\b", r"a[\1]", "".join(statements[first : first + _PIECE]))
                self._define(f"APART void {name}_{first // _PIECE}", arguments | {"a": "double"}, piece)
                calls.append(f"  {name}_{first // _PIECE}({', '.join(arguments)}, a);\n")
            body = "".join(calls)
        self._define(f"STATIC void {name}", arguments, body)
        return name

    def _define(self, opening: str, arguments: Mapping[str, str], body: str) -> None:
        listed = ", ".join(f"{kind} *restrict {name}" for name, kind in arguments.items())
        unused = "".join(f"  (void){each};\n" for each in arguments if not re.search(rf"\b{each}\b", body))
        self.parts.append(f"\n{opening}({listed})\n{{\n{body}{unused}}}\n")

    def table(self, kind: str, name: str, values: Any) -> str:
        """C has no empty array, so an empty table has one entry."""
        entries = [_literal(kind, each) for each in (np.ravel(values) if kind in _NUMBERS else values)]
        entries = entries or ["0" if kind in _NUMBERS else "{0}"]
        width = 12 if kind == "position" else 4 if kind in _NUMBERS else 3
        lines = [", ".join(entries[i : i + width]) for i in range(0, len(entries), width)]
        inside = lines[0] if len(lines) == 1 else "\n    " + ",\n    ".join(lines) + "\n"
        self.parts.append(f"STATIC const {kind} {name}[] = {{{inside}}};")
        return name

    def tables(self, kind: str, **tables: Any) -> None:
        for name, values in tables.items():
            self.table(kind, name, values)

    def shared(self, kind: str, values: Any) -> str:
        """A table without a name of its own, written once however often it is asked for."""
        key = kind, repr(np.ravel(values).tolist() if kind in _NUMBERS else values)
        if key not in self._shared:
            self._shared[key] = self.table(kind, f"{kind}s_{len(self._shared)}", values)
        return self._shared[key]

    def constant(self, kind: str, name: str, *fields: Any) -> str:
        self.parts.append(f"STATIC const {kind} {name} = {braced(fields)};")
        return name

    def pattern(self, matrix: Any, *, by_rows: bool = False) -> str:
        """Where its nonzeros are. Those of a symmetric matrix can be read `by_rows`."""
        places = matrix.sparsity().get_triplet()[:: -1 if by_rows else 1]
        return braced([matrix.nnz(), *(self.shared("position", each) for each in places)])


_NUMBERS = ("double", "float", "position")


def _literal(kind: str, value: Any) -> str:
    if kind == "position":
        return str(int(value))
    if kind == "float":
        return f"{float(np.float32(value)):.8e}f"
    return number(value) if kind == "double" else braced(value)


def braced(fields: Iterable[Any]) -> str:
    texts = (
        each if isinstance(each, str) else number(each) if isinstance(each, float) else int(each) for each in fields
    )
    return f"{{{', '.join(map(str, texts))}}}"
