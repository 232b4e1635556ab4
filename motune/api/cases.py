"""The verb `cases`."""

from __future__ import annotations

import tomllib

from motune.case.shipped import shipped_cases
from motune.results.check import ShippedCase


def cases() -> tuple[ShippedCase, ...]:
    """The cases that come with motune. Their names work wherever a case file does."""
    return tuple(
        ShippedCase(name=name, title=tomllib.loads(path.read_text(encoding="utf-8")).get("title", name), path=str(path))
        for name, path in shipped_cases().items()
    )
