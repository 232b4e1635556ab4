"""The JSON Schema of a case file."""

from __future__ import annotations

import ast
import inspect
import math
from typing import Any

from motune.case import schema
from motune.loop import settings


def json_schema() -> dict[str, Any]:
    whole, texts = _cleaned(schema.CaseFile.model_json_schema()), _descriptions()
    for name, table in {"CaseFile": whole, **whole["$defs"]}.items():
        owners = [each.__name__ for each in (getattr(schema, name, None) or getattr(settings, name)).__mro__]
        for key, entry in table["properties"].items():
            entry.pop("title", None)
            if text := next((texts[owner, key] for owner in owners if (owner, key) in texts), None):
                entry["description"] = text
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **whole}


def _descriptions() -> dict[tuple[str, str], str]:
    """The strings under the fields. Pydantic can read them too, but would do so at every start of motune."""
    tables = [each for module in (schema, settings) for each in ast.parse(inspect.getsource(module)).body]
    return {
        (table.name, ast.unparse(field.target)): str(below.value.value)
        for table in tables
        if isinstance(table, ast.ClassDef)
        for field, below in zip(table.body, table.body[1:], strict=False)
        if isinstance(field, ast.AnnAssign) and isinstance(below, ast.Expr) and isinstance(below.value, ast.Constant)
    }


def _cleaned(node: Any) -> Any:
    """TOML has no null, and JSON no infinity."""
    if isinstance(node, list):
        return [_cleaned(each) for each in node if each != {"type": "null"}]
    if isinstance(node, dict):
        return {
            key: _cleaned(each)
            for key, each in node.items()
            if key != "default" or each not in (None, math.inf, -math.inf)
        }
    return node
