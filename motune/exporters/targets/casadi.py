"""The export to plain CasADi."""

from __future__ import annotations

from motune.exporters import languages
from motune.exporters.target import Target

TARGET = Target(language=languages.CASADI, templates={"controller.py": "python/casadi.py"})
