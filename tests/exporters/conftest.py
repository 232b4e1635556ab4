"""The real acados runs where ACADOS_SOURCE_DIR is set, and a stand-in elsewhere."""

import os
import sys
import warnings

import pytest

from tests.exporters import acados_stand_in


@pytest.fixture(autouse=True)
def _acados(monkeypatch):
    if "ACADOS_SOURCE_DIR" not in os.environ:
        monkeypatch.setitem(sys.modules, "acados_template", acados_stand_in)
    else:  # it warns of its own deprecated fields, and of every CasADi newer than itself
        warnings.filterwarnings("ignore", module="acados_template")
