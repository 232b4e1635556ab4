"""The shape of a case file. The docstrings of the fields become the descriptions in its JSON Schema."""

from __future__ import annotations

import math
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator

from motune import limits
from motune.loop.settings import (
    Blocks,
    ControllerSettings,
    Count,
    EstimatorSettings,
    Lower,
    Method,
    Positive,
    Sensor,
    Size,
    Switch,
    Table,
    Whole,
    either,
    shorthand,
)

FORMAT = 1


def _quantity(value: Any, *, unbounded: bool = False) -> float | str:
    if isinstance(value, str):
        return value
    if isinstance(value, dict) and value.keys() & {"csv", "noise", "at", "steps"}:
        raise ValueError("a signal belongs in a scenario, as plant.NAME; here it must be a number or an expression")
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError("must be a number, or an expression in quotes")
    if isinstance(value, int) and abs(value) > 1e308 or math.isnan(value) or (math.isinf(value) and not unbounded):
        raise ValueError("must be a finite number")
    return float(value)


def _quantities(value: Any) -> float | str | list[float | str]:
    return [_quantity(each) for each in value] if isinstance(value, list) else _quantity(value)


def _factors(value: Any) -> Any:
    if isinstance(value, list) and all(isinstance(each, str) for each in value):
        return dict.fromkeys(value, 1.0)
    return {value: 1.0} if isinstance(value, str) else value


Quantity = Annotated[float | str, PlainValidator(_quantity, json_schema_input_type=float | str)]
Listed = Annotated[Any, PlainValidator(_quantities, json_schema_input_type=float | str | list[float | str])]
Bound = Annotated[
    Any, PlainValidator(lambda value: _quantity(value, unbounded=True), json_schema_input_type=float | str)
]
Factors = Annotated[
    dict[str, Quantity], BeforeValidator(_factors, json_schema_input_type=str | list[str] | dict[str, float | str])
]
Pair = Annotated[list[Quantity], Field(min_length=2, max_length=2)]
Start = Annotated[Literal["given", "steady"], Lower]


class Limits(Table):
    min: Bound = -math.inf
    max: Bound = math.inf


class State(Limits):
    initial: Listed
    scale: Quantity | None = None
    """The variable's typical size. Found automatically if absent."""
    unit: str = ""


class InputLimits(Limits):
    max_move: Bound = math.inf
    """The largest change in one step."""
    reserve: Whole | None = None
    """Held at `initial` until the constraints need it. The lowest number is used first."""


class Input(State, InputLimits):
    pass


class Algebraic(State):
    equation: str
    """left == right"""


class Definition(Table):
    expression: Quantity
    unit: str = ""


def _numbers(value: Any) -> Any:
    if isinstance(value, str):
        return value
    rows = value if isinstance(value, list) else [None]
    if any(isinstance(each, str) or each is None for row in rows for each in (row if isinstance(row, list) else [row])):
        raise ValueError("must be a list of numbers, or the name of a column")
    return [_quantities(each) for each in value]


def _flat_numbers(value: Any) -> Any:
    if any(isinstance(each, list) for each in _numbers(value)):
        raise ValueError("must be one list of numbers; values over two arguments go under z")
    return _numbers(value)


Column = Annotated[Any, PlainValidator(_flat_numbers, json_schema_input_type=str | list[float])]


class Lookup(Table):
    x: Column
    """The argument's values, or their column in `file`."""
    y: Column
    """The table's values; with `z`, those of the second argument."""
    z: Annotated[Any, PlainValidator(_numbers, json_schema_input_type=str | list[list[float]])] = None
    """The values over two arguments: a row for each x."""
    file: str | None = None
    """A data file, relative to the case file."""
    smooth: bool = False
    """Cubic pieces without overshoot, in place of straight lines."""


class Horizon(Table):
    step: Quantity
    """The sample time. An expression of a variable makes the final time free."""
    intervals: Count
    control_intervals: Count | None = None
    """The inputs are held after this many intervals."""
    blocks: Blocks = 1
    """The intervals for which each move is held: one number, or a list."""
    elements: Annotated[Whole, Field(ge=1, le=64)] | None = None
    """Collocation elements in each interval. If absent, the mesh is refined until it passes its check."""
    quadrature: Annotated[Literal["integral", "nodes"], Lower] = "integral"
    """`nodes` makes an integral step × the sum over the intervals' ends, as in discrete time."""


class Constraint(Table):
    expression: str
    """a <= b, a >= b, a == b, or low <= x <= high"""
    final: bool = False
    """Held only at the end of the horizon."""
    soft: bool = False
    """Held where it can be, and violated least where it cannot."""
    penalty: Quantity = 0.0
    """The cost of a unit of violation in one interval, added to every objective."""
    quadratic_penalty: Quantity = 0.0
    priority: Whole | None = None
    """When the controller's problem is infeasible, the lowest priority is released first."""


