"""The verb `schema`."""

from __future__ import annotations

from typing import Any

from motune.case.json_schema import json_schema


def schema() -> dict[str, Any]:
    """The JSON Schema of a case file, with which editors complete and check its keys."""
    return json_schema()
