"""The verbs `cases`, `new` and `schema`."""

from __future__ import annotations

import tomllib
from pathlib import Path
from typing import Any

from motune.case.case import read_case
from motune.case.json_schema import json_schema
from motune.case.shipped import shipped_cases
from motune.errors import InputError, Mistake, suggest
from motune.files.write import create
from motune.results.check import ShippedCase


def cases() -> tuple[ShippedCase, ...]:
    """The cases that come with motune. Their names work wherever a case file does."""
    return tuple(
        ShippedCase(name=name, title=tomllib.loads(path.read_text(encoding="utf-8")).get("title", name), path=str(path))
        for name, path in shipped_cases().items()
    )


def new(path: str | Path, *, source: str = "van_de_vusse") -> tuple[Path, ...]:
    """Copy a shipped case, with the files that it names, and return what was written. Nothing is overwritten."""
    shipped, name, path = shipped_cases(), source.removesuffix(".toml"), Path(path)
    if name not in shipped:
        raise InputError(Mistake("--from", f"there is no shipped case '{source}'. {suggest(name, shipped)}"))
    contents = {path if path.suffix or path.exists() else path.with_suffix(".toml"): shipped[name].read_bytes()}
    for each in read_case(shipped[name]).attachments.files:
        content, copy = (shipped[name].parent / each).read_bytes(), path.parent / each
        if not (copy.is_file() and copy.read_bytes() == content):
            contents[copy] = content
    create(contents)
    return tuple(contents)


def schema() -> dict[str, Any]:
    """The JSON Schema of a case file, with which editors complete and check its keys."""
    return json_schema()