def _constraint_or_removal(value: Any) -> Any:
    return None if value is False else value if isinstance(value, dict) else {"expression": value}


Constraints = dict[str, Annotated[Constraint, shorthand("expression", str, Constraint)]]
ConstraintChanges = dict[
    str,
    Annotated[
        Constraint | None, BeforeValidator(_constraint_or_removal, json_schema_input_type=bool | str | Constraint)
    ],
]


class Terms(Table):
    track: Factors = {}
    """The integral of each factor × (signal − set point)²."""
    moves: Factors = {}
    """The sum over steps of each factor × (change of the input)²."""
    integral: Quantity | None = None
    final: Quantity | None = None
    value: Quantity | None = None
    """Its value in a static or steady-state problem."""


class Objective(Terms):
    maximize: bool = False
    unit: str | None = None


class Signal(Table):
    value: Quantity | None = None
    """The base value; the case's own if absent."""
    range: Pair | None = None
    """The base value is drawn from this range, once for each seed."""
    std: Quantity | None = None
    """The base value is drawn from a normal distribution with this standard deviation, once for each seed."""
    log: bool = False
    """Its logarithm is drawn instead, with the standard deviation std / |value|, so that it keeps its sign."""
    at: Quantity | None = None
    """When a step or a ramp begins."""
    until: Quantity | None = None
    """When a ramp ends."""
    to: Quantity | None = None
    by: Quantity | None = None
    steps: list[Pair] = []
    """[[time, new value], ...]"""
    csv: str | None = None
    """A data file, relative to the case file."""
    column: str | None = None
    time_column: str | None = None
    interpolate: bool = False
    """Join the data file's samples by straight lines, instead of holding each."""
    noise: Quantity = 0.0
    """The standard deviation of added Gaussian noise."""
    hold: Quantity | None = None
    """The noise is drawn anew after this time; one step if absent."""
    tau: Quantity = 0.0
    """The time constant of a filter on the noise."""
    min: Bound = -math.inf
    max: Bound = math.inf


class Draw(Table):
    value: Quantity | None = None
    range: Pair | None = None


class Fault(Table):
    mode: Annotated[Literal["fail", "stick", "return"], Lower]
    known: bool = True
    """Whether the controller and the estimator are told."""
    value: Quantity = 0.0
    """What a failed sensor reads, or a failed actuator gives."""


Signals = dict[str, Annotated[Signal, shorthand("value", float | str, Signal)]]
Faults = dict[str, Annotated[Fault, shorthand("mode", str, Fault)]]
Sensors = Annotated[
    dict[str, Annotated[Sensor, shorthand("noise", float, Sensor)]],
    BeforeValidator(
        lambda v: (
            {name: {} for name in _factors(v)} if isinstance(_factors(v), dict) and not isinstance(v, dict) else v
        ),
        json_schema_input_type=str | list[str] | dict[str, float | Sensor],
    ),
]
_Limit = Annotated[float | dict[str, float], either(lambda value: isinstance(value, dict), dict[str, float], float)]


class Changes(Table):
    constraints: ConstraintChanges = {}
    """Constraints to add or replace; `false` removes one."""
    states: dict[str, Limits] = {}
    inputs: dict[str, InputLimits] = {}
    controller: ControllerSettings | None = None
    estimator: EstimatorSettings | None = None


class Event(Changes):
    at: Quantity
    sensors: Faults = {}
    actuators: Faults = {}
    weights: list[Size] | None = None


class Scenario(Changes):
    duration: Quantity | None = None
    plant: Signals = {}
    """Parameters of the plant: a number or a signal."""
    correlations: dict[str, dict[str, Annotated[float, Field(ge=-1, le=1)]]] = {}
    """Between the plant's parameters that have a `std`, as in k.UA = -0.8."""
    model: dict[str, Quantity] = {}
    """Parameters of the controller's model."""
    setpoints: Signals = {}
    initial: dict[str, Annotated[Draw, shorthand("value", float | str, Draw)]] = {}
    start: Start | None = None
    measured: list[str] = []
    """The plant's parameters whose present value the controller knows."""
    preview: Switch = False
    """The set points and measured parameters whose schedule the controller knows; true for all."""
    measurements: Sensors = {}
    process_noise: dict[str, Size] = {}
    """The standard deviation of the noise added to a state after each sample."""
    events: list[Event] = []
    requirements: dict[str, _Limit] = {}
    reference: str | None = None
    """Compare runs with the first candidate's run in this scenario."""


class Front(Table):
    methods: Annotated[list[Method], Field(min_length=1)] | None = None
    points: Annotated[Whole, Field(ge=2, le=limits.FRONT_POINTS)] | None = None
    starts: Annotated[Whole, Field(ge=1, le=1000)] | None = None
    """How many different starts to try for each anchor."""


class Transition(Front):
    scenarios: list[str] = []
    """Make the objectives means over these scenarios, each with its whole future known."""
    seeds: Annotated[Whole, Field(ge=1, le=1000)] = 1
    """Draws of each scenario that has random signals."""


