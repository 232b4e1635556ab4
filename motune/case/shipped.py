"""The cases that come with motune."""

from __future__ import annotations

from pathlib import Path

from motune.errors import InputError, Mistake, suggest


def shipped_folder() -> Path:
    package = Path(__file__).resolve().parent.parent
    return package / "cases" if (package / "cases").is_dir() else package.parent / "cases"  # a wheel, or a clone


def shipped_cases() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped_folder().glob("*.toml"))}


def find_case(source: str | Path) -> Path:
    """A file of that name comes first, then a shipped case."""
    path, shipped = Path(source), shipped_cases()
    if path.is_file():
        return path
    if str(source) in shipped:
        return shipped[str(source)]
    if not path.suffix and path.name and path.with_suffix(".toml").is_file():
        return path.with_suffix(".toml")
    nearby = [str(each) for each in path.parent.glob("*.toml")] if path.parent.is_dir() else []
    hint = suggest(str(source), [*nearby, *shipped])
    raise InputError(Mistake("", f"there is no such case file or shipped case. {hint}", file=str(source)))
