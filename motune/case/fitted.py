"""A case's text with fitted values in place, and a scenario that draws them from their uncertainty."""

from __future__ import annotations

import copy
import os
from collections import Counter
from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomlkit

from motune.case.case import Case
from motune.case.scope import Scope
from motune.case.toml_text import comments
from motune.errors import InputError

_NAME = "fitted"
_FILE_KEYS = ("file", "csv", "identified", "python", "state_space", "fmu", "model")
_WHY = "# Each seed draws the plant's parameters from what the logs leave open."


def declared(case: Case, table: Mapping[str, Any]) -> dict[str, list[str]]:
    """The names that each key stands for: several, if it has a range."""
    scope = Scope([], [])
    scope.context.constants = case.problem.model.parameter_values()
    return {key: [each.name for each in scope.entries("", {key: value})] for key, value in table.items()}


def drawable(case: Case, names: Sequence[str]) -> list[str]:
    """Those that a scenario may draw: not one that the case reads only once, as in a bound."""
    with suppress(InputError):
        case.varied({"scenarios": {_NAME: {"plant": {name: {"std": 1.0} for name in names}}}})
        return list(names)
    return [name for name in names if len(names) > 1 and drawable(case, [name])]


def fitted_text(
    case: Case,
    values: Mapping[str, float],
    draws: Mapping[str, Mapping[str, Any]],
    correlations: Mapping[str, Mapping[str, float]],
    folder: Path | None,
) -> tuple[str, str | None]:
    """The text, to be kept in `folder`, and the name of its new scenario."""
    document = tomlkit.parse(case.document.text)
    _complete(document, case.document.content)
    _set_parameters(case, document.setdefault("parameters", {}), values)
    name, scenario = _scenario(case, values, draws, correlations)
    added: dict[str, Any] = {}
    if draws or name in case.file.scenarios:
        added = ({} if case.file.scenarios else {"nominal": {}}) | {name: scenario}
        if isinstance(document.get("scenarios"), tomlkit.items.InlineTable):  # which no later table may extend
            added = case.document.content["scenarios"] | added
            del document["scenarios"]
        elif name in case.file.scenarios:
            del document["scenarios"][name]
    text = tomlkit.dumps(document).rstrip() + "\n"
    notes = dict.fromkeys([_WHY, *Counter(comments(case.document.text)) - Counter(comments(text))])
    for key, table in added.items():
        text += "\n".join(["", f"[scenarios.{key}]", *(notes if key == name else ()), *_lines(table), ""])
    document = tomlkit.parse(text)
    if folder:
        _move_references(document, case, folder)
    return tomlkit.dumps(document), name if added else None


def _complete(document: MutableMapping[str, Any], content: Mapping[str, Any]) -> None:
    """Add what never was text: a case given as a dict, or the tables of a model given beside it."""
    for key, value in content.items():
        if key not in document:
            document[key] = value
        elif isinstance(value, dict) and isinstance(document[key], MutableMapping):
            _complete(document[key], value)


def _set_parameters(case: Case, table: MutableMapping[str, Any], values: Mapping[str, float]) -> None:
    now = case.problem.model.parameter_values()
    for key, own in declared(case, case.file.parameters).items():
        if values.keys().isdisjoint(own):
            continue
        if isinstance(stated := case.file.parameters[key], list) and key in table:
            for position, name in enumerate(own):
                table[key][position] = values.get(name, table[key][position])
        elif len(own) == 1:
            table[key] = values[own[0]]
        else:
            table[key] = [values.get(name, now[name] if isinstance(stated, list) else stated) for name in own]


def _scenario(
    case: Case, fitted: Mapping[str, float], draws: Mapping[str, Any], correlations: Mapping[str, Any]
) -> tuple[str, dict[str, Any]]:
    """That of an earlier fit, or else the case's first that leaves the parameters alone, with the draws added."""
    tables, name = case.document.content.get("scenarios", {}), _NAME
    while name in tables and not any(each.shifts for each in case.scenarios[name].plant.values()):
        name += "_again"
    plain = [key for key, each in case.scenarios.items() if fitted.keys().isdisjoint([*each.plant, *each.model])]
    source = name if name in tables else next(iter(plain or case.scenarios))
    table = copy.deepcopy(tables.get(source, {}))
    for part in ("plant", "model"):
        stated = table.pop(part, {})
        table[part] = {key: stated[key] for key, own in declared(case, stated).items() if fitted.keys().isdisjoint(own)}
    for part in ("measured", "preview"):
        if isinstance(table.get(part), list):
            table[part] = [each for each in table[part] if each not in fitted]
    if table.get("preview") is True and not (table.get("setpoints") or table.get("measured")):
        del table["preview"]
    pairs = table.pop("correlations", {})
    kept = {a: {b: each for b, each in row.items() if b not in fitted} for a, row in pairs.items() if a not in fitted}
    table["plant"] |= draws
    table["correlations"] = {first: row for first, row in (kept | dict(correlations)).items() if row}
    return name, table


def _lines(table: Mapping[str, Any]) -> Iterator[str]:
    for key, value in table.items():
        entries = {(key, name): each for name, each in value.items()} if isinstance(value, dict) else {(key,): value}
        for parts, each in entries.items():
            yield f"{'.'.join(tomlkit.key(part).as_string() for part in parts)} = {_inline(each)}"


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{tomlkit.key(k).as_string()} = {_inline(each)}' for k, each in value.items())} }}"
    return f"[{', '.join(map(_inline, value))}]" if isinstance(value, list) else tomlkit.item(value).as_string()


def _move_references(table: Any, case: Case, folder: Path) -> None:
    for key, value in list(table.items() if isinstance(table, Mapping) else enumerate(table)):
        if isinstance(value, Mapping | list):
            _move_references(value, case, folder)
        elif isinstance(value, str) and key in _FILE_KEYS:
            file = value.rpartition(":")[0] if key == "python" else value
            if file in case.attachments.files and not Path(file).is_absolute():
                target = (case.attachments.folder / file.replace("\\", "/")).resolve()
                with suppress(ValueError):  # on another drive
                    target = Path(os.path.relpath(target, folder.resolve()))
                table[key] = target.as_posix() + value[len(file) :]
