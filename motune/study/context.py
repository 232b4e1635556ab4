"""What every verb starts from: the case, made ready, and the results already stored beside it."""

from __future__ import annotations

import math
import platform
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import casadi
import numpy as np

from motune.case.case import Case, read_case
from motune.errors import InputError, Mistake, SolveError, suggest
from motune.files.write import prepare
from motune.model.tokens import ExpressionError, plain_signs
from motune.ocp.problem import Problem
from motune.ocp.target import nearest_steady_state, resting_state
from motune.results.stored import OperatingPoint, Result, Signal
from motune.version import __version__

CaseLike = Case | str | Path | Mapping[str, Any]
Folder = str | Path | None
Weights = str | Sequence[float] | Mapping[str, float] | np.ndarray
Progress = Callable[[str, int, int], None]
R = TypeVar("R", bound=Result)


def silently(task: str, done: int, total: int) -> None:
    """The progress callback that shows nothing."""


def load(case: CaseLike, *, model: Any = None, allow_python: bool = False) -> Case:
    """Read and check a case: a file, the name of a shipped case, or a dict with the same tables.

    `model`, a CasADi function or a set-up do-mpc model, takes the place of the equations. `allow_python` lets a case
    run the function that it names under `[model] python`. Raises InputError, listing all mistakes.
    """
    if isinstance(case, Case):
        if model is not None:
            raise InputError("This case is already loaded. Pass its file or dict together with the model.")
        return settled(case)
    return settled(read_case(case, model=model, allow_python=allow_python))


def settled(case: Case) -> Case:
    """With the start and the set points that the case leaves to a steady state filled in."""
    problem = case.problem
    if case.pending_start:
        if (rest := resting_state(problem)) is None:
            raise SolveError(
                f'{case.source}: start = "steady", but no steady state was found at the initial inputs. '
                "Give better initial states."
            )
        problem = replace(
            problem, model=problem.model.starting_at({name: rest.values[name] for name in problem.model.by_name})
        )
    if case.pending_setpoints:
        stated = {name: value for name, value in problem.setpoints.items() if name not in case.pending_setpoints}
        target = nearest_steady_state(problem, stated)
        if target is None or target.missed:
            nearest = ", ".join(f"{name} = {value:.6g}" for name, value in target.missed.items()) if target else ""
            cause = "no steady state meets the stated set points" + (nearest and f" (the nearest has {nearest})")
            with case.located():
                raise InputError(
                    Mistake(f"setpoints.{case.pending_setpoints[0]}", f"{cause}. Change them, or give a number")
                )
        problem = replace(
            problem, setpoints={name: stated.get(name, target.values[name]) for name in problem.setpoints}
        )
    steady = replace(case.steady, model=problem.model, setpoints=problem.setpoints)
    return replace(case, problem=problem, steady=steady, pending_start=False, pending_setpoints=())


def at_operating_point(problem: Problem, point: OperatingPoint | None) -> Problem:
    return replace(problem, setpoints={**problem.setpoints, **point.setpoints}) if point else problem


def output_folder(out: Folder) -> Path | None:
    return None if out is None else prepare(Path(out))


def stored(kind: type[R], folder: Path | None, name: str) -> R | None:
    return kind.read(folder / name) if folder and (folder / name).exists() else None


def require_fresh(result: R, fingerprint: str, case: Case, file: Path | str, remedy: str) -> R:
    if result.fingerprint != fingerprint:
        message = (
            f"is stale: it was made from another case, or an older version of {case.source}, "
            f"whose problem has changed since. {remedy}"
        )
        raise InputError(Mistake("", message, file=str(file)))
    return result


def heading(
    case: Case, problem: Problem, options: Mapping[str, Any], point: OperatingPoint | None = None
) -> dict[str, Any]:
    """The fields that every result has."""
    return {
        "title": case.title,
        "case": case.source,
        "fingerprint": case.fingerprint,
        "versions": {
            "motune": __version__,
            "casadi": casadi.__version__,
            "numpy": np.__version__,
            "python": platform.python_version(),
        },
        "options": dict(options),
        "time_unit": case.file.time_unit,
        "objectives": problem.objective_names,
        "units": [each.unit for each in problem.objectives],
        "maximize": [each.maximize for each in problem.objectives],
        "operating_point": point,
    }


