"""The validator's own controller code, and one design for it, as text that runs without motune.

Nothing is written a second time: these are the modules that a closed-loop run imports. Only pydantic is left behind,
since the settings are checked already.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

from motune.exporters.plain_data import as_module
from motune.loop.assemble import Assembly, Experiment
from motune.loop.control import Control

_ROOT = Path(str(files("motune")))
_OWN_IMPORT = re.compile(r"^( *from )motune\b\.?", re.MULTILINE)


def runtime_text(design: Experiment, *more: type) -> str:
    """Each module follows a line `#### path`. The module `design` has DESIGN, whose weights are left open."""
    kinds = [kind for phase in design.phases() for kind in (phase.controller.traits, Assembly(design, phase).traits)]
    modules = {"design.py": as_module(PROBLEM=design.controlled, DESIGN=replace(design, weights=()))}
    modules["unchecked.py"] = (_ROOT / "exporters/templates/python/unchecked.py.j2").read_text(encoding="utf-8")
    pending = [*_imported(modules["design.py"]), *_paths(each.__module__ for each in (Control, *kinds, *more))]
    while pending:
        if (path := pending.pop()) not in modules:
            modules[path] = (_ROOT / path).read_text(encoding="utf-8")
            pending += _imported(modules[path])
    text = "".join(f"#### {path}\n{_relative(modules[path], path.count('/') + 1)}" for path in sorted(modules))
    assert "'''" not in text, "it stands in a string of that kind"
    return text


def _imported(source: str) -> Iterator[str]:
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and (module := node.module or "").partition(".")[0] == "motune":
            yield from _paths([module, *(f"{module}.{each.name}" for each in node.names)])


def _paths(modules: Iterable[str]) -> list[str]:
    """Of those that are files. Names are compared as text, since a file system may ignore their case."""
    found = (_ROOT.joinpath(*each.split(".")[1:]).with_suffix(".py") for each in modules if "." in each)
    return [each.relative_to(_ROOT).as_posix() for each in found if each.name.islower() and each.is_file()]


def _relative(source: str, depth: int) -> str:
    return _OWN_IMPORT.sub(rf"\1{'.' * depth}", source.replace("from pydantic import", "from motune.unchecked import"))
