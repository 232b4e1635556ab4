"""The pictures and the page of each result, as the contents of their files."""

from __future__ import annotations

from motune.results.front import Front, Location
from motune.results.validation import Validation


def front_pictures(front: Front, stem: str) -> dict[str, bytes]:
    return {}


def location_picture(front: Front, location: Location) -> bytes:
    return b""


def validation_pictures(validation: Validation, front: Front | None) -> dict[str, bytes]:
    return {}


def page_html(front: Front | None, validation: Validation | None) -> str:
    return ""