def described_signals(problem: Problem) -> list[Signal]:
    model, limits = problem.model, problem.limits()
    groups = zip(("state", "algebraic", "input", "variable"), model.groups, strict=True)
    kinds = {each.name: kind for kind, group in groups for each in group}
    return [
        Signal.model_validate(
            {
                side: each
                for side, each in zip(("min", "max"), limits.get(name, ()), strict=False)
                if math.isfinite(each)
            }
            | {"name": name, "kind": kinds.get(name, "definition"), "unit": model.unit(name)}
            | {"setpoint": problem.setpoints.get(name), "tracked": name in problem.tracked}
        )
        for name in dict.fromkeys([*model.signals, *model.by_name])
    ]


def normalized_weights(weights: Weights, objectives: Sequence[str]) -> tuple[float, ...]:
    """One weight for each objective, summing to 1, from a list, a dict by name, or text such as "0.3, 0.7"."""
    example = ",".join(["1"] * len(objectives))

    def refusal(cause: str) -> InputError:
        return InputError(
            Mistake("--weights", f"{cause}. Give one weight for each of {', '.join(objectives)}, as in {example}")
        )

    parts: Any = weights
    if isinstance(weights, str):
        try:
            text = plain_signs(weights).strip().strip("[]()").strip()
        except ExpressionError:
            text = weights
        parts = re.split(r"\s*;\s*" if ";" in text else r"\s*,\s*|\s+", re.sub(r"\s*=\s*", "=", text))
        if ";" in text:  # then a comma can only be a decimal one
            parts = [part.replace(",", ".") for part in parts]
        if all("=" in part for part in parts):
            parts = dict(part.rsplit("=", 1) for part in parts)
    if isinstance(parts, Mapping):
        if strangers := [name for name in parts if name not in objectives]:
            raise refusal(f"'{strangers[0]}' is not an objective. {suggest(strangers[0], objectives).rstrip('.')}")
        parts = [parts[name] for name in objectives if name in parts]
    try:
        values = [float(part) for part in parts]
    except (TypeError, ValueError, OverflowError):
        raise refusal(f"{weights!r} is not a list of numbers") from None
    if len(values) != len(objectives):
        comma = (
            " (write decimals with a point)"
            if isinstance(weights, str) and len(values) > len(objectives) and "." not in weights
            else ""
        )
        raise refusal(f"there are {len(values)} weights for {len(objectives)} objectives{comma}")
    if not all(0 <= each < math.inf for each in values) or not 0 < sum(values) < math.inf:
        raise refusal("weights must be finite, not negative, and not all zero")
    return tuple(each / sum(values) for each in values)


def several_weights(weights: Any, objectives: Sequence[str]) -> list[tuple[float, ...]]:
    """One set of weights, or a list of them."""
    single = (
        isinstance(weights, str | Mapping)
        or not hasattr(weights, "__len__")
        or (len(weights) and np.ndim(weights[0]) == 0 and not isinstance(weights[0], str | Mapping))
    )
    return list(dict.fromkeys(normalized_weights(each, objectives) for each in ([weights] if single else weights)))


def one_of(option: str, value: str, allowed: Sequence[str]) -> str:
    if (plain := str(value).strip().lower().replace("_", "-")) not in allowed:
        hint = suggest(plain, allowed)
        raise InputError(
            Mistake(
                option,
                f"'{value}' is not one of {', '.join(allowed)}. "
                f"{hint if hint.startswith('Did') else 'Choose one of them'}",
            )
        )
    return plain


def whole_number(option: str, value: int, least: int, most: int) -> int:
    if not isinstance(value, int | np.integer) or not least <= value <= most:
        raise InputError(
            Mistake(option, f"must be a whole number from {least} up to the limit of {most:,}, not {value}")
        )
    return int(value)
