"""A user's Python file. Only `function_in` runs it."""

from __future__ import annotations

import ast
import runpy
import traceback
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from motune.errors import InputError, suggest

_MODULE = "motune_user_model"


def function_in(path: Path, name: str) -> Callable[..., Any]:
    """Raises whatever the file's code raises."""
    found = runpy.run_path(str(path), run_name=_MODULE)
    if not callable(found.get(name)):
        own = [name for name, each in found.items() if getattr(each, "__module__", None) == _MODULE]
        raise InputError(f"{path.name} has no function '{name}'. {suggest(name, own)}")
    return found[name]


def described(error: BaseException, path: Path) -> tuple[str, int | None]:
    """The error in one line, and the file's last line on the way to it."""
    lines = [each.lineno for each in traceback.extract_tb(error.__traceback__) if each.filename == str(path)]
    cause = f"{type(error).__name__}: {' '.join(str(error).split())[-300:].rstrip('.')}".removesuffix(": ")
    return cause, lines[-1] if lines else getattr(error, "lineno", None)


def files_behind(path: Path) -> list[Path]:
    """The file, the modules in its folder that it imports, and the files that any of them names in a plain string."""
    found = [path]
    for each in found:
        with suppress(OSError, SyntaxError, ValueError):
            for other in _mentioned(each, path.parent) if each.suffix == ".py" else ():
                with suppress(OSError, ValueError):  # most strings are no path
                    found += [other] * (other not in found and other.is_file())
    return found


def _mentioned(source: Path, root: Path) -> Iterator[Path]:
    for node in ast.walk(ast.parse(source.read_bytes())):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield from (root / node.value, source.parent / node.value)
        elif isinstance(node, ast.Import | ast.ImportFrom):
            level, package = getattr(node, "level", 0), getattr(node, "module", None) or ""
            for alias in node.names:
                place = source.joinpath(*[".."] * level).resolve() if level else root
                for part in filter(None, f"{package}.{alias.name}".split(".")):
                    yield from (place / f"{part}.py", (place := place / part) / "__init__.py")
