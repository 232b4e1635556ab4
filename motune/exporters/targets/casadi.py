"""The export to plain CasADi."""

from __future__ import annotations

from motune.exporters import languages
from motune.exporters.python_loop import python_loop
from motune.exporters.target import Target

TARGET = Target(loop=python_loop("casadi"), language=languages.CASADI, templates={"controller.py": "python/casadi.py"})
