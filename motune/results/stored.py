"""What all results share: their provenance, and their way to and from JSON."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from motune.errors import InputError, Mistake
from motune.results.notebook import as_html, field_tables

FORMAT = 1
_NUMBER_LIST = re.compile(r"\[\n[-+0-9.eEnul,\s]+\]")


class Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class Signal(Frozen):
    name: str
    kind: Literal["state", "input", "algebraic", "definition", "variable"]
    unit: str = ""
    min: float | None = None
    max: float | None = None
    setpoint: float | None = None
    tracked: bool = False


class OperatingPoint(Frozen):
    """A point of the steady-state front that has taken the place of the case's set points."""

    id: str
    setpoints: dict[str, float]


class Over(Frozen):
    """The scenarios over which a front's objectives are means."""

    scenarios: tuple[str, ...]
    seeds: int
    fingerprint: str  # of their open-loop problems
    shown: str  # the one whose plans the points hold


class Result(Frozen):
    """`fingerprint` identifies the problem, so that a result of an edited case is noticed."""

    COMMAND: ClassVar[str]

    format: int = FORMAT
    title: str
    case: str = Field(description="the case as the user named it, for the commands that a report suggests")
    fingerprint: str
    versions: dict[str, str]
    options: dict[str, Any] = {}
    time_unit: str = ""
    objectives: tuple[str, ...]
    units: tuple[str, ...]
    maximize: tuple[bool, ...]
    operating_point: OperatingPoint | None = None
    notices: tuple[str, ...] = ()
    files: tuple[Path, ...] = Field(default=(), exclude=True)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.title!r}>"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return as_html(f"{type(self).__name__}: {self.title}", self.notices, self._tables())

    def _tables(self) -> Iterator[str]:
        return field_tables({k: each for k, each in self if k not in Result.model_fields and each is not None})

    def _heading(self) -> dict[str, Any]:
        """What a result that is drawn from this one shares with it."""
        return {
            name: getattr(self, name) for name in Result.model_fields if name not in ("options", "notices", "files")
        }

    def _labels(self) -> list[str]:
        parts = zip(self.objectives, self.units, self.maximize, strict=True)
        return [name + " (max)" * maximize + f" [{unit}]" * bool(unit) for name, unit, maximize in parts]

    def with_files(self, more: Iterable[Path]) -> Self:
        return self.model_copy(update={"files": tuple(dict.fromkeys([*self.files, *more]))})

    def to_json(self) -> str:
        return _NUMBER_LIST.sub(lambda found: "".join(found[0].split()), self.model_dump_json(indent=1)) + "\n"

    @classmethod
    def read(cls, path: str | Path) -> Self:
        """Open a stored result. A damaged file, or one from a newer motune, is an InputError."""

        def refusal(message: str, key: str = "") -> InputError:
            return InputError(Mistake(key, message, file=str(path)))

        again = f"Run 'motune {cls.COMMAND}'"
        try:
            content = json.loads(Path(path).read_bytes())
        except OSError as error:
            raise refusal(f"cannot be read ({(error.strerror or '').lower()}). {again} first") from None
        except (ValueError, RecursionError):
            raise refusal(f"is damaged: it is not valid JSON. {again} again") from None
        version = content.get("format") if isinstance(content, dict) else None
        if type(version) is not int:
            raise refusal(f"is missing, so this is not a result of motune. {again} again", "format")
        if version > FORMAT:
            raise refusal(
                f"the file has the newer format {version}; this motune reads {FORMAT}. Upgrade motune", "format"
            )
        try:
            return cls.model_validate(content)
        except ValidationError as error:
            first = error.errors()[0]
            raise refusal(f"is damaged ({first['msg']}). {again} again", ".".join(map(str, first["loc"]))) from None
