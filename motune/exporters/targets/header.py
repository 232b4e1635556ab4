"""A C header with the cost and the limits, for a controller that has its own model."""

from __future__ import annotations

from motune.exporters import languages
from motune.exporters.target import Target

TARGET = Target(language=languages.C, templates={"controller.h": "controller.h"}, holds_model=False)
