"""A checked case, and the way from a file or a dict to one."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from motune import limits
from motune.case import schema
from motune.case.attachments import Attachments
from motune.case.build.model import build_model
from motune.case.build.problem import build_problem, build_steady, check_problem, transition_mistakes
from motune.case.build.scenario import Scenarios
from motune.case.build.simulator import build_simulator
from motune.case.build.tables import declare_tables
from motune.case.build.transfer import from_origins
from motune.case.build.variants import Variant, variant_of
from motune.case.fingerprint import fingerprint, mixes_moments
from motune.case.identified import check_step, controller_models, identified_tables
from motune.case.scope import Scope
from motune.case.shape import check_shape, plain
from motune.case.shipped import find_case
from motune.case.toml_text import Document, read_toml
from motune.errors import InputError, Mistake, reading
from motune.files.text import read_text
from motune.loop.belief import Learned
from motune.loop.scenario import Scenario
from motune.loop.simulator.link import Simulator
from motune.model.model import Model
from motune.ocp.problem import Problem

if TYPE_CHECKING:
    from motune.case.foreign.ports import Ports


@dataclass(frozen=True, repr=False)
class Case:
    """Plain data that needs no file any more. Only `name` and `title` are public; pass it to the API's functions."""

    name: str
    title: str
    source: str  # how the user named it
    file: schema.CaseFile
    problem: Problem
    steady: Problem
    scenarios: Mapping[str, Scenario]
    plain: Scenario  # the case's own settings, with nothing happening
    learned: Mapping[str | None, Learned]  # by `[controller] model`; under None, the case's own identified model
    pending_setpoints: tuple[str, ...]  # still to be taken from a steady state
    pending_start: bool
    fingerprint: str
    steady_fingerprint: str
    former_fingerprint: str  # of the results that paired its inputs with the wrong states, if any can have
    variants: Mapping[str, Variant]  # by scenario
    notices: tuple[str, ...]
    simulator: Simulator | None
    document: Document = field(compare=False)
    attachments: Attachments = field(compare=False)

    def __repr__(self) -> str:
        return f"<Case {self.name}: {', '.join(self.problem.objective_names)}>"

    def varied(self, changes: Mapping[str, Any]) -> Case:
        """The case with other values under some dotted keys, checked anew."""
        content = copy.deepcopy(self.document.content)
        for key, value in changes.items():
            *tables, last = key.split(".")
            table = content
            for part in tables:
                if not isinstance(table.setdefault(part, {}), dict):
                    raise InputError(
                        Mistake(key, f"'{part}' is not written as a table. Write it as one", file=self.source)
                    )
                table = table[part]
            table[last] = value
        return _checked(replace(self.document, content=content), self.name, self.source, self.attachments)

    def with_parameters(self, values: Mapping[str, float]) -> Case:
        """As if these values stood in [parameters]."""
        return _checked(self.document, self.name, self.source, self.attachments, values, self.problem.model)

    def require_transition(self) -> None:
        with self.located():
            if mistakes := transition_mistakes(self.problem):
                raise InputError(*mistakes)

    def located(self) -> Any:
        """A context that gives the mistakes raised inside it this case's file and lines."""
        return _located(self.document, self.source)


def read_case(source: str | Path | Mapping[str, Any], *, model: Any = None, allow_code: bool = False) -> Case:
    """`source` is a file, the name of a shipped case, or a dict. `model` takes the place of the equations."""
    if isinstance(source, Mapping):
        document, name, label, files = (
            Document(plain(source), {}),
            "case",
            "the case",
            Attachments(Path(), allow_code),
        )
    else:
        path, label = find_case(source), str(source)
        decoded = read_text(path, limits.CASE_FILE_BYTES)
        with reading(label):
            document = read_toml(decoded.text)
        name, files = path.stem, Attachments(path.parent, allow_code, list(decoded.notices))
    if model is not None:
        from motune.case.foreign.tables import converted

        with _located(document, label):
            found = converted(model, document.content)
        if isinstance(found, dict):
            document = replace(document, content=_merged(found, document.content))
        else:
            files.system = found
    return _checked(document, name, label, files)


