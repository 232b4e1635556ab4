"""A linear system from a file, from python-control or from SciPy, as checked plain data."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from motune import limits
from motune.errors import InputError
from motune.files.matrices import SAVE_PLAINLY

_SAMPLE_TIMES = ("ts", "dt", "sampletime", "samplingtime", "tsample", "tsam")
_LABELS = {"states": ("state", "st"), "inputs": ("input", "in"), "outputs": ("output", "out")}
Ratio = tuple[Sequence[float], Sequence[float]]  # the highest power first


@dataclass(frozen=True, eq=False)
class Linear:
    """dx/dt or x⁺ = Ax + Bu, and y = Cx + Du; or else a ratio of polynomials for each output and input."""

    sample_time: float | None  # 0 in continuous time; negative if discrete at any step; None if nothing says
    matrices: tuple[np.ndarray, ...] = ()
    ratios: Sequence[Sequence[Ratio]] = ()
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)  # by states, inputs, outputs
    start: np.ndarray | None = None

    @property
    def sizes(self) -> dict[str, int]:
        outputs, inputs = self.matrices[3].shape if self.matrices else (len(self.ratios), len(self.ratios[0]))
        return {"states": len(self.matrices[0]) if self.matrices else 0, "inputs": inputs, "outputs": outputs}


def of_object(system: Any) -> Linear | None:
    """None if it is not python-control's or SciPy's. Neither library is imported."""
    if isinstance(system, tuple | list) and len(system) in (4, 5):
        return of_arrays({"dt": 0} | dict(zip((*"ABCD", "dt"), system, strict=False)))
    modules = [kind.__module__ for kind in type(system).__mro__]
    if not any(each.startswith(("control.", "scipy.signal")) for each in modules):
        return None
    system = system.to_tf() if hasattr(system, "gain") and hasattr(system, "to_tf") else system
    step = -1.0 if (dt := getattr(system, "dt", None)) is True else float(dt or 0)
    labels = {kind: getattr(system, f"{kind[:-1]}_labels", None) or () for kind in _LABELS}
    if hasattr(system, "A"):
        return replace(of_arrays({name: getattr(system, name) for name in "ABCD"} | {"dt": step}), labels=labels)
    if not hasattr(system, "num"):
        raise InputError(
            f"a {type(system).__name__} has no matrices or polynomials. Pass a StateSpace or a TransferFunction"
        )
    if isinstance(system.den, np.ndarray) and system.den.ndim == 1:  # SciPy's has one input
        pairs = [[(each, system.den)] for each in np.atleast_2d(system.num)]
    else:
        pairs = [list(zip(*rows, strict=True)) for rows in zip(system.num, system.den, strict=True)]
    ratios = [[(_real("a numerator", a).tolist(), _real("a denominator", b).tolist()) for a, b in row] for row in pairs]
    return Linear(step, ratios=ratios, labels=labels)


def of_arrays(arrays: Mapping[str, Any]) -> Linear:
    """The matrices go by A, B, C and D in either case, or by Ad, Bd, ...; in a struct or not."""
    found, sampled = _one_system(arrays)
    for name, each in found.items():
        if "delay" in name and np.asarray(each).dtype.kind in "fiu" and np.any(each):
            raise InputError(
                f"its {name} would be lost. Save it without, and list definitions such as "
                'late = "delay(u, 2.5)" under model.inputs'
            )
    if "b" not in found:
        raise InputError("it has an A, but no B. Save A, B, C and D")
    given = {name: _real(name.upper(), found[name]) for name in "abcde" if name in found}
    a, b, c, d = _fitted(**{name: each for name, each in given.items() if each.size or name in "ab"})
    labels = {
        kind: [each.strip() for each in np.ravel(found[key]).tolist()]
        for kind, stems in _LABELS.items()
        for key in (kind, *(stem + ending for stem in stems for ending in ("name", "names", "labels")))
        if np.asarray(found.get(key)).dtype.kind == "U"
    }
    start = _real("x0", found["x0"]).ravel() if "x0" in found else None
    if start is not None and len(start) != len(a):
        raise InputError(f"x0 has {len(start)} entries, but A has {len(a)} rows. Give one for each state")
    return Linear(_sample_time(found, sampled), (a, b, c, d), labels=labels, start=start)


def _one_system(arrays: Mapping[str, Any]) -> tuple[dict[str, Any], bool]:
    """Its arrays under plain lower-case names, and whether these said that it is discrete."""
    leaders = [name for name in arrays if re.fullmatch(r"(.+\.)?A(_?d)?", name)]
    leaders = leaders or [name for name in arrays if re.fullmatch(r"(.+\.)?a(_?d)?", name)]
    if len(leaders) > 1:
        raise InputError(f"it holds more than one system ({', '.join(leaders[:6])}). Save only the plant's")
    if not leaders and any(each is None for each in arrays.values()):
        raise InputError(f"it holds an object that only its own program can read. Save the matrices: {SAVE_PLAINLY}")
    if not leaders:
        raise InputError(f"it has no matrix A, only {', '.join(list(arrays)[:12]) or 'nothing'}. Save A, B, C and D")
    struct, dot, first = leaders[0].rpartition(".")
    own = {name: each for name, each in arrays.items() if "." not in name}
    own |= {name.removeprefix(struct + dot): each for name, each in arrays.items() if name.startswith(struct + dot)}
    found = {plain: each for name, each in own.items() if len(plain := name.lower().replace("_", "")) > 1}
    for letter in "ABCDE" if first[0] == "A" else "abcde":
        spellings = [letter + first[1:], letter, *[letter.swapcase()] * (letter in "BCbc")]
        found |= {letter.lower(): own[name] for name in spellings[::-1] if name in own}
    return found, len(first) > 1


def _sample_time(found: Mapping[str, Any], sampled: bool) -> float | None:
    stated = set()
    for name in (name for name in _SAMPLE_TIMES if name in found):
        if found[name] is None or (value := _real(name, found[name])).size > 1:
            raise InputError(f"its {name} is not one number. Save the sample time, or 0 for continuous time")
        stated |= {-1.0 if np.asarray(found[name]).dtype == bool and each else each for each in value.ravel().tolist()}
    if len(stated) > 1:
        raise InputError(f"it has two sample times, {min(stated):g} and {max(stated):g}. Save one")
    return stated.pop() if stated else -1.0 if sampled else None


def _real(name: str, value: Any) -> np.ndarray:
    array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    if array.dtype.kind not in "fiubc" or array.ndim > 2 or not np.isfinite(array).all() or np.imag(array).any():
        raise InputError(f"{name} is not a matrix of finite real numbers. Correct it")
    return array.real.astype(float)


def _fitted(a: np.ndarray, b: np.ndarray, **others: np.ndarray) -> tuple[np.ndarray, ...]:
    """A vector may lie either way. Without C the outputs are the states, and D = 0 fits any size."""

    def misfit(name: str, matrix: np.ndarray, wanted: str) -> InputError:
        return InputError(f"{name} is {' × '.join(map(str, np.atleast_2d(matrix).shape))}, but {wanted}. Correct it")

    count = len(a := np.atleast_2d(a))
    if a.shape != (count, count) or not count:
        raise misfit("A", a, "must be square, with a row for each state")
    if count > limits.STATES:
        raise InputError(f"the model passes the limit of {limits.STATES} states. Reduce it")
    b, c = (np.atleast_2d(each) for each in (b, others.get("c", np.eye(count))))
    b, c = b.T if b.shape == (1, count) and count > 1 else b, c.T if c.shape == (count, 1) and count > 1 else c
    if len(b) != count:
        raise misfit("B", b, f"needs {count} rows, as A has")
    if c.shape[1] != count:
        raise misfit("C", c, f"needs {count} columns, as A has")
    d, shape = others.get("d", np.zeros(1)), (len(c), b.shape[1])
    d = np.zeros(shape) if d.size == 1 and not d.any() else d
    if d.shape != shape and not (d.size == np.prod(shape) and 1 in shape):
        raise misfit("D", d, f"must be {shape[0]} × {shape[1]}: the rows of C by the columns of B")
    if "e" in others:
        if (e := np.atleast_2d(others["e"])).shape != a.shape or np.linalg.matrix_rank(e) < count:
            raise misfit("E", e, f"must be {count} × {count} and regular")
        a, b = np.linalg.solve(e, a), np.linalg.solve(e, b)
    return a, b, c, d.reshape(shape)
