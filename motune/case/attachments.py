"""The files that a case names. Each is read once and travels with the case, so that workers need no files."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from motune import limits
from motune.errors import InputError, Mistake, reading
from motune.files.text import read_text

if TYPE_CHECKING:
    from motune.case.foreign.linear import Linear
    from motune.files.table.read import Table
    from motune.model.identified import IdentifiedModel

Series = tuple[tuple[float, float], ...]


@dataclass
class Attachments:
    folder: Path
    allow_code: bool = False
    notices: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)  # as the case names them
    system: Linear | None = None  # passed from Python, in place of any that the case names
    _loaded: dict[tuple, Any] = field(default_factory=dict)

    def _path(self, name: str) -> Path:
        if not name.isprintable():
            raise InputError("the path holds a backslash that was read as an escape. Write it with /")
        self.files.append(name)
        return self.folder / name.replace("\\", "/")

    def existing(self, name: str) -> Path:
        if ("path", name) not in self._loaded:
            if not (path := self._path(name)).is_file():
                raise InputError(f"there is no file {path}. Give its path from the case file's folder")
            self._loaded["path", name] = path.absolute()
        return self._loaded["path", name]

    def function(self, reference: str, example: str) -> tuple[Path, str]:
        file, _, function = reference.rpartition(":")
        if not function.isidentifier() or not file:
            raise InputError(f'must name a file and a function in it. Write it as "{example}"')
        return self.existing(file), function

    def identified(self, name: str) -> IdentifiedModel:
        from motune.model.identified import IdentifiedModel

        if (name,) not in self._loaded:
            path = self._path(name)
            with reading(str(path)):
                self._loaded[name,] = IdentifiedModel.from_json(read_text(path, limits.DATA_FILE_BYTES).text)
        return self._loaded[name,]

    def state_space(self, name: str) -> Linear:
        from motune.case.foreign.linear import of_arrays
        from motune.files.matrices import read_arrays

        if ("matrices", name) not in self._loaded:
            try:
                self._loaded["matrices", name] = of_arrays(read_arrays(self._path(name)))
            except InputError as error:
                raise InputError(Mistake("model.state_space", f"{name}: {error.mistakes[0].message}")) from None
        return self._loaded["matrices", name]

    def python_model(self, reference: str, document: dict[str, Any]) -> dict[str, Any] | Linear:
        """What `file.py:function` builds, as `converted` gives it."""
        if ("python", reference) not in self._loaded:
            if not self.allow_code:
                remedy = "If you trust it, pass --allow-code, or --allow-python (in Python, allow_code=True)"
                raise InputError(Mistake("model.python", f"building this model runs the code in {reference}. {remedy}"))
            from motune.case.foreign.tables import built_by, converted

            try:
                model = built_by(*self.function(reference, "model.py:build"))
            except InputError as error:
                raise InputError(*(e if e.file else replace(e, key="model.python") for e in error.mistakes)) from None
            self._loaded["python", reference] = converted(model, document)
        return self._loaded["python", reference]

    def columns(self, name: str, wanted: list[str]) -> Table:
        """Columns whose rows need not be times."""
        from motune.files.table.read import read_table

        if (key := (name, *wanted)) not in self._loaded:
            self._loaded[key] = read_table(self._path(name), wanted, series=False)
            self.notices += self._loaded[key].notices
        return self._loaded[key]

    def series(self, name: str, column: str, time_column: str | None, time_unit: str, held: bool) -> Series:
        """(time, value) pairs in the case's time unit. Without a time column the file is refused."""
        from motune.files.table.read import read_table

        key = (name, column, time_column, time_unit, held)
        if key not in self._loaded:
            path = self._path(name)
            table = read_table(path, [column], time=time_column, held=[column] if held else [])
            if table.time is None:
                raise InputError(
                    Mistake("", "has no time column. Add one, or name it with time_column", file=str(path))
                )
            self.notices += table.notices
            times = table.time * self.time_factor(name, table.time_unit, time_unit)
            self._loaded[key] = tuple(zip(times.tolist(), table.columns[column].tolist(), strict=True))
        return self._loaded[key]

    def time_factor(self, name: str, stated: str | None, wanted: str) -> float:
        from motune.files.table.times import SECONDS, time_unit

        if stated is None or stated == wanted:
            return 1.0
        own = time_unit(wanted)
        if own not in SECONDS or stated not in SECONDS:
            remedy = f"Set time_unit to one of {', '.join(SECONDS)}"
            raise InputError(f"the time in {name} is in {stated}, but the case's time_unit is '{wanted}'. {remedy}")
        if own != stated:
            self.notices.append(f"{name}: time converted from {stated} to {own}.")
        return SECONDS[stated] / SECONDS[own]
