"""Check a document against the schema, in plain words, and keep what is sound so that checking can go on."""

from __future__ import annotations

import copy
import types
from collections.abc import Mapping
from difflib import SequenceMatcher
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError

from motune.case.schema import FORMAT, CaseFile
from motune.errors import InputError, Mistake, nearest, suggest

_KINDS = {
    "float_type": "a number, without quotes",
    "int_type": "a whole number",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "list_type": "a list in [ ]",
    "dict_type": "a table, such as { name = value }",
    "model_type": "a table, such as { name = value }",
    "finite_number": "a finite number",
}


def plain(value: Any, depth: int = 0) -> Any:
    """A copy of a dict from Python in TOML's own types; NumPy numbers and tuples are welcome."""
    if depth > 20:
        raise InputError("The case nests its tables more than 20 deep. Follow the case format.")
    if isinstance(value, Mapping):
        return {str(key): plain(each, depth + 1) for key, each in value.items() if each is not None}
    if isinstance(value, list | tuple):
        return [plain(each, depth + 1) for each in value]
    return value.tolist() if hasattr(value, "tolist") else value


def check_shape(document: dict[str, Any]) -> tuple[CaseFile, list[Mistake], list[str]]:
    """The sound part of the document, the mistakes, and the keys that were left out for them."""
    version = document.get("format", FORMAT)
    if isinstance(version, int | float) and version != FORMAT:
        remedy = "Upgrade motune" if version > FORMAT else f"Write format = {FORMAT}"
        raise InputError(Mistake("format", f"this motune reads format {FORMAT}, not {version}. {remedy}"))
    mistakes: list[Mistake] = []
    dropped: list[str] = []
    for _ in range(50):
        try:
            return CaseFile.model_validate(document), mistakes, dropped
        except ValidationError as error:
            found = sorted(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        document, before, mended = copy.deepcopy(document), document, list[str]()
        for each in found:
            place = list(each["loc"])
            key = ".".join(map(str, place))
            if not any(
                key == other or key.startswith(other + ".") or other.startswith(key + ".") for other in dropped + mended
            ):
                mistakes.append(Mistake(_key_as_written(before, place, each["type"]), _message(each)))
            unknown = each["type"] == "extra_forbidden"
            if unknown and len(place) == 1 and isinstance(each["input"], dict):
                dropped += [_drop(document, place), *_displaced(before, key, each["input"])]
            elif unknown and (renamed := _rename(document, place)):
                mended.append(renamed)
            elif key not in mended:
                dropped.append(_drop(document, place))
    raise InputError(*mistakes)


def _key_as_written(document: Any, place: list, kind: str) -> str:
    """Leaves out the last part where the user wrote a shorthand, which has no such key."""
    parts = []
    for part in place:
        if not isinstance(document, dict | list):
            break
        parts.append(str(part))
        document = (
            document.get(part) if isinstance(document, dict) else document[part] if isinstance(part, int) else None
        )
    return ".".join(parts)


def _fields_at(place: list) -> list[str]:
    kind: Any = CaseFile
    for part in place:
        kind = kind.model_fields[part].annotation if _is_table(kind) else get_args(kind)[-1]
        while get_origin(kind) in (Annotated, Union, types.UnionType):
            kind = get_args(kind)[0]
    return list(kind.model_fields)


def _is_table(kind: Any) -> bool:
    return get_origin(kind) is None and issubclass(kind, BaseModel)


def _message(error: Any) -> str:
    kind, place, context = error["type"], list(error["loc"]), error.get("ctx", {})
    given = (
        repr(error["input"])[:60] if not isinstance(error["input"], int) or abs(error["input"]) < 1e60 else "so large"
    )
    if kind == "extra_forbidden":
        known = _fields_at(place[:-1])
        if _meant(place, error["input"]):
            return f"unknown key. {suggest(place[-1], known)}"
        return f"unknown key. Known: {', '.join(known)}."
    if kind == "missing":
        return f"is required. Add {place[-1]} = ..."
    if kind == "value_error":
        return f"{context['error']}, not {given}"
    if kind == "literal_error":
        return f"must be {context['expected']}, not {given}"
    if kind in _KINDS:
        return f"must be {_KINDS[kind]}, not {given}"
    if kind == "less_than_equal":
        return f"{given} passes the limit of {context['le']:,}. Use a smaller value"
    return f"{error['msg'].replace('Input should', 'must').replace('List should', 'must')}, not {given}"


def _parent(document: Any, place: list) -> tuple[Any, list]:
    """The deepest table on the way to `place`, and the way to its entry."""
    parent, way = document, place[:1]
    for part in place[1:]:
        inner = parent.get(way[-1]) if isinstance(parent, dict) else parent[way[-1]]
        is_event = (
            isinstance(inner, list) and isinstance(part, int) and part < len(inner) and isinstance(inner[part], dict)
        )
        if not (is_event and part != place[-1] or isinstance(inner, dict) and part in inner):
            break
        parent, way = inner, [*way, part]
    return parent, way


def _meant(place: list, value: Any) -> str | None:
    """The key that an unknown one stands for. A whole table read as the wrong one would be wrong throughout."""
    meant = nearest(place[-1], _fields_at(place[:-1]))
    if meant and isinstance(value, dict) and SequenceMatcher(None, place[-1].casefold(), meant).ratio() < 0.75:
        return None
    return meant


def _displaced(document: dict, unknown: str, entries: dict) -> list[str]:
    """Where the entries of an unknown table may have belonged: in the one it resembles, or in any that is absent."""
    meant = _meant([unknown], entries)
    homes = [table for table in _fields_at([]) if table not in document or table == meant]
    return [f"{table}.{name.partition('[')[0]}" for table in homes for name in entries]


def _rename(document: dict, place: list) -> str | None:
    """Read a misspelt key as the one suggested, so that its absence is not reported as well."""
    parent, way = _parent(document, place)
    meant = _meant(place, parent[place[-1]]) if way == place else None
    if not meant or meant in parent:
        return None
    parent[meant] = parent.pop(place[-1])
    return ".".join(map(str, [*place[:-1], meant]))


def _drop(document: dict, place: list) -> str:
    parent, way = _parent(document, place)
    if isinstance(parent, dict):
        parent.pop(way[-1], None)
    else:
        parent[way[-1]] = {"at": 0.0}
    return ".".join(map(str, way))
