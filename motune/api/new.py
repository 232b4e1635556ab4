"""The verb `new`."""

from __future__ import annotations

from pathlib import Path

from motune.case.case import read_case
from motune.case.shipped import shipped_cases
from motune.errors import InputError, Mistake, suggest
from motune.files.write import create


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
