"""The export to MATLAB's nlmpc."""

from __future__ import annotations

import math
from collections.abc import Iterator

from motune.errors import InputError, Mistake
from motune.exporters import languages, nlmpc
from motune.exporters.blueprint import Blueprint
from motune.exporters.conventions import Convention, Row, last_node_share, running_terms
from motune.exporters.target import Target
from motune.loop.settings import ControllerSettings
from motune.model.expression import Name, to_text
from motune.model.model import names
from motune.ocp.problem import Problem, Terms


def _is_standard(problem: Problem, name: str, weight: float) -> bool:
    """MATLAB squares its weights, and its outputs may not depend on the inputs."""
    return weight >= 0 and (name in names(problem.model.inputs) or last_node_share(problem, Name(name)) > 0)


def _matlab(problem: Problem, terms: Terms) -> Iterator[Row]:
    inputs, step = names(problem.model.inputs), problem.step
    for on, weight, share in running_terms(problem, terms):
        if on not in terms.track or not _is_standard(problem, on, weight):
            yield "CustomCostFcn, steps 0..p-1", on, step * weight
            yield from [("CustomCostFcn, step p", on, share * step * weight)] if share else []
        elif on not in inputs:
            yield "Weights.OutputVariables, rows 1..p-1", on, math.sqrt(step * weight)
            yield "Weights.OutputVariables, row p", on, math.sqrt(share * step * weight)
    for name in inputs:
        yield "Weights.ManipulatedVariables", name, math.sqrt(step * max(terms.track.get(name, 0.0), 0.0))
    for name in inputs:
        weight = terms.moves.get(name, 0.0)
        yield "Weights.ManipulatedVariablesRate", name, math.sqrt(max(weight, 0.0))
        yield from [("CustomCostFcn, steps 0..p-1", f"move({name})", weight)] if weight < 0 else []
    yield from [("CustomCostFcn, step p", to_text(terms.final), 1.0)] if terms.final else []


_CONVENTION = Convention(
    _matlab,
    "MATLAB squares each of Weights after dividing by the signal's ScaleFactor, with no sample time: multiply each by "
    "the ScaleFactor if that is not 1. Enter the zeros too, since the defaults are not zero.",
)


def _lacks(problem: Problem, settings: ControllerSettings) -> list[tuple[str, str, str]]:
    blocked = len(problem.timing.moves_at) < problem.timing.intervals
    what = "a soft or priced constraint together with a control horizon or blocking, which would hold its slack too"
    elastic = [each.name for each in problem.constraints if blocked and (each.soft or each.priced)]
    keys = ["controller.soft"] if settings.soft and elastic else [f"constraints.{name}" for name in elastic]
    return [(key, what, "Remove one of the two, use --to casadi") for key in dict.fromkeys(keys)]


def _extras(blueprint: Blueprint) -> dict[str, object]:
    terms = blueprint.terms
    squares = all(_is_standard(blueprint.problem, *each) for each in (*terms.track.items(), *terms.moves.items()))
    others = terms.integral or terms.final or blueprint.slacks or any(each.elastic for each in blueprint.limits)
    if blueprint.blocked and (varying := [to_text(each.exact) for each in blueprint.slacks if not each.steady]):
        what = f"the corner {varying[0]} together with a control horizon or blocking, which would hold its slack too"
        raise InputError(Mistake("", f"the matlab export cannot express {what}. Use --to casadi, which can"))
    parameters, code = nlmpc.jacobian(blueprint)
    return {
        "places": nlmpc.Places(blueprint),
        "jacobian_parameters": parameters,
        "jacobian_code": code,
        "last_node_shares": [last_node_share(blueprint.problem, Name(n)) for n in terms.track],
        "fits_matlab_weights": squares and not others,
        "early": [int(blueprint.is_early(n)) for n in terms.track],
    }


_MATLAB_FILES = (
    "controller controller_settings plant_equations state_function output_function plant_point prediction_step "
    "horizon_cost horizon_constraints newton_root interval_points plant_jacobian jacobian_of"
)

_TEMPLATES = {f"{name}.m": f"matlab/{name}.m" for name in _MATLAB_FILES.split()}
TARGET = Target(
    _CONVENTION,
    languages.MATLAB,
    _TEMPLATES,
    lacks=_lacks,
    extras=_extras,
    results=nlmpc.results,
)