class Steady(Front):
    objectives: dict[str, Objective] = {}
    constraints: ConstraintChanges = {}
    """Added to the case's own; `false` removes one of those."""


class ModelSource(Table):
    identified: str | None = None
    """A file written by `motune identify`."""
    python: str | None = None
    """file.py:function, which returns a CasADi function, a do-mpc model or a linear system. Needs --allow-code."""
    state_space: str | None = None
    """A .mat or .npz file with A, B, C, D and the sample time Ts."""
    inputs: list[str] | None = None
    """A linear system's inputs, in its order: inputs, parameters or definitions. By default, those in [inputs]."""
    outputs: list[str] | None = None
    """Names for a linear system's outputs, in its order."""
    sample_time: Size | None = None
    """Of matrices that come with none; 0 for continuous time."""


class Simulator(Table):
    fmu: str | None = None
    """An FMU of FMI 2 or 3. Needs --allow-code."""
    python: str | None = None
    """file.py:function, which makes one step and returns the signals by name. Needs --allow-code."""
    names: dict[str, str] = {}
    """The simulator's own names, by the case's, where they differ."""
    substeps: Annotated[Whole, Field(ge=1, le=100)] = 1
    """The simulator's steps in each sample."""
    timeout: Positive = 30.0
    """The seconds that one of its steps may take."""
    time_unit: str | None = None
    """The simulator's, if it is not the case's."""


class Setting(Table):
    min: float | None = None
    max: float | None = None
    log: bool = False
    integer: bool = False
    choices: list[Any] | None = None


def _dotted(table: Any) -> Any:
    """Without quotes, TOML reads a dotted key as nested tables."""
    if not isinstance(table, dict):
        return table
    flat = {}
    for key, value in table.items():
        nested = isinstance(value, dict) and value and all(isinstance(each, dict) for each in value.values())
        flat.update({f"{key}.{inner}": each for inner, each in _dotted(value).items()} if nested else {key: value})
    return flat


class Search(Table):
    settings: Annotated[dict[str, Setting], BeforeValidator(_dotted)] = {}
    """The keys of this case to vary, such as "controller.intervals"."""
    objectives: list[str] = []
    """The metrics to optimise, such as "mean iae.Cb" or "worst travel.F"."""
    requirements: dict[str, float] = {}
    """Upper limits on metrics."""
    weights: bool = True
    """Search the weights too."""
    scenarios: list[str] = []
    seeds: Annotated[Whole, Field(ge=1, le=10_000)] = 3
    population: Annotated[Whole, Field(ge=4, le=10_000)] = 16
    generations: Annotated[Whole, Field(ge=1, le=10_000)] = 8


class CaseFile(Table):
    """A motune case: a plant, its objectives and the scenarios that test a tuning."""

    format: Whole = FORMAT
    title: str = ""
    time_unit: str = ""
    start: Start = "given"
    """`steady` takes the initial states as guesses of the steady state at the initial inputs."""
    model: ModelSource | None = None
    plant: Simulator | None = None
    """The user's own simulator, which plays the plant in closed loop."""
    parameters: dict[str, Listed] = {}
    states: dict[str, Annotated[State, shorthand("initial", float, State)]] = {}
    inputs: dict[str, Annotated[Input, shorthand("initial", float, Input)]] = {}
    algebraics: dict[str, Algebraic] = {}
    variables: dict[str, Annotated[State, shorthand("initial", float, State)]] = {}
    """Decision variables that are constant in time."""
    definitions: dict[str, Annotated[Definition, shorthand("expression", float | str, Definition)]] = {}
    transfer: dict[str, dict[str, Quantity]] = {}
    """For each output, its response to each input or parameter, in s; and its `initial` value and `unit`."""
    tables: dict[str, Lookup] = {}
    """Called as NAME(x) or NAME(x, y), and held beyond their ends."""
    derivatives: dict[str, Quantity] = {}
    updates: dict[str, Quantity] = {}
    setpoints: dict[str, Listed] = {}
    """A number, or "steady" for the value in the steady state that meets the other set points."""
    horizon: Horizon | None = None
    constraints: Constraints = {}
    objectives: dict[str, Objective] = {}
    regularization: Terms = Field(default_factory=Terms)
    scenarios: dict[str, Scenario] = {}
    measurements: Sensors = {}
    requirements: dict[str, _Limit] = {}
    """Upper limits on the metrics of every run, such as settling_time = 1500 or overshoot.Cb = 5."""
    settling_band: Annotated[Positive, Field(lt=1)] = 0.02
    """A signal has settled once it stays within this share of its largest error."""
    front: Transition = Field(default_factory=Transition)
    steady: Steady = Field(default_factory=Steady)
    controller: ControllerSettings = Field(default_factory=ControllerSettings)
    estimator: EstimatorSettings = Field(default_factory=EstimatorSettings)
    search: Search | None = None
