"""The results that a folder already holds, and whether they still belong to the case."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from motune.api.shared.arguments import several_weights
from motune.case.case import Case
from motune.errors import InputError, Mistake, MotuneError
from motune.files.write import prepare
from motune.fronts.promise import promise
from motune.fronts.scenarios import described, draws_of
from motune.results.closed_loop import ClosedLoopFront
from motune.results.front import Front, Tuning
from motune.results.stored import Result

Folder = str | Path | None
R = TypeVar("R", bound=Result)
_CORRECTED = "was made by an earlier motune, which paired this case's inputs with the states of the wrong moment"


def is_outdated(result: Result | None, case: Case) -> bool:
    """Whether it is of this very problem, but from before a correction that changes its numbers."""
    return bool(result and result.fingerprint == case.former_fingerprint != case.fingerprint)


def noting_outdated(case: Case, front: Front | None, folder: Path | None) -> Case:
    """The case, with a notice if the front given or stored will be set aside."""
    with suppress(InputError):
        if is_outdated(front or stored(Front, folder, "front.json"), case):
            return replace(case, notices=(*case.notices, f"The stored front {_CORRECTED}. It is not used."))
    return case


def fresh_tuning(tuning: Tuning, case: Case, file: Path | str, remedy: str) -> Tuning:
    if not is_outdated(tuning, case):
        return require_fresh(tuning, case.fingerprint, case, file, remedy).for_the_loop()
    notice = f"The tuning {_CORRECTED}. Its weights are used, but what it promised does not hold. Pick again."
    kept = {"fingerprint": case.fingerprint, "notices": (*tuning.notices, notice)}
    return tuning.model_copy(update=kept | {"values": None, "trajectory": {}, "point": None})


def usable_front(case: Case, front: Front | None, folder: Path | None) -> Front | None:
    """The front given or stored, unless it is stale; given weights need none, but use its mesh and operating point."""
    if front and not is_outdated(front, case):
        return _fresh_front(front, case, "the front", "Compute it again")
    with suppress(InputError):
        front = stored(Front, folder, "front.json")
    return front if front and front.fingerprint == case.fingerprint and has_its_scenarios(case, front) else None


def has_its_scenarios(case: Case, front: Front) -> bool:
    """Whether the scenarios of a front, if it has any, are still as they were."""
    if not (over := front.over):
        return True
    with suppress(MotuneError):
        if set(over.scenarios) <= set(case.scenarios):
            return (
                described(draws_of(case, over.scenarios, over.seeds, front.operating_point), over.seeds, over.shown)
                == over
            )
    return False


def _fresh_front(front: Front, case: Case, file: Path | str, remedy: str) -> Front:
    if not has_its_scenarios(case, require_fresh(front, case.fingerprint, case, file, remedy)):
        raise InputError(
            Mistake("", f"is stale: its scenarios have changed in {case.source}. {remedy}", file=str(file))
        )
    return front


def chosen_tunings(
    case: Case, weights: Any, front: Front | None, folder: Path | None, fallback: Sequence[float] | None
) -> list[Tuning]:
    """The weights or tunings given; else the one picked in `folder`; else `fallback`, from `[controller] weights`."""
    weights = weights.tuning() if isinstance(weights, ClosedLoopFront) else weights
    given = [weights] if isinstance(weights, Tuning) else weights
    if (
        given is not None
        and len(given)
        and not isinstance(given, str | dict)
        and all(isinstance(each, Tuning) for each in given)
    ):
        return [fresh_tuning(each, case, "the tuning", "Pick it again") for each in given]
    if given is not None and len(given):
        return [promise(case, each, front, "given") for each in several_weights(given, case.problem.objective_names)]
    if folder and (picked := stored(Tuning, folder, "tuning.json")):
        remedy = (
            "Run 'motune tune'" if picked.chosen_by == "tune" else "Run 'motune front' and 'motune pick'"
        ) + " again, or give --weights"
        picked = fresh_tuning(picked, case, folder / "tuning.json", remedy)
        if front and front.operating_point != picked.operating_point:
            raise InputError(
                Mistake(
                    "",
                    "is stale: the front has since been made for another operating point. Run 'motune pick' again",
                    file=str(folder / "tuning.json"),
                )
            )
        return [picked]
    if fallback is None:
        remedy = "Run 'motune tune' or 'motune pick', give --weights, or add weights to [controller]"
        raise InputError(Mistake("controller.weights", f"no weights are chosen yet. {remedy}", file=case.source))
    return [promise(case, tuple(fallback), front, "the case")]


def exported_tuning(
    case: Case, weights: Any, front: Front | None, folder: Path | None, scenario: str | None = None
) -> Tuning:
    own = (case.scenarios[scenario] if scenario else case.plain).controller.weights
    tuning, *others = chosen_tunings(case, weights, front, folder, own if case.problem.objectives else [])
    if others:
        raise InputError(Mistake("--weights", "an export holds one tuning. Give one set of weights"))
    return tuning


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


def current_front(case: Case, given: Front | None, folder: Path | None) -> Front | None:
    """The front given or stored. Raises InputError if the case has changed since."""
    front, file = (
        given or stored(Front, folder, "front.json"),
        folder / "front.json" if folder and not given else "the front",
    )
    if is_outdated(front, case):
        return None
    return front and _fresh_front(front, case, file, "Run 'motune front' again")
