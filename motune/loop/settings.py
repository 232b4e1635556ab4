"""The settings of controllers, estimators and sensors, checked as they are made."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, TypeAdapter, WrapValidator

from motune import limits
from motune.kinds import CONTROLLERS, ESTIMATORS, METHODS


class Table(BaseModel):
    """Immutable, with no unknown key, no text for a number and no NaN or infinity."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)

    def stated(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in type(self).model_fields if name in self.model_fields_set}

    def overridden(self, changes: Mapping[str, Any]) -> Self:
        return self.model_copy(update=dict(changes))


def shorthand(key: str, short: Any, table: Any) -> Any:
    """Lets a bare value stand for the table that holds it under `key`."""
    return BeforeValidator(
        lambda value: value if isinstance(value, dict | BaseModel) else {key: value},
        json_schema_input_type=short | table,
    )


def either(choose: Callable[[Any], bool], first: Any, second: Any) -> Any:
    """Validates as one alternative alone, so that a mistake gives one message and not one for each."""
    config = ConfigDict(strict=True, allow_inf_nan=False)
    return WrapValidator(
        lambda value, _: TypeAdapter(first if choose(value) else second, config=config).validate_python(value)
    )


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


Whole = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[int, Field(ge=1, le=limits.INTERVALS), BeforeValidator(_whole)]
Positive = Annotated[float, Field(gt=0)]
Size = Annotated[float, Field(ge=0)]
Lower = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
Blocks = Annotated[Count | list[Count], either(lambda value: isinstance(value, list), list[Count], Count)]
Switch = Annotated[bool | list[str], either(lambda value: isinstance(value, list), list[str], bool)]
Deviations = Annotated[Size | dict[str, Size], either(lambda value: isinstance(value, dict), dict[str, Size], Size)]


def one_kind(*names: str) -> Any:
    """The type of a key that takes one of these names."""
    return Annotated[Literal[names], Lower]


if TYPE_CHECKING:
    Method = str
    ControllerKind = str
    EstimatorKind = str
else:
    Method, ControllerKind, EstimatorKind = one_kind(*METHODS), one_kind(*CONTROLLERS), one_kind("auto", *ESTIMATORS)


class ControllerSettings(Table):
    kind: ControllerKind = "nmpc"
    weights: list[Size] | None = None
    """One for each objective, in file order; used when no weights are given or picked."""
    intervals: Count | None = None
    """The prediction horizon, if it differs from the front's."""
    control_intervals: Count | None = None
    blocks: Blocks | None = None
    soft: bool = False
    """Treat every constraint, and the bounds of states and algebraics, as soft."""
    model: str | None = None
    """An identified model's file, used in place of the case's equations."""
    target: Switch = False
    """Track the nearest steady state: true for the tracked outputs, or a list of the outputs to meet."""
    terminal: Annotated[Literal["none", "riccati"], Lower] = "none"
    starts: Annotated[Whole, Field(ge=1, le=100)] = 1
    """More than 1 also solves each step from other starts, and uses the best optimum."""
    delay: bool = False
    """Each input is applied one sample after the measurement it rests on."""
    linearize_at: Annotated[Literal["setpoint", "start"], Lower] = "setpoint"
    """Where `linear`, `lqg` and the `kalman` estimator linearise the model."""
    linearization: Annotated[Literal["single", "multi"], Lower] = "single"
    """`npl`: one linearisation for the whole horizon, or one for each interval of the previous plan."""
    threshold: Size = 1e-6
    """`npl-no` refines a plan when the summed squared error of its scaled prediction is larger."""

    @property
    def traits(self) -> Any:
        """The class behind `kind`."""
        return CONTROLLERS[self.kind]

    @property
    def needs_target(self) -> bool:
        return bool(self.target) or self.terminal == "riccati" or self.traits.endless


class RandomWalk(Table):
    std: Size
    """The standard deviation of the change in one sample."""
    initial_std: Size | None = None
    min: float | None = None
    max: float | None = None


Walks = dict[str, Annotated[RandomWalk, shorthand("std", float, RandomWalk)]]


class EstimatorSettings(Table):
    kind: EstimatorKind = "auto"
    window: Annotated[Whole, Field(ge=1, le=500)] = 10
    """The intervals that `mhe` looks back over."""
    arrival: Annotated[Literal["filtering", "smoothing"], Lower] = "smoothing"
    bounds: bool = True
    """Whether `mhe` keeps its estimates within the variables' bounds."""
    initial: dict[str, float] = {}
    """The first guess of states and estimated parameters."""
    initial_std: Deviations = {}
    process_std: Deviations = {}
    measurement_std: Deviations = {}
    parameters: Walks = {}
    input_disturbances: Walks = {}
    output_disturbances: Walks = {}

    @property
    def states_disturbances(self) -> bool:
        """Also by an empty table, which says that there are none."""
        return not self.model_fields_set.isdisjoint(("parameters", "input_disturbances", "output_disturbances"))


class Sensor(Table):
    noise: Size = 0.0
    """The standard deviation of white noise on each reading."""
    bias: float = 0.0