@contextmanager
def _located(document: Document, label: str) -> Iterator[None]:
    def line(key: str) -> int | None:
        while key and key not in document.lines:
            key = key.rpartition(".")[0]
        return document.lines.get(key)

    try:
        yield
    except InputError as error:
        placed = [e if e.file else replace(e, file=label, line=e.line or line(e.key)) for e in error.mistakes]
        raise InputError(*sorted(placed, key=lambda each: each.line or 0)) from None


def _checked(
    document: Document,
    name: str,
    label: str,
    files: Attachments,
    values: Mapping[str, float] | None = None,
    unchanged: Model | None = None,
) -> Case:
    with _located(document, label):
        content, ports = _with_named_model(document.content, files)
        file, mistakes, dropped = check_shape(content)
        lost = [each.key for each in document.mistakes]
        mistakes = [each for each in mistakes if each.key not in lost]
        scope = Scope([*document.mistakes, *mistakes], lost + dropped)
        declare_tables(file, files, scope)
        model, keys = build_model(file, scope, values, ports)
        problem, pending = build_problem(file, model, scope)
        if ports and ports.sample_time > 0 and problem.horizon and not scope.mistakes:
            check_step("horizon.step", ports.sample_time, problem, scope)
        steady = build_steady(file, problem, scope)
        stated = Scenarios(file, problem, files, scope)
        scenarios = stated.all()
        simulator = build_simulator(file, model, files, scope)
        scope.check()
        model = scope.forms.completed(model, problem.horizon.step if problem.horizon else None)
        scope.check()
        model = from_origins(model, unchanged)
        problem, steady = replace(problem, model=model), replace(steady, model=model)
        check_problem(problem, keys, scope)
        variants = {
            n: variant_of(each, model, [o for o in scenarios if o != n], scope) for n, each in scenarios.items()
        }
        learned = controller_models(file, problem, scenarios, files, scope)
        scope.check()
    notices = tuple(dict.fromkeys([*files.notices, *scope.forms.notices]))
    steady_start = file.start == "steady"
    parts = problem, steady, scenarios, stated.plain, learned, tuple(pending), steady_start
    former = fingerprint(problem, pending, steady_start)
    own = fingerprint(problem, pending, steady_start, "inputs act at the start") if mixes_moments(problem) else former
    prints = own, fingerprint(steady, pending, steady_start), former
    return Case(name, file.title or name, label, file, *parts, *prints, variants, notices, simulator, document, files)


def _with_named_model(content: dict[str, Any], files: Attachments) -> tuple[dict[str, Any], Ports | None]:
    source = content["model"] if isinstance(content.get("model"), dict) else {}
    named = [key for key in ("identified", "python", "state_space") if isinstance(source.get(key), str)]
    if len(named) > 1:
        raise InputError(Mistake("model", f"names two models. Keep {named[0]} or {named[1]}"))
    found: Any = files.system or {}
    if named == ["identified"]:
        found = identified_tables(files.identified(source["identified"]), content)
    elif named == ["python"] and not found:
        found = files.python_model(source["python"], content)
    elif named and not found:
        found = files.state_space(source["state_space"])
    if isinstance(found, dict):
        if idle := [key for key in ("inputs", "outputs", "sample_time") if key in source]:
            raise InputError(
                Mistake(f"model.{idle[0]}", 'is for a linear system. Add state_space = "FILE", or remove it')
            )
        return _merged(found, content), None
    from motune.case.foreign.ports import connected

    tables, ports = connected(found, content, files.notices)
    return _merged(tables, content), ports


def _merged(base: Any, stated: Any) -> Any:
    """The tables of a model from elsewhere, in its own order, with what the case states on top."""
    if isinstance(base, dict) and isinstance(stated, dict):
        return {**base, **{key: _merged(base.get(key), value) for key, value in stated.items()}}
    return stated
