"""The targets: what each is written from, what it cannot express, and its files."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from motune.errors import InputError, Mistake
from motune.exporters import conventions, languages
from motune.exporters.blueprint import Blueprint
from motune.exporters.conventions import Convention, is_standard_in_matlab, last_node_share
from motune.exporters.cost import meaning
from motune.exporters.languages import Language, Source
from motune.files.write import csv_text
from motune.loop.settings import ControllerSettings
from motune.model.expression import Name
from motune.ocp.problem import Problem
from motune.results.export import Export

_WIDTH = 116
_WEIGHTS_ONLY = "or use --weights-only"


@dataclass(frozen=True)
class Target:
    name: str
    convention: Convention
    language: Language | None = None  # None: a file of weights, which holds no controller
    templates: Mapping[str, str] = field(default_factory=dict)  # by the name of the file; the main one first
    at_nodes_only: bool = False  # it cannot hold a constraint inside an interval


_MATLAB_FILES = (
    "controller controller_settings plant_equations state_function output_function plant_point prediction_step "
    "horizon_cost horizon_constraints newton_root"
)
TARGETS = {
    each.name: each
    for each in (
        Target("json", conventions.PLAIN),
        Target("csv", conventions.PLAIN),
        Target("do-mpc", conventions.DO_MPC, languages.CASADI, {"controller.py": "python/do_mpc.py"}),
        Target("casadi", conventions.PLAIN, languages.CASADI, {"controller.py": "python/casadi.py"}),
        Target("gekko", conventions.GEKKO, languages.GEKKO, {"controller.py": "python/gekko.py"}),
        Target("acados", conventions.ACADOS, languages.CASADI, {"controller.py": "python/acados.py"}, True),
        Target(
            "matlab",
            conventions.MATLAB,
            languages.MATLAB,
            {f"{name}.m": f"matlab/{name}.m" for name in _MATLAB_FILES.split()},
            True,
        ),
        Target("c", conventions.PLAIN, languages.C, {"controller.h": "controller.h"}),
    )
}


def beyond_one_problem(problem: Problem, settings: ControllerSettings) -> Iterator[tuple[str, str]]:
    """The features, by key, that make a controller more than one optimal control problem solved at each sample."""
    for each in problem.model.inputs:
        if each.reserve is not None:
            yield f"inputs.{each.name}.reserve", "a reserve input"
    for name in dict.fromkeys(each.name for each in problem.constraints if each.priority is not None):
        yield f"constraints.{name}.priority", "a constraint's priority"
    if settings.kind not in ("nmpc", "rti"):  # the two pose the same problem
        yield "controller.kind", f"the controller kind '{settings.kind}'"
    if settings.target:
        yield "controller.target", "a steady-state target"
    if settings.terminal != "none":
        yield "controller.terminal", "a Riccati terminal cost"
    if settings.delay:
        yield "controller.delay", "a delay of one sample"


def refusals(target: Target, problem: Problem, settings: ControllerSettings) -> list[Mistake]:
    if not problem.horizon:
        return [Mistake("states", "a static case has no controller to export. Use --to json or --to csv")]
    if not problem.model.inputs:
        return [Mistake("inputs", "a case with no inputs has no controller to export. Use --to json or --to csv")]
    found = [(key, what, "Remove it") for key, what in beyond_one_problem(problem, settings)]
    if target.name == "matlab" and len(problem.timing.moves_at) < problem.timing.intervals:
        what = "a soft or priced constraint together with a control horizon or blocking, which would hold its slack too"
        elastic = [each.name for each in problem.constraints if each.soft or each.priced]
        keys = ["controller.soft"] if settings.soft and elastic else [f"constraints.{name}" for name in elastic]
        found += [(key, what, "Remove one of the two") for key in dict.fromkeys(keys)]
    return [
        Mistake(key, f"the {target.name} export cannot express {what}. {remedy}, {_WEIGHTS_ONLY}")
        for key, what, remedy in found
    ]


def weights_file(summary: Export) -> dict[str, str]:
    if summary.target == "json":
        return {"weights.json": summary.to_json()}
    cost, values = summary.cost, summary.values or [None] * len(summary.weights)
    rows: list[list[object]] = [
        ["weight", name, weight, f"{'maximise' if flipped else 'minimise'} {cost.objectives[name]}"]
        for name, weight, flipped in zip(summary.objectives, summary.weights, summary.maximize, strict=True)
    ]
    rows += [["objective", *each] for each in zip(summary.objectives, values, summary.units, strict=True)]
    tables = {"Q": cost.Q, "R": cost.R, "moves": cost.moves, "setpoint": cost.setpoints, "variable": summary.variables}
    rows += [[kind, name, value, ""] for kind, table in tables.items() for name, value in table.items()]
    if cost.step:
        rows += [["horizon", "step", cost.step, summary.time_unit], ["horizon", "intervals", cost.intervals, ""]]
    rows += [["cost", "formula", None, cost.formula], ["cost", "convention", None, summary.convention]]
    rows += [["note", "", None, each] for each in (*summary.notices, f"{summary.origin}: {summary.title}")]
    return {"weights.csv": csv_text(["kind", "name", "value", "text"], rows)}


def controller_files(target: Target, blueprint: Blueprint) -> dict[str, str]:
    """Raises InputError if the model uses a function that the target's language lacks."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    assert target.language
    model, problem, terms = blueprint.model, blueprint.problem, blueprint.terms
    source, results = Source(model, target.language), blueprint.results
    if target.name == "c":  # a header for a controller that has its own model
        results = {key: each for key, each in results.items() if key not in ("dynamics", "algebraic")}
    needed = model.depends_on(*(each for group in results.values() for each in group))
    environment = Environment(
        loader=PackageLoader("motune.exporters"),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        "number": target.language.number,
        "literal": repr,
        "comment": _comment,
        "folded": _folded,
        "c_comment": languages.c_comment,
        "c_string": languages.c_string,
    }
    environment.globals |= {
        "b": blueprint,
        "summary": blueprint.summary,
        "horizon": problem.timing,
        "meaning": meaning(problem),
        "names": source.names,
        "needed": needed,
        "parameters": source.assignments(model.parameters, needed),
        "definitions": source.assignments(model.definitions, needed),
        "results": {key: [source(each) for each in group] for key, group in results.items()},
        "macros": languages.c_macros,
        "last_node_shares": [last_node_share(problem, Name(name)) for name in terms.track],
        "fits_matlab_weights": not (terms.integral or terms.final or any(each.elastic for each in blueprint.limits))
        and all(is_standard_in_matlab(problem, *each) for each in (*terms.track.items(), *terms.moves.items())),
    }
    if source.lacking:
        raise InputError(
            *(
                Mistake(
                    "",
                    f"the {target.name} export cannot express the function {name}, whose jump its solver cannot "
                    f"follow. Write it in a smooth form, use --to casadi or do-mpc, {_WEIGHTS_ONLY}",
                )
                for name in source.lacking
            )
        )
    return {name: environment.get_template(f"{path}.j2").render() for name, path in target.templates.items()}


def _comment(text: str, lead: str) -> str:
    """Users' text as lines of comment."""
    plain = languages.one_line(text).replace("{", "(").replace("}", ")")  # a lone %{ opens a block in MATLAB
    return "\n".join(f"{lead}{line}" for line in textwrap.wrap(plain, _WIDTH - len(lead), break_on_hyphens=False))


def _folded(code: str, indent: int, continuation: str = "") -> str:
    """A long expression in brackets, over several lines."""
    lines = textwrap.wrap(code, _WIDTH - 12 - indent, break_long_words=False, break_on_hyphens=False)
    line_break = f"{continuation}\n{' ' * (indent + 4)}"
    return f"({line_break.join(lines)})" if len(lines) > 1 else code
