"""Every kind of method, controller, estimator and export: the one place from a name to its code.

The schema, the help and the assembly all read these tables. The code is imported on first use.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import Any


class Kinds(Mapping[str, Any]):
    def __init__(self, package: str, homes: dict[str, str]) -> None:
        self._package, self._homes = package, homes

    def __getitem__(self, name: str) -> Any:
        module, _, attribute = f"{__package__}.{self._package}.{self._homes[name]}".rpartition(".")
        return getattr(import_module(module), attribute)

    def __iter__(self) -> Iterator[str]:
        return iter(self._homes)

    def __len__(self) -> int:
        return len(self._homes)

    def __contains__(self, name: object) -> bool:
        return name in self._homes

    @property
    def listed(self) -> str:
        *others, last = self
        return f"{', '.join(others)} or {last}"


METHODS = Kinds(
    "pareto.scalarize",
    {
        "ws": "weighted_sum",
        "nbi": "normal_boundary_intersection",
        "ennc": "enhanced_normal_constraint",
        "nnc": "normal_constraint",
    },
)
CONTROLLERS = Kinds(
    "loop.controllers",
    {
        "nmpc": "converged.Converged",
        "rti": "converged.RealTimeIteration",
        "linear": "converged.Linear",
        "npl": "linearized.Linearized",
        "npl-no": "linearized.Hybrid",
        "lqg": "lqg.LinearQuadratic",
    },
)
ESTIMATORS = Kinds(
    "loop.estimators",
    {
        "none": "direct.Direct",
        "kalman": "kalman.SteadyKalman",
        "ekf": "kalman.ExtendedKalman",
        "mhe": "mhe.MovingHorizon",
        "dmc": "direct.DynamicMatrix",
    },
)
EXPORTS = Kinds(
    "exporters.targets",
    {
        "json": "tables.JSON",
        "csv": "tables.CSV",
        "do-mpc": "do_mpc.TARGET",
        "casadi": "casadi.TARGET",
        "gekko": "gekko.TARGET",
        "acados": "acados.TARGET",
        "matlab": "matlab.TARGET",
        "c": "header.TARGET",
        "embedded": "embedded.TARGET",
        "fmu": "fmu.TARGET",
    },
)
