"""What every target of an export has, and the rendering of its templates."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from pprint import pformat
from typing import Any

from motune.errors import InputError, Mistake
from motune.exporters import languages
from motune.exporters.blueprint import Blueprint, Results
from motune.exporters.conventions import PLAIN, Convention
from motune.exporters.cost import meaning
from motune.exporters.languages import Language, Source
from motune.loop.assemble import Experiment
from motune.loop.settings import ControllerSettings
from motune.ocp.problem import Problem
from motune.results.export import MARK, Export

_WIDTH = 116

_WEIGHTS_ONLY = "or use --weights-only"


@dataclass(frozen=True)
class Loop:
    """How a target holds the whole controller, from readings to inputs. A design is what `deployed` gives."""

    names: tuple[str, ...]  # of the files that it takes to run it; the main one first
    load: Callable[[Path], Callable[[], Any]]  # from a folder with them to a function such as `make_feedback`
    files: Callable[[Export, Experiment], Mapping[str, Any]]  # unless the target's templates hold the loop too
    lacks: Callable[[Experiment], Iterable[tuple[str, str]]] = lambda _: ()  # the key, and what it cannot hold
    takes: tuple[str, ...] = ("preview", "applied", "stuck")  # of the optional arguments of `Control`
    mark: str = MARK  # in the main file, and in no other target's file of that name
    notices: Callable[[Experiment], Iterable[str]] = lambda _: ()
    ready: Callable[[], object] = lambda: None  # raises InputError if this machine lacks what `load` needs


@dataclass(frozen=True)
class Target:
    convention: Convention = PLAIN
    language: Language | None = None  # None: a file of weights, which holds no controller
    templates: Mapping[str, str] = field(default_factory=dict)  # by the name of the file; the main one first
    results: Callable[[Blueprint], Results] = lambda blueprint: blueprint.results  # what its equations compute
    notices: Callable[[Blueprint], Iterable[str]] = lambda _: ()
    lacks: Callable[[Problem, ControllerSettings], Iterable[tuple[str, str, str]]] = lambda *_: ()  # key, what, remedy
    extras: Callable[[Blueprint], Mapping[str, object]] = lambda _: {}  # for its templates
    table: Callable[[Export], dict[str, str]] = lambda summary: {"weights.json": summary.to_json()}
    loop: Loop | None = None


def beyond_one_problem(problem: Problem, settings: ControllerSettings) -> Iterator[tuple[str, str]]:
    """The features, by key, that make a controller more than one optimal control problem solved at each sample."""
    for each in problem.model.inputs:
        if each.reserve is not None:
            yield f"inputs.{each.name}.reserve", "a reserve input"
    for name in dict.fromkeys(each.name for each in problem.constraints if each.priority is not None):
        yield f"constraints.{name}.priority", "a constraint's priority"
    if not settings.traits.converges:
        yield "controller.kind", f"the controller kind '{settings.kind}'"
    if settings.target:
        yield "controller.target", "a steady-state target"
    if settings.terminal != "none":
        yield "controller.terminal", "a Riccati terminal cost"
    if settings.delay:
        yield "controller.delay", "a delay of one sample"


def refusals(name: str, target: Target, problem: Problem, settings: ControllerSettings) -> list[Mistake]:
    if not problem.horizon:
        return [Mistake("states", "a static case has no controller to export. Use --to json or --to csv")]
    if not problem.model.inputs:
        return [Mistake("inputs", "a case with no inputs has no controller to export. Use --to json or --to csv")]
    found = [(key, what, "Use --to casadi, which can") for key, what in beyond_one_problem(problem, settings)]
    found += target.lacks(problem, settings)
    return [
        Mistake(key, f"the {name} export cannot express {what}. {remedy}, {_WEIGHTS_ONLY}")
        for key, what, remedy in found
    ]


def environment() -> Any:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    made = Environment(
        loader=PackageLoader("motune.exporters"),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    made.filters |= {
        "number": repr,
        "literal": repr,
        "comment": _comment,
        "folded": _folded,
        "listed": lambda value: pformat(value, width=70, compact=True, sort_dicts=False).replace("\n ", "\n    "),
        "c_comment": languages.c_comment,
        "c_string": languages.c_string,
    }
    return made


def controller_files(target: Target, blueprint: Blueprint, whole: Mapping[str, Any] | None = None) -> dict[str, str]:
    """Raises InputError if the model uses a function that the target's language lacks."""
    assert target.language
    model, problem = blueprint.model, blueprint.problem
    source, results = Source(model, target.language, blueprint.free), target.results(blueprint)
    needed = model.depends_on(*(each for group in results.values() for each in group))
    for number, slack in enumerate(blueprint.slacks, 1):
        source.names[slack.name] = target.language.corner.format(
            number=number, sides=", ".join(map(source, slack.sides))
        )
        needed |= model.depends_on(slack.exact)
    made = environment()
    made.filters["number"] = target.language.number
    made.globals |= {
        "whole": whole,
        "b": blueprint,
        "summary": blueprint.summary,
        "horizon": problem.timing,
        "meaning": meaning(problem),
        "names": source.names,
        "needed": needed,
        "prices": [blueprint.prices(each) for each in blueprint.limits],
        "parameters": source.assignments(model.parameters, needed - blueprint.free.keys()),
        "definitions": source.assignments(model.definitions, needed),
        "results": {key: [source(each) for each in group] for key, group in results.items()},
        "macros": languages.c_macros,
        **target.extras(blueprint),
    }
    if source.lacking:
        raise InputError(
            *(
                Mistake(
                    "",
                    f"the {blueprint.summary.target} export cannot express the function {name}, whose jump its solver "
                    f"cannot follow. Write it in a smooth form, use --to casadi or do-mpc, {_WEIGHTS_ONLY}",
                )
                for name in source.lacking
            )
        )
    return {name: made.get_template(f"{path}.j2").render() for name, path in target.templates.items()}


def _comment(text: str, lead: str) -> str:
    """Users' text as lines of comment."""
    plain = languages.one_line(text).replace("{", "(").replace("}", ")")  # a lone %{ opens a block in MATLAB
    return "\n".join(f"{lead}{line}" for line in textwrap.wrap(plain, _WIDTH - len(lead), break_on_hyphens=False))


def _folded(code: str, indent: int, continuation: str = "") -> str:
    """A long expression in brackets, over several lines."""
    lines = textwrap.wrap(code, _WIDTH - 12 - indent, break_long_words=False, break_on_hyphens=False)
    line_break = f"{continuation}\n{' ' * (indent + 4)}"
    return f"({line_break.join(lines)})" if len(lines) > 1 else code
